"""A service's Services and PodDisruptionBudgets: which should exist, and the writes that make it so."""

from collections.abc import Mapping

from reliplace.api import names
from reliplace.api.conditions import Reason
from reliplace.api.errors import Json
from reliplace.api.kubernetes import Key, has_labels
from reliplace.api.service import MicroserviceSpec
from reliplace.cluster.edits import Written
from reliplace.cluster.records import PlainRecord, owner_uid
from reliplace.planning.state import ServiceState
from reliplace.reconciliation import objects
from reliplace.reconciliation.changes import Changes, Delete, Write, over
from reliplace.reconciliation.disruption import other_budgets
from reliplace.reconciliation.locality import distributions


def _desired(service: ServiceState, switches: Mapping[str, int], localities: Mapping[str, str]) -> list[Json]:
    """A Standby Service stays with the instance that it has, as long as that one exists."""
    bodies = []
    plan = service.plan
    for name, spec in service.spec.by_name.items():
        least, workload = service.microservice(name).min_available, service.workloads.get(name)
        # Eviction fails for a pod that two budgets cover.
        labels = [service.templates[name].metadata.labels, *(pod.labels for pod in service.pods.get(name, ()))]
        covered = any(budget.covers(each) for budget in other_budgets(service) for each in labels)
        if workload and workload.selector and 1 < least < workload.replicas and not covered:
            selector = workload.selector.model_dump(by_alias=True, exclude_defaults=True)
            bodies.append(objects.disruption_budget(service.meta, name, least, selector))
        if spec.template is None:
            continue
        serving = None
        indexes = [i.index for i in sorted(plan.instances, key=lambda i: i.role != "primary") if i.microservice == name]
        indexes += [u.index for u in plan.unpinned if u.microservice == name]
        if service.spec.backups.mode == "Standby" and spec.replicas == 1:
            serving = switches.get(name, service.serving(name))
            if serving not in indexes and (name, serving) not in service.deployments:
                ready = {pod.instance for pod in service.pods.get(name, ()) if service.is_ready(pod)}
                serving = min(indexes, key=lambda index: index not in ready, default=0)
        if body := objects.service(service.meta, spec, serving):
            body["spec"] |= {"trafficDistribution": localities[name]} if name in localities else {}
            bodies.append(body)
        # Pods that share a volume cannot leave one by one.
        if len(indexes) > 1 and not covered and not service.is_tied(name):
            bodies.append(objects.disruption_budget(service.meta, name, least))
    return bodies


def planned_objects(service: ServiceState) -> list[Json]:
    """All that the operator would make for a plan."""
    bodies = []
    for instance in service.plan.instances:
        if (spec := service.spec.by_name[instance.microservice]).template is not None:
            written = Written(spec.revision, instance.node, spec.template)
            bodies.append(objects.deployment(service.meta, spec.name, instance.index, written, service.graph.nodes))
    localities, _ = distributions(service, list(map(tuple, service.placement(service.plan).placement.hosts)))
    return bodies + _desired(service, {}, localities) if service.plan.instances else []


def services_and_budgets(service: ServiceState, switches: Mapping[str, int], localities: Mapping[str, str]) -> Changes:
    changes, snapshot, wanted = Changes(), service.snapshot, _desired(service, switches, localities)
    for kind, existing in (("Service", snapshot.services), ("PodDisruptionBudget", snapshot.disruption_budgets)):
        bodies = {(service.meta.namespace, b["metadata"]["name"]): b for b in wanted if b["kind"] == kind}
        _converge(kind, bodies, existing, service, changes)
    for name in (each["metadata"]["labels"][names.MICROSERVICE] for each in wanted if each["kind"] != "Service"):
        ready = [pod for pod in service.pods.get(name, ()) if service.is_ready(pod)]
        homeless = any(each.microservice == name for each in service.plan.unpinned)
        drained = [pod.node for pod in ready if service.graph.nodes[pod.node].cordoned]
        if homeless and drained and len(ready) <= service.microservice(name).min_available:
            held = f"PodDisruptionBudget {service.meta.name}-{name} holds a drain of {drained[0]}"
            changes.warn(
                Reason.DRAIN_HELD,
                f"{held}: its instance cannot be spared, and no node has room for another; add a node",
            )
    return changes


def _converge(
    kind: str, bodies: Mapping[Key, Json], existing: Mapping[Key, PlainRecord], service: ServiceState, changes: Changes
) -> None:
    uid = service.meta.uid
    for key, body in bodies.items():
        if (live := existing.get(key)) is None:
            changes.actions.append(Write(body))
        elif owner_uid(live.meta) != uid:
            changes.conflicts.append(f"{kind} {key[1]}")
        elif not live.meta.deletion_timestamp:
            spec = (
                _service_spec(live.spec, body["spec"], service.spec.by_name[key[1]])
                if kind == "Service"
                else body["spec"]
            )
            if spec != live.spec or not has_labels(live.meta.labels, body["metadata"]["labels"]):
                changes.actions.append(Write(over(live.meta, body | {"spec": spec})))
    for key, live in existing.items():
        if key not in bodies and not live.meta.deletion_timestamp and owner_uid(live.meta) == uid:
            changes.actions.append(Delete(kind, live.meta))


def _service_spec(live: Json, ours: Json, spec: MicroserviceSpec) -> Json:
    """The selector and the ports are ours. The type, node ports and an appProtocol that we do not set are the user's.

    A port that an earlier release named after its protocol keeps that name, which an Ingress may refer to.
    """
    existing = {(port["port"], port["protocol"]): port for port in live.get("ports", [])}
    named = {(port.port, port.protocol) for port in spec.ports or () if port.name}
    ports = []
    for port in ours["ports"]:
        number, protocol = key = port["port"], port["protocol"]
        was: Json = existing.get(key) or next((p for p in existing.values() if p.get("name") == port["name"]), {})
        ports.append({field: was[field] for field in ("nodePort", "appProtocol") if field in was} | port)
        if was.get("name") == f"{protocol.lower()}-{number}" and key not in named:
            ports[-1]["name"] = was["name"]
    return live | {"selector": ours["selector"], "ports": ports}
