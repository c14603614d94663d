"""Which instances of a stored plan can stay where they are."""

from collections import Counter
from datetime import datetime

from reliplace.api.kubernetes import PodSpec
from reliplace.cluster.edits import Written
from reliplace.model import ENTRY, Network, Service
from reliplace.model.rules import is_kept
from reliplace.planning.policy import Policy
from reliplace.planning.replanning.instances import InstanceState, adopted_instances, layout_of, owned_instances
from reliplace.planning.state import ServiceState


def surveyed(service: ServiceState, policy: Policy, now: datetime, settle: bool = False) -> list[InstanceState]:
    """The instances that the spec still pays for. Those that cannot stay have no node."""
    found = []
    for name in (each.name for each in service.model.microservices if each.standing is None):
        adopted = name in service.workloads
        found += (
            adopted_instances(service, name, policy, now, settle)
            if adopted
            else owned_instances(service, name, policy, now)
        )
    found, network = _within_budget(service.model, found), service.network()
    # What already runs has its room, whatever has been promised to others on paper.
    running = {each for each in found if _runs_there(service, each)}
    for each in sorted(found, key=lambda each: each not in running):
        microservice = service.model.microservices[each.m]
        if each.node is not None:
            fits = microservice.allows(each.node) and (each in running or network.room_for(microservice)[each.node])
            if fits or each.follows_pod:
                network.charge(each.node, microservice.cpu, microservice.resources)
            else:
                each.node = None
    _keep_rules(service, found, [e for e in found if e.follows_pod or (e in running and not _is_outdated(service, e))])
    sizes = Counter(each.m for each in found)
    for each in found:
        if sizes[each.m] <= service.model.microservices[each.m].min_available and _cannot_update_in_place(
            service, network, each
        ):
            each.node = None
    _drop_stranded(service, found)
    return found


def fits_beside_itself(model: Service, network: Network, m: int, node: int) -> bool:
    """Whether a node has room for a second pod of an instance that it already holds."""
    repels_itself = any(r.first == r.second == m and r.groups[node] >= 0 for r in model.separations)
    return not repels_itself and bool(network.room_for(model.microservices[m])[node])


def _runs_there(service: ServiceState, each: InstanceState) -> bool:
    planned = service.model.microservices[each.m]
    return any(
        service.graph.vertex_of(pod.node or pod.nominated) == each.node
        and pod.cpu >= planned.cpu
        and all(pod.resources.get(r, 0) >= n for r, n in planned.resources.items())
        for pod in each.pods
    )


def _keep_rules(service: ServiceState, found: list[InstanceState], fixed: list[InstanceState]) -> None:
    """Give up places that would break a rule if a pod were put there now, the last first."""
    for rule in service.model.all_rules:
        for each in reversed(found):
            if each.m in rule.members and each.node is not None and each not in fixed:
                layout = layout_of(service, found)
                if is_kept(rule, layout, layout_of(service, fixed)):
                    break
                if not is_kept(rule, layout, layout_of(service, (other for other in found if other is not each))):
                    each.node = None


def _is_outdated(service: ServiceState, each: InstanceState) -> bool:
    """Its pod is about to be replaced by one with other constraints."""

    def keys(spec: PodSpec) -> list[str]:
        terms = (*spec.hard_spread, *spec.affinity.pod_anti_affinity.required, *spec.affinity.pod_affinity.required)
        return [term.topology_key for term in terms]

    return any(keys(pod.spec) != keys(service.templates[service.model.name_of(each.m)].spec) for pod in each.pods)


def _within_budget(model: Service, found: list[InstanceState]) -> list[InstanceState]:
    """A lowered budget takes homeless backups first, then the least needed."""
    rank: Counter[int] = Counter()
    paid_for: set[InstanceState] = set()
    backups: dict[InstanceState, tuple[bool, bool, int, float]] = {}
    for each in sorted(found, key=lambda each: each.node is None):
        microservice = model.microservices[each.m]
        if rank[each.m] < microservice.due:
            paid_for.add(each)
        elif microservice.replicas is None:
            backups[each] = (each.node is None, each.m not in model.required, rank[each.m], microservice.reliability)
        rank[each.m] += 1
    paid_for.update(sorted(backups, key=backups.__getitem__)[: model.backup_budget])
    return [each for each in found if each in paid_for]


def _cannot_update_in_place(service: ServiceState, network: Network, each: InstanceState) -> bool:
    """One that cannot be spared needs its new pod beside the old one. On a full node, that means another node."""
    name = service.model.name_of(each.m)
    spec, deployment = service.spec.by_name[name], service.deployments.get((name, each.index))
    if each.node is None or spec.template is None or deployment is None:
        return False
    running = any(service.is_ready(pod) and service.graph.vertex_of(pod.node) == each.node for pod in each.pods)
    outdated = Written.in_(deployment).revision != spec.revision and not service.is_tied(name)
    return running and outdated and not fits_beside_itself(service.model, network, each.m, each.node)


def _drop_stranded(service: ServiceState, found: list[InstanceState]) -> None:
    """After a partition, the instances cut off from what they call move, and not the rest towards them."""
    island = service.graph.topology.island
    sides: dict[int, list[InstanceState]] = {}
    for each in found:
        if each.node is not None:
            sides.setdefault(island[each.node], []).append(each)
    entries = {island.get(node) for node in service.model.entry_nodes}
    calls = [call for call in service.model.calls if call.caller != ENTRY]
    for side in sorted(sides, key=lambda side: (side not in entries, -len(sides[side]), side))[1:]:
        inside = {each.m for each in sides[side]}
        if any((call.caller in inside) != (call.callee in inside) for call in calls):
            for each in sides[side]:
                each.node = None
