"""A service's next plan: all of it when it is new, and after that only what must change."""

from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from functools import partial
from itertools import count

import numpy as np

from reliplace.controller.policy import Policy
from reliplace.controller.preemption import leave_to_scheduler, with_preemption
from reliplace.controller.seats import Seat, survey_seats
from reliplace.controller.world import Plan, Tenant, World
from reliplace.manifests import limits
from reliplace.manifests.cluster import Eligibility
from reliplace.manifests.plans import Labelled, is_booked
from reliplace.manifests.status import Unpinned
from reliplace.model.exact import CLOSE, assess
from reliplace.model.placement import Keep, Placement
from reliplace.model.rules import Together
from reliplace.model.service import ENTRY, Service
from reliplace.placement import UnplaceableError, place
from reliplace.placement.draft import Draft, lay_out
from reliplace.placement.srp import salvage

_AS_GOOD = 1.001


def placed(world: World, tenant: Tenant, service: Service, keep: Keep = (), near: Keep = ()) -> Placement:
    """What the tenant's algorithm makes of `service`, leaving nothing reserved. Raises UnplaceableError.

    If that uses a node that a pod would rather avoid, and the other nodes do as well, they are used instead.
    """
    network, spec = world.network, tenant.spec

    def attempt(service: Service) -> Placement:
        placement = place(network, service, spec.algorithm, refine=spec.refine, keep=keep, near=near)
        network.release(placement)
        return placement

    def down(placement: Placement) -> float:
        network.reserve(placement)
        try:
            return assess(network, placement, effort=CLOSE).down
        finally:
            network.release(placement)

    best, microservices = attempt(service), service.microservices
    new = [(microservices[m].favoured, v) for m, _, v in best.instances() if not (keep and v in keep[m])]
    if any(favoured is not None and not favoured[v] for favoured, v in new):
        choosy = [m if m.favoured is None else m.within(m.favoured) for m in microservices]
        with suppress(UnplaceableError):
            other = replace(attempt(replace(service, microservices=choosy)), service=service)
            if list(map(len, other.hosts)) == list(map(len, best.hosts)) and down(other) <= down(best) * _AS_GOOD:
                return other
    return best


def placed_by_priority(world: World, tenant: Tenant, service: Service, keep: Keep = ()) -> Placement:
    return with_preemption(world, tenant, service, keep, partial(placed, world, tenant))


def fresh_plan(world: World, tenant: Tenant) -> Plan:
    """A plan for a lifted tenant, as if it had none. Raises UnplaceableError."""
    return as_plan(world, placed_by_priority(world, tenant, tenant.service), [])


def resized(tenant: Tenant) -> dict[str, int]:
    """The adopted microservices that have appeared or changed size since the plan was made, with their old sizes."""
    if (seen := tenant.record.status.workloads) is None:
        return {}
    sizes = {each.microservice: each.replicas for each in seen}
    return {name: sizes.get(name, 0) for name, each in tenant.workloads.items() if sizes.get(name) != each.replicas}


def next_plan(world: World, tenant: Tenant, policy: Policy, now: datetime, settle: bool = False) -> Plan:
    """For a lifted tenant. Instances that nothing can take come back unpinned, with the reason."""
    seats = survey_seats(world, tenant, policy, now, settle)
    reopened = tenant.record.status.observed_generation != tenant.meta.generation or bool(resized(tenant))
    if not reopened and _still_holds(world, tenant, seats):
        return tenant.plan

    for seat in seats:  # A place that no pod has taken yet can be chosen again for nothing.
        if not seat.pods and tenant.service.name_of(seat.m) in resized(tenant):
            seat.node = None
    keep = kept(tenant, seats)
    service = _with_counts(tenant.service, seats, fixed=bool(seats) and not reopened)
    service = clear_of_own_pods(world, tenant, service, keep, staying=keep)
    reasons: dict[str, str] = {}
    # A pod that must move runs on until its replacement is ready, so its room is not free yet.
    with world.occupied_by(pod for seat in seats if seat.node is None for pod in seat.pods if world.is_ready(pod)):
        try:
            placement = placed_by_priority(world, tenant, service, keep)
        except UnplaceableError as error:
            reasons[error.microservice] = str(error)
            placement = _despite_failure(world, tenant, _with_counts(service, seats, fixed=True), seats)
        plan = as_plan(world, placement, seats, tenant, now)
        plan = replace(plan, unpinned=_homeless(world, tenant, placement, plan, seats, reasons))
        return leave_to_scheduler(world, tenant, plan, keep)


def kept(tenant: Tenant, seats: Sequence[Seat]) -> list[list[int]]:
    keep: list[list[int]] = [[] for _ in tenant.service.microservices]
    for seat in seats:
        if seat.node is not None:
            keep[seat.m].append(seat.node)
    return keep


def clear_of_own_pods(world: World, tenant: Tenant, service: Service, keep: Keep, staying: Keep) -> Service:
    """A pod that moves is there until its replacement is ready, so its anti-affinity bars its zone to that one.

    Every owned pod may move, unless it is on one of its microservice's `staying` nodes.
    """
    if not service.separations:
        return service
    homes = [
        [node for node, _, _ in world.load_of(tenant.pods.get(name, ()))] if spec.template is not None else []
        for name, spec in tenant.spec.by_name.items()
    ]
    microservices = list(service.microservices)
    for rule in service.separations:
        for m, other in {(rule.first, rule.second), (rule.second, rule.first)}:
            taken = rule.groups[[node for node in homes[other] if not (staying and node in staying[other])]]
            each, barred = microservices[m], np.isin(rule.groups, taken[taken >= 0])
            barred[[*homes[m], *keep[m]]] = False
            if each.allowed is not None:
                left = Eligibility(each.allowed, each.refusals).restricted(
                    ~barred, "anti-affinity to a pod that is leaving"
                )
                microservices[m] = replace(each, allowed=left.allowed, refusals=left.refusals)
    return replace(service, microservices=microservices)


def as_plan(
    world: World, placement: Placement, seats: Sequence[Seat], tenant: Tenant | None = None, now: datetime | None = None
) -> Plan:
    """Number the instances: one that stays keeps its index, and one that moves takes its index along."""
    indexes = []
    for m, nodes in enumerate(placement.layout):
        own = [seat for seat in seats if seat.m == m]
        taken = {seat.index for seat in own}
        staying = {}
        for position, node in enumerate(nodes):
            if seat := next((seat for seat in own if seat.node == node), None):
                own.remove(seat)
                staying[position] = seat.index
        movers = [seat.index for seat in own if not seat.retry_after]
        unused = (index for index in count() if index not in taken)
        indexes.append(
            [staying[i] if i in staying else movers.pop(0) if movers else next(unused) for i in range(len(nodes))]
        )
    labelled = Labelled(world.topology, placement, indexes)
    before = {(placement.service.name_of(seat.m), seat.index): seat for seat in seats}
    instances = []
    for instance in labelled.instances():
        seat = before.get((instance.microservice, instance.index))
        if seat and seat.node == world.topology.index[instance.node]:
            notes = {"unsteered": seat.unsteered, "since": seat.since}
        else:
            adopted = tenant and instance.microservice in tenant.workloads
            notes = {
                "unsteered": "Scaled" if seat and seat.unsteered == "Scaled" else None,
                "since": now if adopted else None,
            }
        instances.append(instance.model_copy(update=notes))
    return Plan(instances, labelled.routes(booked_only=True))


def _still_holds(world: World, tenant: Tenant, seats: Sequence[Seat]) -> bool:
    """Every instance is seated, and the stored routes are as good as the network allows."""
    service, network = tenant.service, world.network
    have = Counter(seat.m for seat in seats if seat.node is not None)
    now = {(service.name_of(seat.m), seat.index, seat.node, seat.unsteered) for seat in seats}
    stored = {(i.microservice, i.index, world.vertex_of(i.node), i.unsteered) for i in tenant.plan.instances}
    if tenant.plan.unpinned or now != stored or have.total() != len(stored):
        return False
    if any(have[m] < (each.replicas or 1) for m, each in enumerate(service.microservices)):
        return False
    router = world.router(tenant)
    with world.planned(tenant, tenant.plan) as labelled:
        placement, booked = labelled.placement, 0
        for c, call in enumerate(service.calls):
            routed = []
            for pair, a, b in placement.pairs(c):
                shared = placement.standby_end(pair) is not None
                if (route := placement.routes.get(pair)) is None:
                    if router.route(c, a, b, shared):
                        return False
                    continue
                routed.append(pair)
                if is_booked(service, pair, a, b):
                    booked += 1
                    in_time = min(path.latency for path in route) <= service.latency_allowance[c]
                    if not in_time or not router.has_room(route, 0, shared) or len(route) > network.topology.max_paths:
                        return False
            callers_reached = call.caller == ENTRY or len({i for _, i, _ in routed}) == have[call.caller]
            if not callers_reached or len({j for _, _, j in routed}) < have[call.callee]:
                return False
        return bool(tenant.plan.routes_omitted) or booked == len(tenant.plan.routes)


def _with_counts(service: Service, seats: Sequence[Seat], fixed: bool) -> Service:
    """With `fixed`, each microservice keeps its number of instances: a repair does not reopen the budget."""
    have = Counter(seat.m for seat in seats)
    waiting = Counter(seat.m for seat in seats if seat.retry_after)
    microservices = list(service.microservices)
    for m, each in enumerate(microservices):
        if fixed and each.replicas is None:
            each = replace(each, replicas=max(1, have[m]))
        if waiting[m] and each.allowed is not None:
            refusals = {"kube-scheduler refused its planned node": int(each.allowed.sum())}
            each = replace(each, allowed=np.zeros_like(each.allowed), refusals=refusals)
        microservices[m] = each
    return replace(service, microservices=microservices)


def _despite_failure(world: World, tenant: Tenant, service: Service, seats: Sequence[Seat]) -> Placement:
    keep = kept(tenant, seats)
    # What stays may be what stands in the way, as when a deadline was tightened. Then start afresh, around
    # the pods that run now, so that no replacement has to wait for room.
    if any(keep) and not any(seat.follows_pod or service.name_of(seat.m) in tenant.tied for seat in seats):
        running = (pod for seat in seats if seat.node is not None for pod in seat.pods)
        with world.occupied_by(running), suppress(UnplaceableError):
            return placed(world, tenant, service)
    if not tenant.plan.instances:  # A service is placed whole or not at all.
        return Placement.empty(service)
    placement = salvage(world.network, service, keep)
    world.network.release(placement)
    return placement


def _homeless(
    world: World, tenant: Tenant, placement: Placement, plan: Plan, seats: Sequence[Seat], reasons: Mapping[str, str]
) -> list[Unpinned]:
    service = tenant.service
    budget_left = service.backup_budget - Placement(service, placement.hosts).backups_used
    unpinned = []
    for m, (name, spec) in enumerate(tenant.spec.by_name.items()):
        numbered = {instance.index for instance in plan.instances if instance.microservice == name}
        left = [seat for seat in seats if seat.m == m and seat.index not in numbered]
        unused = (index for index in count() if index not in numbered | {seat.index for seat in seats if seat.m == m})
        while len(numbered) + len(left) < (service.microservices[m].replicas or 1):
            left.append(Seat(m, next(unused), None))
        for position, seat in enumerate(left, start=len(numbered)):
            budget_left -= position > 0 and spec.template is not None
            if position and spec.template is not None and budget_left < 0:
                break
            if seat.retry_after:
                reason = f"kube-scheduler refused the planned node of {name}/{seat.index}"
            elif not plan.instances:
                reason = next(iter(reasons.values()))
            else:
                reason = reasons.get(name) or _no_room(world, placement, m)
            unpinned.append(Unpinned(microservice=name, index=seat.index, reason=reason, retry_after=seat.retry_after))
    return unpinned


def _no_room(world: World, placement: Placement, m: int) -> str:
    with Draft(world.network, placement.service) as draft:
        lay_out(draft, placement.layout, placement.layout)
        return str(draft.failure(m))


def shortfalls(world: World, tenant: Tenant) -> list[tuple[str, str]]:
    """Reasons and messages for what a plan leaves out: backups that a rule bars, and replicas past a limit."""
    service, found = tenant.service, []
    hosts = [
        [
            world.topology.index[i.node]
            for i in tenant.plan.instances
            if i.microservice == name and i.node in world.cluster.nodes
        ]
        for name in tenant.spec.by_name
    ]
    spent = Placement(service, hosts).backups_used
    for rule in service.rules:
        for m in rule.members:
            each = service.microservices[m]
            if each.replicas is None and hosts[m] and service.backup_budget:
                closed = spent < service.backup_budget and not rule.open_to(m, hosts)[each.allowed].any()
                if closed or (isinstance(rule, Together) and len(set(hosts[m])) == 1):
                    found.append(("BackupsLimited", f"backups of {each.name} are limited: {rule.reason}"))
    for name, each in zip(tenant.spec.by_name, service.microservices, strict=True):
        if name in tenant.workloads and tenant.workloads[name].replicas > (each.replicas or 0):
            found.append(
                (
                    "TooManyReplicas",
                    f"only {each.replicas} pods of {name} are placed: the limit is {limits.INSTANCES} in all",
                )
            )
    return found
