"""The instances that a service should have, as its stored plan and its pods show them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from itertools import count

from reliplace.api.status import Instance, Unsteered
from reliplace.cluster import edits
from reliplace.cluster.edits import Written
from reliplace.cluster.pods import PodRecord
from reliplace.model import Placement
from reliplace.planning.plans import NumberedPlacement, Plan
from reliplace.planning.policy import Policy
from reliplace.planning.state import ServiceState

_TO_FINISH_A_MOVE = timedelta(minutes=1)


@dataclass(eq=False)
class InstanceState:
    m: int
    index: int
    node: int | None
    """None once it is known that it needs a new one."""
    pods: list[PodRecord] = field(default_factory=list)
    """Its pods that are not on their way out."""
    retry_after: datetime | None = None
    """Set while it is left to the scheduler, which refused its planned node."""
    unsteered: Unsteered | None = None
    since: datetime | None = None
    follows_pod: bool = False
    """Its pod is not to be moved, whatever has become of the node's labels and taints."""


def layout_of(service: ServiceState, instances: Iterable[InstanceState]) -> list[list[int]]:
    layout = [list(each.standing or ()) for each in service.model.microservices]
    for each in instances:
        if each.node is not None:
            layout[each.m].append(each.node)
    return layout


def missed_its_place(pod: PodRecord, vacant: Instance) -> bool:
    """It was scheduled elsewhere although this place was planned. Otherwise the plan has left it behind."""
    return bool(pod.scheduled and vacant.since and pod.scheduled > vacant.since)


def refusal_due(pod: PodRecord, policy: Policy) -> datetime | None:
    """When a pin that the scheduler refuses is given up. While it makes room for the pod, it is not refusing."""
    if pod.pinned_to and pod.unschedulable_since and not (pod.nominated or pod.terminating):
        return pod.unschedulable_since + timedelta(seconds=policy.pending_timeout)
    return None


def owned_instances(service: ServiceState, name: str, policy: Policy, now: datetime) -> list[InstanceState]:
    """The best claim to be primary first."""
    m, serving, revision = service.spec.position[name], service.serving(name), service.spec.by_name[name].revision
    microservice, found = service.model.microservices[m], []
    for planned in sorted(
        service.plan.of_microservice(name), key=lambda i: (i.role != "primary", i.index != serving, i.index)
    ):
        pods = service.staying(name, planned.index)
        found.append(each := InstanceState(m, planned.index, service.graph.vertex_of(planned.node), pods))
        _follow_unsteered(service, each, planned)
        if any(pod.pinned_to == planned.node and (due := refusal_due(pod, policy)) and due <= now for pod in pods):
            homes = _live_nodes(service, [pod for pod in pods if service.is_ready(pod) and pod.revision == revision])
            if homes and microservice.allows(homes[0]):
                each.node, each.unsteered = homes[0], "Refused"
            elif each.node is not None and service.others.room_for(microservice)[each.node]:
                # Had we seen why for ourselves, another node would be planned instead.
                each.node, each.retry_after = None, now + timedelta(seconds=policy.cooldown)
    for unpinned in (each for each in service.plan.unpinned if each.microservice == name):
        pods = service.staying(name, unpinned.index)
        # Wherever the scheduler found room for it becomes its place, or else where its old pod is ready again.
        homes = _live_nodes(service, [pod for pod in pods if not pod.pinned_to])
        homes += _live_nodes(service, [pod for pod in pods if service.is_ready(pod) and pod.revision == revision])
        found.append(each := InstanceState(m, unpinned.index, homes[0] if homes else None, pods))
        stuck = any(pod.unschedulable_since and not pod.pinned_to and pod.revision == revision for pod in pods)
        if unpinned.retry_after and homes:
            each.unsteered = "Refused"
        elif unpinned.retry_after and (stuck or unpinned.retry_after > now):
            each.retry_after = unpinned.retry_after
    return found


def _follow_unsteered(service: ServiceState, each: InstanceState, planned: Instance) -> None:
    if (deployment := service.deployments.get((planned.microservice, planned.index))) is None:
        return
    has = Written.in_(deployment)
    homes = _live_nodes(service, [pod for pod in each.pods if pod.pinned_to == has.node])
    if edits.scaler_of(deployment, service.snapshot.autoscalers):
        each.unsteered = "Scaled"
    elif has.revision != service.spec.by_name[planned.microservice].revision:
        return
    elif planned.unsteered in ("Refused", "Drifted"):
        each.unsteered, homes = planned.unsteered, _live_nodes(service, each.pods)
    elif has.preferred and has.node == planned.node and homes and each.node not in homes:
        each.unsteered = "Drifted"
    if each.unsteered and homes:
        each.node, each.follows_pod = each.node if each.node in homes else homes[0], True


def _live_nodes(service: ServiceState, pods: list[PodRecord]) -> list[int]:
    return [service.graph.topology.index[pod.node] for pod in pods if service.graph.nodes.is_ready(pod.node)]


def adopted_instances(
    service: ServiceState, name: str, policy: Policy, now: datetime, settle: bool
) -> list[InstanceState]:
    """Its pods are interchangeable, so they are matched by node. The plan follows those that cannot follow it.

    With `settle`, that includes every pod that missed its place.
    """
    m, graph, tied, found = service.spec.position[name], service.graph, service.is_tied(name), []
    pods = [pod for pod in service.staying(name) if pod.home in graph.nodes]
    vacant: dict[InstanceState, Instance | None] = {}
    for instance in service.plan.of_microservice(name):
        found.append(each := InstanceState(m, instance.index, graph.vertex_of(instance.node), since=instance.since))
        if here := next((pod for pod in pods if pod.home == instance.node), None):
            pods.remove(here)
            each.pods, each.follows_pod = [here], tied and graph.nodes.is_ready(here.node)
        else:
            vacant[each] = instance
    indexes = [each.index for each in service.plan.unpinned if each.microservice == name]
    if tied:
        first_unused = max([*indexes, *(each.index for each in found)], default=-1) + 1
        indexes += range(first_unused, first_unused + len(pods) - len(vacant) - len(indexes))
    vacant |= {InstanceState(m, index, None): None for index in indexes}
    found += [each for each, instance in vacant.items() if instance is None]

    whole, workload, cooldown = service.is_whole(name), service.workloads[name], timedelta(seconds=policy.cooldown)
    evictions = [move for move in service.record.status.moves if move.cause == "planned" and move.workload]

    def stays(pod: PodRecord, instance: Instance | None) -> bool:
        back_since = graph.nodes[pod.node].ready_since
        if tied or instance is None:
            return tied or whole
        if back_since and instance.since and pod.scheduled and pod.scheduled <= instance.since <= back_since:
            return True  # The plan gave its node up, but the node came back.
        if not (whole and pod.scheduled and missed_its_place(pod, instance)):
            return False
        # It replaces one that was evicted for missing its place. The pods of a later rollout have other names.
        stem = f"pod {pod.name}".rpartition("-")[0]
        missed_twice = any(
            move.subject.rpartition("-")[0] == stem and move.time <= pod.scheduled <= move.time + cooldown
            for move in evictions
        )
        movable = (
            workload.replicas > service.microservice(name).min_available
            and policy.steers_pods
            and policy.pin == "required"
        )
        return settle or missed_twice or not movable or now > pod.scheduled + max(cooldown, _TO_FINISH_A_MOVE)

    for each, planned in vacant.items():
        if pod := next((pod for pod in pods if graph.nodes.is_ready(pod.node) and stays(pod, planned)), None):
            pods.remove(pod)
            each.node, each.pods, each.follows_pod = graph.vertex_of(pod.node), [pod], tied
    return found


def numbered(service: ServiceState, placement: Placement, before: Sequence[InstanceState], now: datetime) -> Plan:
    """An instance that stays keeps its index, and one that moves takes its index along."""
    indexes = []
    for m, nodes in enumerate(placement.layout):
        own = [each for each in before if each.m == m]
        taken = {each.index for each in own}
        staying = {}
        for position, node in enumerate(nodes):
            if same := next((each for each in own if each.node == node), None):
                own.remove(same)
                staying[position] = same.index
        movers = [each.index for each in own if not each.retry_after]
        unused = (index for index in count() if index not in taken)
        indexes.append(
            [staying[i] if i in staying else movers.pop(0) if movers else next(unused) for i in range(len(nodes))]
        )
    plan = NumberedPlacement(service.graph.topology, placement, indexes).plan()
    known, instances = {(service.model.name_of(each.m), each.index): each for each in before}, []
    for instance in plan.instances:
        was = known.get((instance.microservice, instance.index))
        if was and was.node == service.graph.vertex_of(instance.node):
            notes = {"unsteered": was.unsteered, "since": was.since}
        else:
            scaled, adopted = was and was.unsteered == "Scaled", instance.microservice in service.workloads
            notes = {"unsteered": "Scaled" if scaled else None, "since": now if adopted else None}
        instances.append(instance.model_copy(update=notes))
    return replace(plan, instances=instances)
