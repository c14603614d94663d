apiVersion: reliplace.dev/v1alpha1
kind: ClusterNetwork
metadata:
  name: default
spec:
  nodeDefaults: {highLoadReliability: 0.998, loadThreshold: 0.7}
  linkDefaults: {reliability: 0.9999, latency: 1ms}
  switches:
  - {name: floor-1, reliability: 0.9999}
  - {name: floor-2, reliability: 0.9999}
  links:
  - {from: switch/floor-1, to: switch/floor-2, bandwidth: 10Gbps}
  - {from: switch/floor-1, to: datacentre, bandwidth: 200Mbps, latency: 25ms, reliability: 0.999}
  - {from: switch/floor-2, to: datacentre, bandwidth: 100Mbps, latency: 40ms, reliability: 0.995}
