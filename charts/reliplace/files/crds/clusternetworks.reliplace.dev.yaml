apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: clusternetworks.reliplace.dev
spec:
  group: reliplace.dev
  scope: Cluster
  names:
    kind: ClusterNetwork
    listKind: ClusterNetworkList
    plural: clusternetworks
    singular: clusternetwork
  versions:
  - name: v1alpha1
    served: true
    storage: true
    schema:
      openAPIV3Schema:
        description: Failure domains, switches, links and default reliabilities. Optional; the only one is named
          default.
        type: object
        required:
        - spec
        properties:
          metadata:
            type: object
          spec:
            description: A model of the network underneath the cluster. Nothing here configures a real network.
            type: object
            properties:
              nodeDefaults:
                description: For nodes without the reliplace.dev labels.
                type: object
                properties:
                  reliability:
                    description: 'At or below the load threshold. Default: 0.9999.'
                    exclusiveMinimum: true
                    maximum: 1
                    minimum: 0
                    type: number
                  highLoadReliability:
                    description: 'Above the load threshold. A node''s own reliability is used where that is lower.
                      Default: 0.999.'
                    exclusiveMinimum: true
                    maximum: 1
                    minimum: 0
                    type: number
                  loadThreshold:
                    description: 'Requested CPU as a fraction of allocatable. Default: 0.5.'
                    maximum: 1
                    minimum: 0
                    type: number
                  repairTime:
                    description: 'The mean length of a failure. With the reliability, it gives a failure rate. Default:
                      10m.'
                    maxLength: 64
                    minimum: 0
                    pattern: ^(0|(([0-9]+(\.[0-9]*)?|\.[0-9]+) ?(ns|us|µs|μs|ms|s|m|h))+)$
                    x-kubernetes-int-or-string: true
                  detectionTime:
                    description: 'How long Kubernetes sends traffic to a silent node: its node-monitor-grace-period.
                      Default: 50s.'
                    maxLength: 64
                    minimum: 0
                    pattern: ^(0|(([0-9]+(\.[0-9]*)?|\.[0-9]+) ?(ns|us|µs|μs|ms|s|m|h))+)$
                    x-kubernetes-int-or-string: true
                  measured:
                    description: Set if the reliability and the repair time were measured.
                    required:
                    - nodeYears
                    - failures
                    type: object
                    properties:
                      nodeYears:
                        description: How long nodes were watched, in all.
                        minimum: 0
                        type: number
                      failures:
                        description: How many were seen.
                        minimum: 0
                        type: integer
                      failuresPerNodeYear:
                        description: 'The rate that the figures imply. Default: 0.'
                        minimum: 0
                        type: number
                      reliabilityLow:
                        description: 'The lower end of a 95% interval. Default: 0.'
                        maximum: 1
                        minimum: 0
                        type: number
                      reliabilityHigh:
                        description: 'Its upper end. Default: 1.'
                        maximum: 1
                        minimum: 0
                        type: number
              pools:
                description: The first that matches a node counts.
                maxItems: 100
                type: array
                items:
                  description: Nodes that fail alike. A node's own labels win over its pool.
                  required:
                  - name
                  type: object
                  properties:
                    name:
                      description: Unique among pools.
                      maxLength: 63
                      pattern: ^[a-z]([-a-z0-9]*[a-z0-9])?$
                      type: string
                    nodeSelector:
                      additionalProperties:
                        type: string
                      description: The labels of its nodes. With none, it has every node.
                      type: object
                    reliability:
                      description: 'Default: from nodeDefaults.'
                      exclusiveMinimum: true
                      maximum: 1
                      minimum: 0
                      type: number
                    highLoadReliability:
                      description: 'Default: from nodeDefaults, or the pool''s reliability where that is lower.'
                      exclusiveMinimum: true
                      maximum: 1
                      minimum: 0
                      type: number
                    repairTime:
                      description: 'Default: from nodeDefaults.'
                      maxLength: 64
                      minimum: 0
                      pattern: ^(0|(([0-9]+(\.[0-9]*)?|\.[0-9]+) ?(ns|us|µs|μs|ms|s|m|h))+)$
                      x-kubernetes-int-or-string: true
                    measured:
                      description: Set if the reliability and the repair time were measured.
                      required:
                      - nodeYears
                      - failures
                      type: object
                      properties:
                        nodeYears:
                          description: How long nodes were watched, in all.
                          minimum: 0
                          type: number
                        failures:
                          description: How many were seen.
                          minimum: 0
                          type: integer
                        failuresPerNodeYear:
                          description: 'The rate that the figures imply. Default: 0.'
                          minimum: 0
                          type: number
                        reliabilityLow:
                          description: 'The lower end of a 95% interval. Default: 0.'
                          maximum: 1
                          minimum: 0
                          type: number
                        reliabilityHigh:
                          description: 'Its upper end. Default: 1.'
                          maximum: 1
                          minimum: 0
                          type: number
              linkDefaults:
                description: For links that leave a field out.
                type: object
                properties:
                  reliability:
                    description: 'The probability that a link is up. Default: 0.99999.'
                    exclusiveMinimum: true
                    maximum: 1
                    minimum: 0
                    type: number
                  latency:
                    description: 'One-way latency. Default: 500us.'
                    maxLength: 64
                    minimum: 0
                    pattern: ^(0|(([0-9]+(\.[0-9]*)?|\.[0-9]+) ?(ns|us|µs|μs|ms|s|m|h))+)$
                    x-kubernetes-int-or-string: true
                  bandwidth:
                    description: 'Default: unlimited.'
                    maxLength: 64
                    minimum: 0
                    pattern: ^\+?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]{1,3}| ?([KMGTPE]i|[kKMGTPE])?)(bps|b/s|bit/s|Bps|B/s)?$
                    x-kubernetes-int-or-string: true
              domains:
                description: 'Failure domains, outermost first. Default: region (0.99999) and zone (0.9999).'
                maxItems: 10
                type: array
                x-kubernetes-list-map-keys:
                - name
                x-kubernetes-list-type: map
                items:
                  description: A kind of failure domain. Nodes with the same value of its label fail together.
                  required:
                  - name
                  - label
                  type: object
                  properties:
                    name:
                      description: Its vertices are called NAME/VALUE.
                      maxLength: 63
                      pattern: ^[a-z]([-a-z0-9]*[a-z0-9])?$
                      type: string
                    label:
                      description: The node label that gives the value.
                      maxLength: 320
                      minLength: 1
                      type: string
                    reliability:
                      description: 'The probability that one such domain is up. Default: 0.9999.'
                      exclusiveMinimum: true
                      maximum: 1
                      minimum: 0
                      type: number
                    repairTime:
                      description: 'The mean length of a failure. Default: from nodeDefaults.'
                      maxLength: 64
                      minimum: 0
                      pattern: ^(0|(([0-9]+(\.[0-9]*)?|\.[0-9]+) ?(ns|us|µs|μs|ms|s|m|h))+)$
                      x-kubernetes-int-or-string: true
              switches:
                description: Vertices that only forward.
                maxItems: 20000
                type: array
                x-kubernetes-list-map-keys:
                - name
                x-kubernetes-list-type: map
                items:
                  description: A vertex that forwards traffic and runs nothing.
                  required:
                  - name
                  type: object
                  properties:
                    name:
                      description: Links call it switch/NAME.
                      maxLength: 320
                      minLength: 1
                      type: string
                    reliability:
                      description: 'The probability that it is up. Default: 0.99999.'
                      exclusiveMinimum: true
                      maximum: 1
                      minimum: 0
                      type: number
              links:
                description: Declared links, beside those in node annotations. A node that none touches hangs off
                  its domain.
                maxItems: 20000
                type: array
                items:
                  description: An undirected link.
                  required:
                  - to
                  - from
                  type: object
                  properties:
                    to:
                      description: A node, switch/NAME, DOMAIN/VALUE or cluster/root.
                      maxLength: 320
                      minLength: 1
                      type: string
                    bandwidth:
                      description: 'Such as 1Gbps. Default: from linkDefaults.'
                      maxLength: 64
                      minimum: 0
                      pattern: ^\+?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]{1,3}| ?([KMGTPE]i|[kKMGTPE])?)(bps|b/s|bit/s|Bps|B/s)?$
                      x-kubernetes-int-or-string: true
                    latency:
                      description: 'One-way latency. Default: from linkDefaults.'
                      maxLength: 64
                      minimum: 0
                      pattern: ^(0|(([0-9]+(\.[0-9]*)?|\.[0-9]+) ?(ns|us|µs|μs|ms|s|m|h))+)$
                      x-kubernetes-int-or-string: true
                    reliability:
                      description: 'Default: from linkDefaults.'
                      exclusiveMinimum: true
                      maximum: 1
                      minimum: 0
                      type: number
                    from:
                      description: A node, switch/NAME, DOMAIN/VALUE or cluster/root.
                      maxLength: 320
                      minLength: 1
                      type: string
              maxPaths:
                description: 'Internally disjoint paths per route. Default: 3.'
                maximum: 8
                minimum: 1
                type: integer
              sharedBandwidthRatio:
                description: 'The bandwidth that backups may share on a link, as a multiple of the link''s own (the
                  paper''s omega). Default: 1.0.'
                maximum: 1000
                minimum: 0
                type: number
        x-kubernetes-validations:
        - rule: self.metadata.name == 'default'
          message: the ClusterNetwork must be named default
    additionalPrinterColumns:
    - name: Domains
      type: string
      jsonPath: .spec.domains[*].name
    - name: Paths
      type: integer
      jsonPath: .spec.maxPaths
    - name: Age
      type: date
      jsonPath: .metadata.creationTimestamp
