image:
  # No image is published. Build one from the Dockerfile, and push it where your cluster can pull it.
  repository: reliplace
  # Default: the chart's appVersion.
  tag: ""
  pullPolicy: IfNotPresent
imagePullSecrets: []

# One leads. Another takes over within 20 seconds.
replicaCount: 2
resources:
  requests: {cpu: 200m, memory: 256Mi}
  limits: {memory: 1Gi}
nodeSelector: {kubernetes.io/os: linux}
tolerations: []
# Replaces the default, which keeps replicas on different nodes and prefers different zones.
affinity: {}
priorityClassName: ""
podAnnotations: {}

crds:
  # They are upgraded with the chart and kept on uninstall.
  install: true

operator:
  logLevel: info
  # Switch traffic off a node whose Lease is this stale. 0s turns that off.
  nodeSilence: 20s
  # Unpin a pod that the scheduler has refused for this long.
  pendingTimeout: 3s
  # Healthy pods move only this long after the last change, to nodes that have been ready for nodeStable,
  # to cut failed requests by at least minGain, and at most maxMoves of a service at once.
  cooldown: 5m
  nodeStable: 1m
  minGain: 0.2
  maxMoves: 2
  # Use preferred where cluster-autoscaler or Karpenter consolidates nodes. Pods may then land off the plan.
  pin: required

metrics:
  port: 8080

# Steers the pods of workloadRefs. Services with templates need neither this nor the extender.
webhook:
  enabled: false
  port: 9443
  # Narrows the namespaces whose new pods are sent to it. kube-system never is.
  namespaceSelector: {}

# The alternative to the webhook, for clusters whose scheduler you configure.
extender:
  enabled: false
  port: 8888

# Takes traffic off a dead node in two to three seconds. The operator then connects to the kubelet's port on nodes, and
# may write the status of any pod. See docs/detection.md.
probe:
  enabled: false

# These two need the Prometheus Operator's CRDs.
serviceMonitor:
  enabled: false
  interval: 30s
  labels: {}
prometheusRule:
  enabled: false
  labels: {}

# A ConfigMap for Grafana's dashboard sidecar.
dashboard:
  enabled: false
  labels: {grafana_dashboard: "1"}
