# A made-up dump of where its pods run, cut down from the form that `kubectl get nodes,pods -o yaml` prints.
apiVersion: v1
kind: List
items:
- apiVersion: v1
  kind: Node
  metadata:
    name: node-a1
    labels:
      kubernetes.io/hostname: node-a1
      kubernetes.io/os: linux
      kubernetes.io/arch: amd64
      topology.kubernetes.io/zone: eu-1a
  status: {allocatable: {cpu: "4", memory: 16Gi, ephemeral-storage: 90Gi, pods: "110"}}
- apiVersion: v1
  kind: Node
  metadata:
    name: node-a2
    labels:
      kubernetes.io/hostname: node-a2
      kubernetes.io/os: linux
      kubernetes.io/arch: amd64
      topology.kubernetes.io/zone: eu-1a
  status: {allocatable: {cpu: "4", memory: 16Gi, ephemeral-storage: 90Gi, pods: "110"}}
- apiVersion: v1
  kind: Node
  metadata:
    name: node-b1
    labels:
      kubernetes.io/hostname: node-b1
      kubernetes.io/os: linux
      kubernetes.io/arch: amd64
      topology.kubernetes.io/zone: eu-1b
  status: {allocatable: {cpu: "4", memory: 16Gi, ephemeral-storage: 90Gi, pods: "110"}}
- apiVersion: v1
  kind: Node
  metadata:
    name: node-b2
    labels:
      kubernetes.io/hostname: node-b2
      kubernetes.io/os: linux
      kubernetes.io/arch: amd64
      topology.kubernetes.io/zone: eu-1b
  status: {allocatable: {cpu: "4", memory: 16Gi, ephemeral-storage: 90Gi, pods: "110"}}
- apiVersion: v1
  kind: Node
  metadata:
    name: node-c1
    labels:
      kubernetes.io/hostname: node-c1
      kubernetes.io/os: linux
      kubernetes.io/arch: amd64
      topology.kubernetes.io/zone: eu-1c
  status: {allocatable: {cpu: "4", memory: 16Gi, ephemeral-storage: 90Gi, pods: "110"}}
- apiVersion: v1
  kind: Node
  metadata:
    name: node-c2
    labels:
      kubernetes.io/hostname: node-c2
      kubernetes.io/os: linux
      kubernetes.io/arch: amd64
      topology.kubernetes.io/zone: eu-1c
  status: {allocatable: {cpu: "4", memory: 16Gi, ephemeral-storage: 90Gi, pods: "110"}}
- apiVersion: v1
  kind: Pod
  metadata: {name: web-0, labels: {app: web}}
  spec: {nodeName: node-a1, containers: [{name: server, resources: {requests: {cpu: 250m, memory: 128Mi}}}]}
- apiVersion: v1
  kind: Pod
  metadata: {name: web-1, labels: {app: web}}
  spec: {nodeName: node-b1, containers: [{name: server, resources: {requests: {cpu: 250m, memory: 128Mi}}}]}
- apiVersion: v1
  kind: Pod
  metadata: {name: api-0, labels: {app: api}}
  spec: {nodeName: node-a2, containers: [{name: server, resources: {requests: {cpu: 250m, memory: 128Mi}}}]}
- apiVersion: v1
  kind: Pod
  metadata: {name: api-1, labels: {app: api}}
  spec: {nodeName: node-c1, containers: [{name: server, resources: {requests: {cpu: 250m, memory: 128Mi}}}]}
- apiVersion: v1
  kind: Pod
  metadata: {name: search-0, labels: {app: search}}
  spec: {nodeName: node-b2, containers: [{name: server, resources: {requests: {cpu: 250m, memory: 128Mi}}}]}
- apiVersion: v1
  kind: Pod
  metadata: {name: search-1, labels: {app: search}}
  spec: {nodeName: node-b2, containers: [{name: server, resources: {requests: {cpu: 250m, memory: 128Mi}}}]}
- apiVersion: v1
  kind: Pod
  metadata: {name: cache-0, labels: {app: cache}}
  spec: {nodeName: node-c1, containers: [{name: server, resources: {requests: {cpu: 250m, memory: 128Mi}}}]}
- apiVersion: v1
  kind: Pod
  metadata: {name: cache-1, labels: {app: cache}}
  spec: {nodeName: node-c2, containers: [{name: server, resources: {requests: {cpu: 250m, memory: 128Mi}}}]}
