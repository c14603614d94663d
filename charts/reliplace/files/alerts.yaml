groups:
- name: reliplace
  rules:
  - alert: ReliplaceServiceDown
    expr: max by (namespace, service) (reliplace_service_condition{condition="Ready"}) == 0
    for: 5m
    labels: {severity: critical}
    annotations:
      summary: "{{ $labels.namespace }}/{{ $labels.service }} is not ready."
      runbook: Run kubectl describe reliableservice; the Ready condition names the microservice or the conflict.
  - alert: ReliplaceServiceBelowTarget
    expr: >-
      max by (namespace, service) (reliplace_service_observed_reliability)
      < max by (namespace, service) (reliplace_service_target_reliability)
    for: 15m
    labels: {severity: warning}
    annotations:
      summary: "{{ $labels.namespace }}/{{ $labels.service }} is below its reliability target."
      runbook: If it is Degraded, get its pods ready; if not, reliplace plan --sweep-budget gives the budget that it needs.
  - alert: ReliplaceServiceDegraded
    expr: max by (namespace, service) (reliplace_service_condition{condition="Degraded"}) == 1
    for: 30m
    labels: {severity: warning}
    annotations:
      summary: "{{ $labels.namespace }}/{{ $labels.service }} has instances that are not ready on their planned nodes."
      runbook: The Degraded condition names them and Progressing says what they wait for; check their pods' Events.
  - alert: ReliplaceServiceUnplaceable
    expr: max by (namespace, service) (reliplace_service_condition{condition="Placed"}) == 0
    for: 15m
    labels: {severity: warning}
    annotations:
      summary: "{{ $labels.namespace }}/{{ $labels.service }} cannot be placed in full."
      runbook: The Placed condition names the microservice and the constraint; add nodes or relax that constraint.
  - alert: ReliplaceFailoversFrequent
    expr: sum by (namespace, service, microservice) (increase(reliplace_failovers_total[30m])) > 3
    labels: {severity: warning}
    annotations:
      summary: "{{ $labels.namespace }}/{{ $labels.service }} keeps failing over in {{ $labels.microservice }}."
      runbook: Look for crashing pods or a flapping readiness probe, and for nodes that renew their Lease late.
  - alert: ReliplaceNoLeader
    expr: absent(reliplace_leader == 1)
    for: 2m
    labels: {severity: critical}
    annotations:
      summary: No reliplace replica leads, so Standby services do not fail over.
      runbook: Check the operator's pods and logs, and that it can update the Lease named reliplace in its namespace.
  - alert: ReliplaceViewStale
    expr: reliplace_view_age_seconds > 90
    for: 5m
    labels: {severity: warning}
    annotations:
      summary: "reliplace at {{ $labels.instance }} cannot follow the cluster."
      runbook: Its log says which kind it cannot list; check the API server, the CRDs and its RBAC.
  - alert: ReliplaceReconcileErrors
    expr: sum(increase(reliplace_reconcile_errors_total[5m])) > 0
    for: 15m
    labels: {severity: warning}
    annotations:
      summary: reliplace keeps failing to apply changes.
      runbook: Find the service whose Progressing reason is ApplyFailed, which quotes the API server, or read the log.
  - alert: ReliplaceNodeTakenForDead
    expr: sum(increase(reliplace_probe_verdicts_total{outcome="dead"}[10m])) > 0
    labels: {severity: warning}
    annotations:
      summary: reliplace has taken traffic off a node that gave no sign of life.
      runbook: The NodeSilent Event names it; if NodeAlive follows and the node never failed, look for packet loss.
  - alert: ReliplaceProbesBlocked
    expr: max(reliplace_probe_nodes{state="blocked"}) > 0
    for: 20m
    labels: {severity: warning}
    annotations:
      summary: Probes do not get through to some nodes, so their death would be noticed late.
      runbook: The ProbesBlocked Events name them; allow TCP from the operator's pods to the kubelet's port.
