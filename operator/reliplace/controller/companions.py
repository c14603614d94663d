"""A service's Services and PodDisruptionBudgets: which should exist, and the writes that make it so."""

from collections import Counter
from collections.abc import Mapping

from reliplace.controller.changes import Changes, Delete, Write, over
from reliplace.controller.traffic import serving_index
from reliplace.controller.world import Tenant, World
from reliplace.manifests import objects
from reliplace.manifests.core import has_labels
from reliplace.manifests.errors import Json
from reliplace.manifests.records import Key, PlainRecord, owner_uid


def desired(world: World, tenant: Tenant, switches: Mapping[str, int]) -> list[Json]:
    """A Standby Service stays with the instance that it has, as long as that one exists."""
    bodies = []
    plan = tenant.plan
    count = Counter([i.microservice for i in plan.instances] + [u.microservice for u in plan.unpinned])
    for name, spec in tenant.spec.by_name.items():
        if spec.template is None:
            continue
        serving = None
        if tenant.spec.backups.mode == "Standby":
            serving = switches.get(name, serving_index(world.snapshot, tenant.meta, name))
            indexes = [
                i.index for i in sorted(plan.instances, key=lambda i: i.role != "primary") if i.microservice == name
            ]
            indexes += [u.index for u in plan.unpinned if u.microservice == name]
            if serving not in indexes and (name, serving) not in tenant.deployments:
                ready = {pod.instance for pod in tenant.pods.get(name, ()) if world.is_ready(pod)}
                serving = min(indexes, key=lambda index: index not in ready, default=0)
        if service := objects.service(tenant.meta, spec, serving):
            bodies.append(service)
        if count[name] > 1:
            bodies.append(objects.disruption_budget(tenant.meta, name))
    return bodies


def converge(world: World, tenant: Tenant, changes: Changes) -> None:
    wanted = desired(world, tenant, changes.switches)
    snapshot = world.snapshot
    for kind, existing in (("Service", snapshot.services), ("PodDisruptionBudget", snapshot.disruption_budgets)):
        bodies = {(tenant.meta.namespace, b["metadata"]["name"]): b for b in wanted if b["kind"] == kind}
        _converge(kind, bodies, existing, tenant.meta.uid, changes)


def _converge(
    kind: str, bodies: Mapping[Key, Json], existing: Mapping[Key, PlainRecord], uid: str, changes: Changes
) -> None:
    for key, body in bodies.items():
        if (live := existing.get(key)) is None:
            changes.actions.append(Write(body))
        elif owner_uid(live.meta) != uid:
            changes.conflicts.append(f"{kind} {key[1]}")
        elif not live.meta.deletion_timestamp:
            spec = _service_spec(live.spec, body["spec"]) if kind == "Service" else body["spec"]
            if spec != live.spec or not has_labels(live.meta.labels, body["metadata"]["labels"]):
                changes.actions.append(Write(over(live.meta, body | {"spec": spec})))
    for key, live in existing.items():
        if key not in bodies and not live.meta.deletion_timestamp and owner_uid(live.meta) == uid:
            changes.actions.append(Delete(kind, live.meta))


def _service_spec(live: Json, ours: Json) -> Json:
    """The selector and the ports are ours. How the Service is exposed, its type and node ports, is the user's."""
    node_ports = {
        port.get("name"): {"nodePort": port["nodePort"]} for port in live.get("ports", []) if "nodePort" in port
    }
    return live | ours | {"ports": [port | node_ports.get(port["name"], {}) for port in ours["ports"]]}
