apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: reliableservices.reliplace.dev
spec:
  group: reliplace.dev
  scope: Namespaced
  names:
    kind: ReliableService
    listKind: ReliableServiceList
    plural: reliableservices
    singular: reliableservice
    shortNames:
    - rsvc
  versions:
  - name: v1alpha1
    served: true
    storage: true
    schema:
      openAPIV3Schema:
        description: A microservice call graph, placed with backups so that it is most likely to stay up.
        type: object
        required:
        - spec
        properties:
          metadata:
            type: object
          spec:
            description: The call graph, and what may be spent on keeping it up.
            required:
            - microservices
            type: object
            x-kubernetes-validations:
            - message: every call's 'to' must name a microservice of this service
              rule: '[self.microservices.map(m, m.name)].all(known, self.microservices.all(m, !has(m.calls) || m.calls.all(c,
                c.to in known)))'
            - message: every entry call's 'to' must name a microservice of this service
              rule: '!has(self.entry) || !has(self.entry.calls) || [self.microservices.map(m, m.name)].all(known,
                self.entry.calls.all(c, c.to in known))'
            properties:
              microservices:
                description: The microservices and their calls.
                maxItems: 200
                minItems: 1
                type: array
                x-kubernetes-list-map-keys:
                - name
                x-kubernetes-list-type: map
                items:
                  description: One microservice. It has one of template, workloadRef, serviceRef and external.
                  required:
                  - name
                  type: object
                  x-kubernetes-validations:
                  - message: give either template or workloadRef, or else serviceRef or external
                    rule: '(has(self.template) ? 1 : 0) + (has(self.workloadRef) ? 1 : 0) + (has(self.serviceRef)
                      ? 1 : 0) + (has(self.external) ? 1 : 0) == 1'
                  - message: replicas goes with a template
                    rule: '!has(self.replicas) || has(self.template)'
                  - message: minAvailable cannot be more than replicas
                    rule: '!has(self.minAvailable) || type(self.minAvailable) == string || !(has(self.template)
                      || has(self.external)) || self.minAvailable <= (has(self.replicas) ? self.replicas : 1)'
                  properties:
                    name:
                      description: Unique in the service. It also names the microservice's Service.
                      maxLength: 63
                      pattern: ^[a-z]([-a-z0-9]*[a-z0-9])?$
                      type: string
                    template:
                      description: A pod template. The operator runs each instance from it, as a Deployment pinned
                        to a node.
                      type: object
                      x-kubernetes-preserve-unknown-fields: true
                    workloadRef:
                      description: An existing workload whose new pods are steered. Its spec and its replica count
                        stay its owner's.
                      required:
                      - name
                      type: object
                      properties:
                        kind:
                          description: 'The workload''s kind. Default: Deployment.'
                          enum:
                          - Deployment
                          - StatefulSet
                          type: string
                        name:
                          description: The workload's name.
                          maxLength: 253
                          minLength: 1
                          type: string
                    serviceRef:
                      description: The pods behind a Service, such as several versions, a DaemonSet or an operator's
                        database. They are not steered, and count where they stand.
                      required:
                      - name
                      type: object
                      properties:
                        name:
                          description: The Service's name.
                          maxLength: 63
                          minLength: 1
                          type: string
                        namespace:
                          description: 'Default: the ReliableService''s own. Pods there are only read.'
                          maxLength: 63
                          type: string
                    external:
                      description: Something outside the cluster.
                      type: object
                      properties:
                        reliability:
                          description: The probability that it is up. Without it, it is left out of the figures
                            and listed under gaps.
                          exclusiveMinimum: true
                          maximum: 1
                          minimum: 0
                          type: number
                    replicas:
                      description: 'With a template: the instances that carry load. They are spread over zones and
                        nodes, and the budget buys backups beyond them. Above 1, all instances serve. Default: 1.'
                      maximum: 1000
                      minimum: 1
                      type: integer
                    minAvailable:
                      description: 'How many instances must be alive: a number, or majority. A majority gets no
                        backups, which would raise it. Default: 1.'
                      maxLength: 8
                      minimum: 1
                      pattern: ^majority$
                      x-kubernetes-int-or-string: true
                    ports:
                      description: 'The Service''s ports, with a template. Default: the containers'' ports. An empty
                        list means no Service.'
                      maxItems: 100
                      type: array
                      items:
                        description: A port of the microservice's Service.
                        required:
                        - port
                        type: object
                        properties:
                          port:
                            description: The port that callers use.
                            maximum: 65535
                            minimum: 1
                            type: integer
                          targetPort:
                            description: 'The container''s port, by number or name. Default: the same as port.'
                            x-kubernetes-int-or-string: true
                          name:
                            description: 'Default: the name of the container''s port, or else port-NUMBER.'
                            maxLength: 63
                            type: string
                          protocol:
                            description: 'The port''s protocol. Default: TCP.'
                            enum:
                            - TCP
                            - UDP
                            - SCTP
                            type: string
                          appProtocol:
                            description: The application's protocol, such as http or grpc, for meshes and gateways.
                            maxLength: 317
                            type: string
                    reliability:
                      description: 'The probability that one instance''s software works. Default: 0.9999.'
                      exclusiveMinimum: true
                      maximum: 1
                      minimum: 0
                      type: number
                    processingTime:
                      description: 'Time to answer a call, such as 20ms. It counts against callers'' deadlines.
                        Default: none.'
                      maxLength: 64
                      minimum: 0
                      pattern: ^(0|(([0-9]+(\.[0-9]*)?|\.[0-9]+) ?(ns|us|µs|μs|ms|s|m|h))+)$
                      x-kubernetes-int-or-string: true
                    calls:
                      description: The microservices that this one calls. Cycles are allowed.
                      maxItems: 100
                      type: array
                      x-kubernetes-list-map-keys:
                      - to
                      x-kubernetes-list-type: map
                      items:
                        description: A call to another microservice of this service.
                        required:
                        - to
                        type: object
                        properties:
                          to:
                            description: The microservice that is called.
                            maxLength: 63
                            pattern: ^[a-z]([-a-z0-9]*[a-z0-9])?$
                            type: string
                          bandwidth:
                            description: 'Booked on every link of the call''s routes, such as 20Mbps or 2.5MB/s.
                              This is admission accounting: Kubernetes reserves nothing. Default: none.'
                            maxLength: 64
                            minimum: 0
                            pattern: ^\+?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]{1,3}| ?([KMGTPE]i|[kKMGTPE])?)(bps|b/s|bit/s|Bps|B/s)?$
                            x-kubernetes-int-or-string: true
                          payload:
                            description: 'Data per call, such as 100KB. With bandwidth, it gives the transfer time.
                              Default: none.'
                            maxLength: 64
                            minimum: 0
                            pattern: ^\+?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]{1,3}| ?([KMGTPE]i|[kKMGTPE])?)(B)?$
                            x-kubernetes-int-or-string: true
                          deadline:
                            description: 'The most that transfer, the fastest path and the callee''s processing
                              may take, such as 200ms. Default: none.'
                            maxLength: 64
                            minimum: 0
                            pattern: ^(0|(([0-9]+(\.[0-9]*)?|\.[0-9]+) ?(ns|us|µs|μs|ms|s|m|h))+)$
                            x-kubernetes-int-or-string: true
                          reliability:
                            description: 'The probability that the call works between two live instances. Default:
                              0.99999, or 1 from the load balancer.'
                            exclusiveMinimum: true
                            maximum: 1
                            minimum: 0
                            type: number
                          optional:
                            description: 'The service stays up when this call fails. Default: false.'
                            type: boolean
                          share:
                            description: 'The share of the caller''s requests that make this call. Default: 1.0.'
                            exclusiveMinimum: true
                            maximum: 1
                            minimum: 0
                            type: number
                          observed:
                            description: 'How often traces or metrics showed it. Reports then say that the call
                              and its share were measured. Default: 0.'
                            minimum: 0
                            type: integer
              backups:
                description: Spare pods, and how they are used.
                type: object
                properties:
                  budget:
                    description: 'Spare pods for the whole service. Default: 0.'
                    maximum: 1000
                    minimum: 0
                    type: integer
                  mode:
                    description: 'Standby: one instance serves, and backups share bandwidth. Active: every instance
                      serves, and all bandwidth is reserved. Default: Standby.'
                    enum:
                    - Standby
                    - Active
                    type: string
              traffic:
                description: How requests reach instances.
                type: object
                properties:
                  locality:
                    description: 'Zone or Node sets the trafficDistribution of owned and adopted Services, so that
                      a request stays in one cell. Any leaves them alone. Default: Any.'
                    enum:
                    - Any
                    - Zone
                    - Node
                    type: string
              algorithm:
                description: 'The paper''s algorithm to place with. Default: SRP-S.'
                enum:
                - SRP-S
                - SRP
                - DAIP
                - RRSP
                - Grd
                - Grd-B
                type: string
              refine:
                description: 'Improve the algorithm''s result, so that the fewest requests fail. Default: true.'
                type: boolean
              target:
                description: The reliability to reach. It feeds the TargetMet condition and an alert.
                exclusiveMinimum: true
                maximum: 1
                minimum: 0
                type: number
              entry:
                description: Where traffic enters.
                type: object
                x-kubernetes-validations:
                - message: give nodes or nodeSelector, not both
                  rule: '!(has(self.nodes) && has(self.nodeSelector))'
                properties:
                  nodes:
                    description: 'Entry nodes by name. Default: the nodes labelled reliplace.dev/access=true or,
                      with none of those, a load balancer that never fails.'
                    maxItems: 1000
                    type: array
                    items:
                      maxLength: 320
                      minLength: 1
                      type: string
                  nodeSelector:
                    additionalProperties:
                      type: string
                    description: Entry nodes by label.
                    type: object
                  calls:
                    description: 'The calls that enter. Default: one to every microservice that nobody calls.'
                    maxItems: 100
                    type: array
                    x-kubernetes-list-map-keys:
                    - to
                    x-kubernetes-list-type: map
                    items:
                      description: A call to another microservice of this service.
                      required:
                      - to
                      type: object
                      properties:
                        to:
                          description: The microservice that is called.
                          maxLength: 63
                          pattern: ^[a-z]([-a-z0-9]*[a-z0-9])?$
                          type: string
                        bandwidth:
                          description: 'Booked on every link of the call''s routes, such as 20Mbps or 2.5MB/s. This
                            is admission accounting: Kubernetes reserves nothing. Default: none.'
                          maxLength: 64
                          minimum: 0
                          pattern: ^\+?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]{1,3}| ?([KMGTPE]i|[kKMGTPE])?)(bps|b/s|bit/s|Bps|B/s)?$
                          x-kubernetes-int-or-string: true
                        payload:
                          description: 'Data per call, such as 100KB. With bandwidth, it gives the transfer time.
                            Default: none.'
                          maxLength: 64
                          minimum: 0
                          pattern: ^\+?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]{1,3}| ?([KMGTPE]i|[kKMGTPE])?)(B)?$
                          x-kubernetes-int-or-string: true
                        deadline:
                          description: 'The most that transfer, the fastest path and the callee''s processing may
                            take, such as 200ms. Default: none.'
                          maxLength: 64
                          minimum: 0
                          pattern: ^(0|(([0-9]+(\.[0-9]*)?|\.[0-9]+) ?(ns|us|µs|μs|ms|s|m|h))+)$
                          x-kubernetes-int-or-string: true
                        reliability:
                          description: 'The probability that the call works between two live instances. Default:
                            0.99999, or 1 from the load balancer.'
                          exclusiveMinimum: true
                          maximum: 1
                          minimum: 0
                          type: number
                        optional:
                          description: 'The service stays up when this call fails. Default: false.'
                          type: boolean
                        share:
                          description: 'The share of the caller''s requests that make this call. Default: 1.0.'
                          exclusiveMinimum: true
                          maximum: 1
                          minimum: 0
                          type: number
                        observed:
                          description: 'How often traces or metrics showed it. Reports then say that the call and
                            its share were measured. Default: 0.'
                          minimum: 0
                          type: integer
              gaps:
                description: Dependencies that the figures leave out, to be listed beside them. init writes those
                  that it finds.
                maxItems: 100
                type: array
                items:
                  description: A dependency that is known to be left out of the figures.
                  required:
                  - name
                  type: object
                  properties:
                    kind:
                      description: 'What sort of thing it is. Default: Address.'
                      maxLength: 63
                      type: string
                    name:
                      description: What it is called.
                      maxLength: 253
                      minLength: 1
                      type: string
                    message:
                      description: Who depends on it, and how that is known.
                      maxLength: 1000
                      type: string
              suspend:
                description: 'Move no pod: no repair, improvement or rollout. Failover and reporting go on. Default:
                  false.'
                type: boolean
              observeOnly:
                description: 'Report the plan and the observed reliability, and change nothing: no object, gate
                  or eviction. Default: false.'
                type: boolean
          status:
            description: The plan, and how far the cluster matches it.
            type: object
            properties:
              observedGeneration:
                description: 'The generation of the spec that this status describes. Default: 0.'
                type: integer
              conditions:
                description: Placed, Ready, Degraded, Progressing and TargetMet.
                type: array
                x-kubernetes-list-map-keys:
                - type
                x-kubernetes-list-type: map
                items:
                  description: One fact about the service.
                  required:
                  - type
                  - status
                  - reason
                  - lastTransitionTime
                  type: object
                  properties:
                    type:
                      description: Placed, Ready, Degraded, Progressing or TargetMet.
                      type: string
                    status:
                      description: Whether it holds.
                      enum:
                      - 'True'
                      - 'False'
                      - Unknown
                      type: string
                    reason:
                      description: Why, in one word.
                      type: string
                    message:
                      description: Why, in a sentence.
                      type: string
                    lastTransitionTime:
                      description: When the status last changed.
                      format: date-time
                      type: string
                    observedGeneration:
                      description: 'The generation that it describes. Default: 0.'
                      type: integer
              instances:
                description: The plan.
                type: array
                items:
                  description: One pod of the plan.
                  required:
                  - microservice
                  - index
                  - role
                  - node
                  type: object
                  properties:
                    microservice:
                      description: The microservice that it runs.
                      type: string
                    index:
                      description: Its reliplace.dev/instance label.
                      type: integer
                    role:
                      description: Its role in the plan.
                      enum:
                      - primary
                      - backup
                      type: string
                    node:
                      description: The node that it is planned on.
                      type: string
                    unsteered:
                      description: 'Why the plan follows its pod, and not the other way round: the scheduler refused
                        its pin, another program scales its Deployment, or it has drifted from a preferred pin.'
                      enum:
                      - Refused
                      - Scaled
                      - Drifted
                      type: string
                    since:
                      description: For an adopted workload, when this place was planned.
                      format: date-time
                      type: string
              unpinned:
                description: Instances that have no planned node, and are left to kube-scheduler.
                type: array
                items:
                  description: An instance that is left to kube-scheduler.
                  required:
                  - microservice
                  - index
                  - reason
                  type: object
                  properties:
                    microservice:
                      description: The microservice that it runs.
                      type: string
                    index:
                      description: Its reliplace.dev/instance label.
                      type: integer
                    reason:
                      description: Why it has no planned node.
                      type: string
                    retryAfter:
                      description: 'Set when the scheduler refused its planned node: no other is tried before this
                        time.'
                      format: date-time
                      type: string
              routes:
                description: The routes that book bandwidth. The bandwidth ledger is rebuilt from them.
                type: array
                items:
                  description: The modelled paths of a call between two instances.
                  required:
                  - from
                  - to
                  - paths
                  type: object
                  properties:
                    from:
                      description: MICROSERVICE/INDEX, or @entry/NODE.
                      type: string
                    to:
                      description: MICROSERVICE/INDEX.
                      type: string
                    paths:
                      description: Internally disjoint paths, from the caller's node to the callee's.
                      type: array
                      items:
                        type: array
                        items:
                          type: string
              routesOmitted:
                description: How many routes were too many to list. They are then found again each time.
                type: integer
              forecast:
                description: Of the plan.
                required:
                - failedShare
                - failedPerYear
                - detectionSeconds
                - nodesTouched
                type: object
                properties:
                  failedShare:
                    description: The long-run share of requests that fail.
                    type: number
                  failedPerYear:
                    description: The same, as the time's worth of all requests in a year.
                    type: string
                  detectionSeconds:
                    description: How long traffic goes on to a dead node.
                    type: number
                  nodesTouched:
                    description: How many nodes a request depends on, on average.
                    type: number
              exposure:
                description: The worst few of the plan.
                type: array
                items:
                  description: What the death of a node or domain that holds an instance would cost.
                  required:
                  - kind
                  - name
                  - requestsHit
                  - secondsLost
                  type: object
                  properties:
                    kind:
                      description: What it is.
                      enum:
                      - node
                      - domain
                      type: string
                    name:
                      description: Such as n1 or zone/eu-1a.
                      type: string
                    requestsHit:
                      description: The share of requests that fail until traffic has left it.
                      type: number
                    secondsLost:
                      description: The seconds' worth of all requests that fail, until detection and then until
                        repair.
                      type: number
              load:
                description: The least even few of the plan.
                type: array
                items:
                  description: How evenly a microservice's instances share its requests.
                  required:
                  - microservice
                  - locality
                  - busiest
                  type: object
                  properties:
                    microservice:
                      description: Its name.
                      type: string
                    locality:
                      description: Any, Zone, Node, or Local for an internalTrafficPolicy.
                      type: string
                    busiest:
                      description: Its busiest instance's requests, over an even share.
                      type: number
              heldServices:
                description: Services whose trafficDistribution it has set for this generation. Another program's
                  change to one stands.
                type: array
                items:
                  type: string
              reliability:
                description: Of the plan.
                required:
                - exact
                - lower
                - upper
                - model
                - unreliability
                - downtimePerYear
                type: object
                properties:
                  exact:
                    description: Under the failure model. Where the bounds differ, it is the middle of them.
                    type: number
                  lower:
                    description: A proven lower bound.
                    type: number
                  upper:
                    description: A proven upper bound.
                    type: number
                  model:
                    description: The paper's estimate, r_G, which takes shared nodes, links and domains to be independent.
                    type: number
                  unreliability:
                    description: 1 - exact, with all its digits.
                    type: number
                  downtimePerYear:
                    description: The same, as time.
                    type: string
              singlePointsOfFailure:
                description: Of the plan, likeliest first.
                type: array
                items:
                  description: Something that can fail.
                  required:
                  - kind
                  - name
                  type: object
                  properties:
                    kind:
                      description: What it is.
                      enum:
                      - node
                      - domain
                      - switch
                      - link
                      - instance
                      - call
                      - external
                      type: string
                    name:
                      description: Such as n1, zone/eu-1a, switch/tor-1, n1--n2, cart/0 or frontend/0->cart/0.
                      type: string
              gaps:
                description: What the figures leave out.
                type: array
                items:
                  description: Something that the service depends on, or may, and that the figures leave out.
                  required:
                  - kind
                  - name
                  type: object
                  properties:
                    kind:
                      description: Such as ExternalName, NoSelector, Namespace, External, NotCalled or Address.
                      type: string
                    name:
                      description: The microservice, or the address.
                      type: string
                    message:
                      description: Why it is left out, and how to have it counted.
                      type: string
              backupsUsed:
                description: 'How much of the budget the plan spends. Default: 0.'
                type: integer
              inputs:
                description: Which inputs of the figures were measured, declared or assumed.
                type: array
                items:
                  description: Where one kind of figure came from. A kind is listed twice if its figures differ
                    in that.
                  required:
                  - name
                  - basis
                  type: object
                  properties:
                    name:
                      description: Such as node reliability or call shares.
                      type: string
                    basis:
                      description: From history or traces, from your own word, or a default.
                      enum:
                      - measured
                      - declared
                      - assumed
                      type: string
              recommendations:
                description: Replica counts for adopted workloads.
                type: array
                items:
                  description: Advice for an adopted workload. Its replica count stays its owner's.
                  required:
                  - microservice
                  - replicas
                  type: object
                  properties:
                    microservice:
                      description: The microservice that refers to it.
                      type: string
                    replicas:
                      description: How many the budget would buy.
                      type: integer
              observed:
                description: What runs now.
                required:
                - reliability
                type: object
                properties:
                  reliability:
                    description: Of the ready pods, where they really are.
                    required:
                    - exact
                    - lower
                    - upper
                    - model
                    - unreliability
                    - downtimePerYear
                    type: object
                    properties:
                      exact:
                        description: Under the failure model. Where the bounds differ, it is the middle of them.
                        type: number
                      lower:
                        description: A proven lower bound.
                        type: number
                      upper:
                        description: A proven upper bound.
                        type: number
                      model:
                        description: The paper's estimate, r_G, which takes shared nodes, links and domains to be
                          independent.
                        type: number
                      unreliability:
                        description: 1 - exact, with all its digits.
                        type: number
                      downtimePerYear:
                        description: The same, as time.
                        type: string
                  forecast:
                    description: For those pods, behind their Services as they are.
                    required:
                    - failedShare
                    - failedPerYear
                    - detectionSeconds
                    - nodesTouched
                    type: object
                    properties:
                      failedShare:
                        description: The long-run share of requests that fail.
                        type: number
                      failedPerYear:
                        description: The same, as the time's worth of all requests in a year.
                        type: string
                      detectionSeconds:
                        description: How long traffic goes on to a dead node.
                        type: number
                      nodesTouched:
                        description: How many nodes a request depends on, on average.
                        type: number
                  exposure:
                    description: The worst few.
                    type: array
                    items:
                      description: What the death of a node or domain that holds an instance would cost.
                      required:
                      - kind
                      - name
                      - requestsHit
                      - secondsLost
                      type: object
                      properties:
                        kind:
                          description: What it is.
                          enum:
                          - node
                          - domain
                          type: string
                        name:
                          description: Such as n1 or zone/eu-1a.
                          type: string
                        requestsHit:
                          description: The share of requests that fail until traffic has left it.
                          type: number
                        secondsLost:
                          description: The seconds' worth of all requests that fail, until detection and then until
                            repair.
                          type: number
                  instances:
                    description: The pods that are bound to nodes. Of very many, the first 500, those that are not
                      ready first.
                    type: array
                    items:
                      description: A pod that is bound to a node.
                      required:
                      - microservice
                      - node
                      - ready
                      - serving
                      type: object
                      properties:
                        microservice:
                          description: The microservice that it runs.
                          type: string
                        index:
                          description: Its reliplace.dev/instance label, if it has one.
                          type: integer
                        node:
                          description: Where it really is.
                          type: string
                        ready:
                          description: The pod is ready, and so is its node.
                          type: boolean
                        serving:
                          description: It is ready, and its Service sends it traffic.
                          type: boolean
              lastMoveTime:
                description: When the plan last changed. The cool-down counts from here.
                format: date-time
                type: string
              moves:
                description: The latest moves, oldest first.
                type: array
                items:
                  description: A pod that the operator has set out to replace, for another reason than a new template.
                  required:
                  - subject
                  - cause
                  - time
                  type: object
                  properties:
                    subject:
                      description: MICROSERVICE/INDEX, or an adopted pod.
                      type: string
                    workload:
                      description: The name of an adopted pod's workload.
                      type: string
                    from:
                      description: The node that it was pinned to or ran on, if any.
                      type: string
                    to:
                      description: The node that it is meant for, if any.
                      type: string
                    cause:
                      description: repair or planned.
                      type: string
                    time:
                      description: When it began.
                      format: date-time
                      type: string
              warnings:
                description: What cannot be honoured. Each is also an Event.
                type: array
                items:
                  description: Something that cannot be honoured as it was asked for.
                  required:
                  - reason
                  - message
                  type: object
                  properties:
                    reason:
                      description: What, in one word.
                      type: string
                    message:
                      description: What, by whom, and the remedy.
                      type: string
                    until:
                      description: For something that is over, when it stops being listed.
                      format: date-time
                      type: string
              workloads:
                description: The adopted workloads that the plan was made for.
                type: array
                items:
                  description: An adopted workload as the plan last saw it.
                  required:
                  - microservice
                  - generation
                  - replicas
                  type: object
                  properties:
                    microservice:
                      description: The microservice that refers to it.
                      type: string
                    generation:
                      description: Its metadata.generation.
                      type: integer
                    replicas:
                      description: Its spec.replicas.
                      type: integer
        x-kubernetes-validations:
        - rule: self.metadata.name.size() <= 63
          message: 'the name is a label value: at most 63 characters'
    subresources:
      status: {}
    additionalPrinterColumns:
    - name: Ready
      type: string
      jsonPath: .status.conditions[?(@.type=="Ready")].status
    - name: Failed/yr
      type: string
      jsonPath: .status.forecast.failedPerYear
    - name: Reliability
      type: number
      jsonPath: .status.reliability.exact
    - name: Downtime/yr
      type: string
      jsonPath: .status.reliability.downtimePerYear
      priority: 1
    - name: Observed
      type: number
      jsonPath: .status.observed.reliability.exact
    - name: Backups
      type: integer
      jsonPath: .status.backupsUsed
    - name: Mode
      type: string
      jsonPath: .spec.backups.mode
      priority: 1
    - name: Target
      type: number
      jsonPath: .spec.target
      priority: 1
    - name: Reason
      type: string
      jsonPath: .status.conditions[?(@.type=="Placed")].reason
      priority: 1
    - name: Age
      type: date
      jsonPath: .metadata.creationTimestamp
