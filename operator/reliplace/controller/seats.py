"""Which instances of a stored plan can stay where they are."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime, timedelta

from reliplace.controller.disruption import scaler_of
from reliplace.controller.policy import Policy
from reliplace.controller.rollout import fits_beside_itself
from reliplace.controller.traffic import serving_index
from reliplace.controller.world import Tenant, World
from reliplace.manifests.core import PodSpec
from reliplace.manifests.edits import Written
from reliplace.manifests.pods import PodRecord
from reliplace.manifests.status import Instance, Unsteered
from reliplace.model.service import ENTRY
from reliplace.placement.draft import Draft

_TO_FINISH_A_MOVE = timedelta(minutes=1)


@dataclass(eq=False)
class Seat:
    """An instance that the service should have, and what is known of it."""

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


def survey_seats(world: World, tenant: Tenant, policy: Policy, now: datetime, settle: bool = False) -> list[Seat]:
    """The plan's instances that the spec still pays for, each microservice's best claim to primary first.

    The tenant must be lifted from the world. With `settle`, adopted pods that missed their places keep those they got.
    """
    seats = _within_budget(tenant, _stored(world, tenant, policy, now, settle))
    microservices = tenant.service.microservices

    def runs_there(seat: Seat) -> bool:
        planned = microservices[seat.m]
        return any(
            node == seat.node and cpu >= planned.cpu and all(has.get(r, 0) >= n for r, n in planned.resources.items())
            for node, cpu, has in world.load_of(seat.pods)
        )

    with Draft(world.network, tenant.service) as draft:
        # What already runs has its room, whatever has been promised to others on paper.
        for running, seat in sorted(((runs_there(seat), seat) for seat in seats), key=lambda each: not each[0]):
            if seat.node is not None:
                allowed = microservices[seat.m].allowed
                fits = (allowed is None or allowed[seat.node]) and (running or _has_room(draft, seat.m, seat.node))
                if fits or seat.follows_pod:
                    draft.seat(seat.m, seat.node)
                else:
                    seat.node = None
        _keep_rules(tenant, seats, runs_there)
        count = Counter(seat.m for seat in seats)
        for seat in seats:
            if count[seat.m] == 1 and _cannot_update_in_place(world, tenant, seat):
                seat.node = None
    _drop_stranded(world, tenant, seats)
    return seats


def is_whole(world: World, tenant: Tenant, name: str) -> bool:
    """An adopted workload has exactly its replicas, all ready and of one revision."""
    pods = [pod for pod in tenant.pods.get(name, ()) if not pod.terminating]
    same = len({pod.template_hash for pod in pods}) <= 1
    return same and sum(map(world.is_ready, pods)) == len(pods) == tenant.workloads[name].replicas


def missed_its_place(pod: PodRecord, vacant: Instance) -> bool:
    """It was scheduled elsewhere although this place was planned. Otherwise the plan has left it behind."""
    return bool(pod.scheduled and vacant.since and pod.scheduled > vacant.since)


def refusal_due(pod: PodRecord, policy: Policy) -> datetime | None:
    """When a pin that the scheduler refuses is given up. While it makes room for the pod, it is not refusing."""
    if pod.pinned_to and pod.unschedulable_since and not (pod.nominated or pod.terminating):
        return pod.unschedulable_since + timedelta(seconds=policy.pending_timeout)
    return None


def _has_room(draft: Draft, m: int, node: int) -> bool:
    return bool(draft.network.room_for(draft.service.microservices[m])[node])


def _keep_rules(tenant: Tenant, seats: list[Seat], runs_there: Callable[[Seat], bool]) -> None:
    """Give up places that would break a rule if a pod were put there now, the last first."""

    def layout(chosen: list[Seat]) -> list[list[int]]:
        return [[s.node for s in chosen if s.m == m and s.node is not None] for m in range(len(tenant.templates))]

    if not (rules := tenant.service.all_rules):
        return
    fixed = [seat for seat in seats if seat.follows_pod or (runs_there(seat) and not _is_outdated(tenant, seat))]
    for rule in rules:
        for seat in reversed(seats):
            if seat.m in rule.members and seat.node is not None and seat not in fixed:
                if rule.is_kept_by(layout(seats), layout(fixed)):
                    break
                if not rule.is_kept_by(layout(seats), layout([other for other in seats if other is not seat])):
                    seat.node = None


def _is_outdated(tenant: Tenant, seat: Seat) -> bool:
    """Its pod is about to be replaced by one with other constraints."""
    template = tenant.templates[tenant.service.name_of(seat.m)].spec

    def keys(spec: PodSpec) -> list[str]:
        terms = (*spec.hard_spread, *spec.affinity.pod_anti_affinity.required, *spec.affinity.pod_affinity.required)
        return [term.topology_key for term in terms]

    return any(keys(pod.spec) != keys(template) for pod in seat.pods)


def _stored(world: World, tenant: Tenant, policy: Policy, now: datetime, settle: bool) -> list[Seat]:
    seats = []
    for m, name in enumerate(tenant.spec.by_name):
        owned = name not in tenant.workloads
        seats += _owned(world, tenant, m, policy, now) if owned else _adopted(world, tenant, m, policy, now, settle)
    return seats


def _owned(world: World, tenant: Tenant, m: int, policy: Policy, now: datetime) -> list[Seat]:
    name, seats = tenant.service.name_of(m), []
    pods = [pod for pod in tenant.pods.get(name, ()) if not pod.terminating]
    serving, revision = serving_index(world.snapshot, tenant.meta, name), tenant.spec.by_name[name].revision
    instances = [instance for instance in tenant.plan.instances if instance.microservice == name]
    for instance in sorted(instances, key=lambda i: (i.role != "primary", i.index != serving, i.index)):
        own = [pod for pod in pods if pod.instance == instance.index]
        seats.append(_owned_seat(world, tenant, Seat(m, instance.index, world.vertex_of(instance.node), own), instance))
        if any(pod.pinned_to == instance.node and (due := refusal_due(pod, policy)) and due <= now for pod in own):
            allowed = tenant.service.microservices[m].allowed
            homes = [world.topology.index[pod.node] for pod in own if world.is_ready(pod) and pod.revision == revision]
            if homes and (allowed is None or allowed[homes[0]]):
                seats[-1].node, seats[-1].unsteered = homes[0], "Refused"
            elif _may_have_room(world, tenant, seats[-1]):
                seats[-1].node, seats[-1].retry_after = None, now + timedelta(seconds=policy.cooldown)
    for unpinned in tenant.plan.unpinned:
        if unpinned.microservice == name:
            own = [pod for pod in pods if pod.instance == unpinned.index]
            # Wherever the scheduler found room for it becomes its place, or else where its old pod is ready again.
            homes = _live_nodes(world, [pod for pod in own if not pod.pinned_to])
            homes += _live_nodes(world, [pod for pod in own if world.is_ready(pod) and pod.revision == revision])
            seat = Seat(m, unpinned.index, homes[0] if homes else None, own)
            stuck = any(pod.unschedulable_since and not pod.pinned_to and pod.revision == revision for pod in own)
            if unpinned.retry_after and homes:
                seat.unsteered = "Refused"
            elif unpinned.retry_after and (stuck or unpinned.retry_after > now):
                seat.retry_after = unpinned.retry_after
            seats.append(seat)
    return seats


def _may_have_room(world: World, tenant: Tenant, seat: Seat) -> bool:
    """If we can see for ourselves why the scheduler refuses a node, another is planned instead."""
    return seat.node is not None and bool(world.network.room_for(tenant.service.microservices[seat.m])[seat.node])


def _owned_seat(world: World, tenant: Tenant, seat: Seat, instance: Instance) -> Seat:
    """Where we do not steer an instance's pod, the seat goes with it."""
    if (deployment := tenant.deployments.get((instance.microservice, instance.index))) is None:
        return seat
    has = Written.in_(deployment)
    homes = _live_nodes(world, [pod for pod in seat.pods if pod.pinned_to == has.node])
    if scaler_of(world, deployment):
        seat.unsteered = "Scaled"
    elif has.revision != tenant.spec.by_name[instance.microservice].revision:
        return seat
    elif instance.unsteered in ("Refused", "Drifted"):
        seat.unsteered, homes = instance.unsteered, _live_nodes(world, seat.pods)
    elif has.preferred and has.node == instance.node and homes and seat.node not in homes:
        seat.unsteered = "Drifted"
    if seat.unsteered and homes:
        seat.node, seat.follows_pod = seat.node if seat.node in homes else homes[0], True
    return seat


def _live_nodes(world: World, pods: list[PodRecord]) -> list[int]:
    nodes = world.cluster.nodes
    return [world.topology.index[pod.node] for pod in pods if pod.node in nodes and nodes[pod.node].ready]


def _adopted(world: World, tenant: Tenant, m: int, policy: Policy, now: datetime, settle: bool) -> list[Seat]:
    """Its pods are interchangeable, so they are matched by node. The plan follows those that cannot follow it."""
    name, seats = tenant.service.name_of(m), []
    pods = [pod for pod in tenant.pods.get(name, ()) if pod.home in world.cluster.nodes and not pod.terminating]
    vacant: dict[Seat, Instance | None] = {}
    for instance in (instance for instance in tenant.plan.instances if instance.microservice == name):
        seats.append(seat := Seat(m, instance.index, world.vertex_of(instance.node), since=instance.since))
        if here := next((pod for pod in pods if pod.home == instance.node), None):
            pods.remove(here)
            seat.pods, seat.follows_pod = [here], name in tenant.tied and bool(_live_nodes(world, [here]))
        else:
            vacant[seat] = instance
    indexes = [each.index for each in tenant.plan.unpinned if each.microservice == name]
    if name in tenant.tied:
        first_unused = max([*indexes, *(seat.index for seat in seats)], default=-1) + 1
        indexes += range(first_unused, first_unused + len(pods) - len(vacant) - len(indexes))
    vacant |= {Seat(m, index, None): None for index in indexes}
    seats += [seat for seat, instance in vacant.items() if instance is None]

    whole = is_whole(world, tenant, name)
    evictions = [move.time for move in tenant.record.status.moves if move.workload == tenant.workloads[name].meta.name]
    cooldown = timedelta(seconds=policy.cooldown)

    def stays(pod: PodRecord, instance: Instance | None) -> bool:
        back_since = world.cluster.nodes[pod.node].ready_since
        if name in tenant.tied or instance is None:
            return name in tenant.tied or whole
        if back_since and instance.since and pod.scheduled and pod.scheduled <= instance.since <= back_since:
            return True  # The plan gave its node up, but the node came back.
        if not (whole and pod.scheduled and missed_its_place(pod, instance)):
            return False
        missed_twice = any(time <= pod.scheduled <= time + cooldown for time in evictions)
        movable = tenant.workloads[name].replicas > 1 and policy.steers_pods and policy.pin == "required"
        return settle or missed_twice or not movable or now > pod.scheduled + max(cooldown, _TO_FINISH_A_MOVE)

    for seat, planned in vacant.items():
        if pod := next((pod for pod in pods if _live_nodes(world, [pod]) and stays(pod, planned)), None):
            pods.remove(pod)
            seat.node, seat.pods, seat.follows_pod = world.vertex_of(pod.node), [pod], name in tenant.tied
    return seats


def _within_budget(tenant: Tenant, seats: list[Seat]) -> list[Seat]:
    """A lowered budget takes homeless backups first, then the least needed."""
    service = tenant.service
    rank: Counter[int] = Counter()
    paid_for: list[Seat] = []
    backups: dict[Seat, tuple[bool, bool, int, float]] = {}
    for seat in sorted(seats, key=lambda seat: seat.node is None):
        microservice = service.microservices[seat.m]
        if rank[seat.m] < (microservice.replicas or 1):
            paid_for.append(seat)
        elif microservice.replicas is None:
            backups[seat] = (seat.node is None, seat.m not in service.required, rank[seat.m], microservice.reliability)
        rank[seat.m] += 1
    paid_for += sorted(backups, key=backups.__getitem__)[: service.backup_budget]
    return [seat for seat in seats if seat in paid_for]


def _cannot_update_in_place(world: World, tenant: Tenant, seat: Seat) -> bool:
    """A lone instance needs its new pod beside the old one. On a full node, that means another node."""
    name = tenant.service.name_of(seat.m)
    template, deployment = tenant.spec.by_name[name].template, tenant.deployments.get((name, seat.index))
    if seat.node is None or template is None or deployment is None:
        return False
    running = any(world.is_ready(pod) and world.topology.index[pod.node] == seat.node for pod in seat.pods)
    outdated = Written.in_(deployment).revision != tenant.spec.by_name[name].revision and name not in tenant.tied
    return running and outdated and not fits_beside_itself(world, tenant, seat.m, seat.node)


def _drop_stranded(world: World, tenant: Tenant, seats: list[Seat]) -> None:
    """After a partition, the instances cut off from what they call move, and not the rest towards them."""
    island = world.topology.island
    sides: dict[int, list[Seat]] = {}
    for seat in seats:
        if seat.node is not None:
            sides.setdefault(island[seat.node], []).append(seat)
    entries = {island.get(node) for node in tenant.service.entry_nodes}
    calls = [call for call in tenant.service.calls if call.caller != ENTRY]
    for side in sorted(sides, key=lambda side: (side not in entries, -len(sides[side]), side))[1:]:
        inside = {seat.m for seat in sides[side]}
        if any((call.caller in inside) != (call.callee in inside) for call in calls):
            for seat in sides[side]:
                seat.node = None
