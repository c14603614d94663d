# An ordinary cloud cluster: three zones, no annotations. For your own: kubectl get nodes -o yaml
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
  status:
    allocatable: {cpu: "4", memory: 16Gi, ephemeral-storage: 90Gi, pods: "110"}
- apiVersion: v1
  kind: Node
  metadata:
    name: node-a2
    labels:
      kubernetes.io/hostname: node-a2
      kubernetes.io/os: linux
      kubernetes.io/arch: amd64
      topology.kubernetes.io/zone: eu-1a
  status:
    allocatable: {cpu: "4", memory: 16Gi, ephemeral-storage: 90Gi, pods: "110"}
- apiVersion: v1
  kind: Node
  metadata:
    name: node-b1
    labels:
      kubernetes.io/hostname: node-b1
      kubernetes.io/os: linux
      kubernetes.io/arch: amd64
      topology.kubernetes.io/zone: eu-1b
  status:
    allocatable: {cpu: "4", memory: 16Gi, ephemeral-storage: 90Gi, pods: "110"}
- apiVersion: v1
  kind: Node
  metadata:
    name: node-b2
    labels:
      kubernetes.io/hostname: node-b2
      kubernetes.io/os: linux
      kubernetes.io/arch: amd64
      topology.kubernetes.io/zone: eu-1b
  status:
    allocatable: {cpu: "4", memory: 16Gi, ephemeral-storage: 90Gi, pods: "110"}
- apiVersion: v1
  kind: Node
  metadata:
    name: node-c1
    labels:
      kubernetes.io/hostname: node-c1
      kubernetes.io/os: linux
      kubernetes.io/arch: amd64
      topology.kubernetes.io/zone: eu-1c
  status:
    allocatable: {cpu: "4", memory: 16Gi, ephemeral-storage: 90Gi, pods: "110"}
- apiVersion: v1
  kind: Node
  metadata:
    name: node-c2
    labels:
      kubernetes.io/hostname: node-c2
      kubernetes.io/os: linux
      kubernetes.io/arch: amd64
      topology.kubernetes.io/zone: eu-1c
  status:
    allocatable: {cpu: "4", memory: 16Gi, ephemeral-storage: 90Gi, pods: "110"}
