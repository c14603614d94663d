# Two gateways on a factory floor, three edge servers and a distant data centre. Links are undirected.
apiVersion: v1
kind: List
items:
- apiVersion: v1
  kind: Node
  metadata:
    name: gateway-1
    labels:
      kubernetes.io/hostname: gateway-1
      kubernetes.io/os: linux
      kubernetes.io/arch: amd64
      reliplace.dev/access: "true"
      reliplace.dev/reliability: "0.999"
    annotations:
      reliplace.dev/links: |
        - {to: switch/floor-1, bandwidth: 1Gbps}
        - {to: edge-3, bandwidth: 100Mbps, latency: 4ms, reliability: 0.999}
  status:
    allocatable: {cpu: "1", memory: 2Gi, ephemeral-storage: 90Gi, pods: "110"}
- apiVersion: v1
  kind: Node
  metadata:
    name: gateway-2
    labels:
      kubernetes.io/hostname: gateway-2
      kubernetes.io/os: linux
      kubernetes.io/arch: amd64
      reliplace.dev/access: "true"
      reliplace.dev/reliability: "0.999"
    annotations:
      reliplace.dev/links: |
        - {to: switch/floor-2, bandwidth: 1Gbps}
  status:
    allocatable: {cpu: "1", memory: 2Gi, ephemeral-storage: 90Gi, pods: "110"}
- apiVersion: v1
  kind: Node
  metadata:
    name: edge-1
    labels:
      kubernetes.io/hostname: edge-1
      kubernetes.io/os: linux
      kubernetes.io/arch: amd64
      reliplace.dev/reliability: "0.9995"
    annotations:
      reliplace.dev/links: |
        - {to: switch/floor-1, bandwidth: 1Gbps}
        - {to: edge-3, bandwidth: 1Gbps}
  status:
    allocatable: {cpu: "4", memory: 8Gi, ephemeral-storage: 90Gi, pods: "110"}
- apiVersion: v1
  kind: Node
  metadata:
    name: edge-2
    labels:
      kubernetes.io/hostname: edge-2
      kubernetes.io/os: linux
      kubernetes.io/arch: amd64
      reliplace.dev/reliability: "0.9995"
    annotations:
      reliplace.dev/links: |
        - {to: switch/floor-2, bandwidth: 1Gbps}
        - {to: edge-3, bandwidth: 1Gbps}
  status:
    allocatable: {cpu: "4", memory: 8Gi, ephemeral-storage: 90Gi, pods: "110"}
- apiVersion: v1
  kind: Node
  metadata:
    name: edge-3
    labels:
      kubernetes.io/hostname: edge-3
      kubernetes.io/os: linux
      kubernetes.io/arch: amd64
      reliplace.dev/reliability: "0.999"
  status:
    allocatable: {cpu: "2", memory: 4Gi, ephemeral-storage: 90Gi, pods: "110"}
- apiVersion: v1
  kind: Node
  metadata:
    name: datacentre
    labels:
      kubernetes.io/hostname: datacentre
      kubernetes.io/os: linux
      kubernetes.io/arch: amd64
      reliplace.dev/reliability: "0.99999"
      reliplace.dev/high-load-reliability: "0.9999"
  status:
    allocatable: {cpu: "32", memory: 128Gi, ephemeral-storage: 90Gi, pods: "110"}
