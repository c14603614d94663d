"""Which instances of a stored plan can stay where they are."""

from collections import Counter
from dataclasses import dataclass, field
from datetime import datetime, timedelta

from reliplace.controller.policy import Policy
from reliplace.controller.rollout import fits_beside_itself, revision_in
from reliplace.controller.traffic import serving_index
from reliplace.controller.world import Tenant, World
from reliplace.manifests import objects
from reliplace.manifests.records import PodRecord
from reliplace.model.service import ENTRY
from reliplace.placement.draft import Draft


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


def survey_seats(world: World, tenant: Tenant, policy: Policy, now: datetime) -> list[Seat]:
    """The plan's instances that the spec still pays for, each microservice's best claim to primary first.

    The tenant must be lifted from the world.
    """
    seats = _within_budget(tenant, _stored(world, tenant, policy, now))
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
                if (allowed is None or allowed[seat.node]) and (running or draft.candidates(seat.m)[seat.node]):
                    draft.seat(seat.m, seat.node)
                else:
                    seat.node = None
        count = Counter(seat.m for seat in seats)
        for seat in seats:
            if count[seat.m] == 1 and _cannot_update_in_place(world, tenant, seat):
                seat.node = None
    _drop_stranded(world, tenant, seats)
    return seats


def _stored(world: World, tenant: Tenant, policy: Policy, now: datetime) -> list[Seat]:
    seats = []
    for m, spec in enumerate(tenant.spec.by_name.values()):
        seats += _adopted(world, tenant, m) if spec.workload_ref else _owned(world, tenant, m, policy, now)
    return seats


def _owned(world: World, tenant: Tenant, m: int, policy: Policy, now: datetime) -> list[Seat]:
    name, seats = tenant.service.name_of(m), []
    pods = [pod for pod in tenant.pods.get(name, ()) if not pod.terminating]
    serving = serving_index(world.snapshot, tenant.meta, name)
    instances = [instance for instance in tenant.plan.instances if instance.microservice == name]
    for instance in sorted(instances, key=lambda i: (i.role != "primary", i.index != serving, i.index)):
        seat = Seat(
            m, instance.index, world.vertex_of(instance.node), [pod for pod in pods if pod.instance == instance.index]
        )
        refusals = [pod.unschedulable_since for pod in seat.pods if pod.pinned_to == instance.node]
        if any(since and (now - since).total_seconds() > policy.pending_timeout for since in refusals):
            seat.node, seat.retry_after = None, now + timedelta(seconds=policy.cooldown)
        seats.append(seat)
    for unpinned in tenant.plan.unpinned:
        if unpinned.microservice == name:
            own = [pod for pod in pods if pod.instance == unpinned.index]
            # Wherever the scheduler found room for it becomes its place.
            found = next((world.vertex_of(pod.node) for pod in own if pod.node and not pod.pinned_to), None)
            waiting = found is None and unpinned.retry_after is not None and unpinned.retry_after > now
            seats.append(Seat(m, unpinned.index, found, own, unpinned.retry_after if waiting else None))
    return seats


def _adopted(world: World, tenant: Tenant, m: int) -> list[Seat]:
    """Its pods are interchangeable, so they are matched by node. The plan follows those that cannot follow it."""
    name, seats = tenant.service.name_of(m), []
    strays = [pod for pod in tenant.pods.get(name, ()) if world.vertex_of(pod.node) is not None and not pod.terminating]
    for instance in tenant.plan.instances:
        if instance.microservice == name:
            here = [pod for pod in strays if pod.node == instance.node][:1]
            strays = [pod for pod in strays if pod not in here]
            seats.append(Seat(m, instance.index, world.vertex_of(instance.node), here))
    seats += [Seat(m, each.index, None) for each in tenant.plan.unpinned if each.microservice == name]
    if name in tenant.tied:
        first_unused = max((seat.index for seat in seats), default=-1) + 1
        seats += [Seat(m, first_unused + i, None) for i in range(len(strays) - sum(not seat.pods for seat in seats))]
        for seat, pod in zip([seat for seat in seats if not seat.pods], strays, strict=False):
            seat.node, seat.pods = world.vertex_of(pod.node), [pod]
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
    outdated = revision_in(deployment) != objects.revision_of(template)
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
