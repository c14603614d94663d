"""A service's next plan: all of it when it is new, and after that only what must change."""

from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from functools import cache, partial
from itertools import count

import numpy as np

from reliplace.api.status import Unpinned
from reliplace.cluster.pods import PodRecord
from reliplace.cluster.scheduling.eligibility import Eligibility
from reliplace.model import ENTRY, Network, Service
from reliplace.model.placement import Keep, Placement
from reliplace.placement.draft import Draft, UnplaceableError, lay_out
from reliplace.planning.placing import placed, placed_by_priority, salvaged, with_preemptors_unpinned
from reliplace.planning.plans import Plan, is_booked
from reliplace.planning.policy import Policy
from reliplace.planning.replanning.instances import InstanceState, layout_of, numbered
from reliplace.planning.replanning.survey import surveyed
from reliplace.planning.state import ServiceState


def resized(service: ServiceState) -> dict[str, int]:
    """The adopted microservices that have appeared or changed size since the plan was made, with their old sizes."""
    if (seen := service.record.status.workloads) is None:
        return {}
    sizes = {each.microservice: each.replicas for each in seen}
    return {name: sizes.get(name, 0) for name, each in service.workloads.items() if sizes.get(name) != each.replicas}


def repaired_plan(service: ServiceState, policy: Policy, now: datetime, settle: bool = False) -> Plan:
    """The stored plan itself if it still holds. Instances that nothing can take come back unpinned, with the reason."""
    found, changed = surveyed(service, policy, now, settle), resized(service)
    reopened = service.record.status.observed_generation != service.meta.generation or bool(changed)
    if not reopened and _still_holds(service, found):
        return service.plan

    for each in found:  # A place that no pod has taken yet can be chosen again for nothing.
        if not each.pods and service.model.name_of(each.m) in changed:
            each.node = None
    keep = layout_of(service, found)
    model = _with_counts(service.model, found, fixed=bool(found) and not reopened)
    model = clear_of_own_pods(service, model, keep, staying=keep)
    # A pod that must move runs on until its replacement is ready, so its room is not free yet.
    leaving = [pod for each in found if each.node is None for pod in each.pods if service.is_ready(pod)]
    reasons: dict[str, str] = {}
    try:
        placement = placed_by_priority(service, model, keep, leaving)
    except UnplaceableError as error:
        reasons[error.microservice] = str(error)
        placement = _despite_failure(service, _with_counts(model, found, fixed=True), found, leaving)
    plan = numbered(service, placement, found, now)
    unpinned = _homeless(service, service.network(leaving), placement, plan, found, reasons)
    return with_preemptors_unpinned(service, replace(plan, unpinned=unpinned), keep)


def clear_of_own_pods(service: ServiceState, model: Service, keep: Keep, staying: Keep) -> Service:
    """A pod that moves is there until its replacement is ready, so its anti-affinity bars its zone to that one.

    Every owned pod may move, unless it is on one of its microservice's `staying` nodes.
    """
    if not model.separations:
        return model
    owned = [
        service.pods.get(name, ()) if each.template is not None else () for name, each in service.spec.by_name.items()
    ]
    homes = [[v for pod in pods if (v := service.graph.vertex_of(pod.node)) is not None] for pods in owned]
    microservices = list(model.microservices)
    for rule in model.separations:
        for m, other in {(rule.first, rule.second), (rule.second, rule.first)}:
            taken = rule.groups[[node for node in homes[other] if not (staying and node in staying[other])]]
            each, barred = microservices[m], np.isin(rule.groups, taken[taken >= 0])
            barred[[*homes[m], *keep[m]]] = False
            if each.allowed is not None:
                left = Eligibility(each.allowed, each.refusals).restricted(
                    ~barred, "anti-affinity to a pod that is leaving"
                )
                microservices[m] = replace(each, allowed=left.allowed, refusals=left.refusals)
    return replace(model, microservices=microservices)


def _still_holds(service: ServiceState, found: Sequence[InstanceState]) -> bool:
    """Every instance has its place, and the stored routes are as good as the network allows."""
    model, plan = service.model, service.plan
    have = Counter(each.m for each in found if each.node is not None)
    now = {(model.name_of(each.m), each.index, each.node, each.unsteered) for each in found}
    stored = {(i.microservice, i.index, service.graph.vertex_of(i.node), i.unsteered) for i in plan.instances}
    if plan.unpinned or now != stored or have.total() != len(stored):
        return False
    if any(each.standing is None and have[m] < each.due for m, each in enumerate(model.microservices)):
        return False
    network, restored = service.reserved(plan)
    placement, router, booked = restored.placement, service.router(network), 0
    for c, call in enumerate(model.calls):
        routed = []
        for pair, a, b in placement.pairs(c):
            shared = placement.standby_end(pair) is not None
            if (route := placement.routes.get(pair)) is None:
                if router.route(c, a, b, shared):
                    return False
                continue
            routed.append(pair)
            if is_booked(model, pair, a, b):
                booked += 1
                in_time = min(path.latency for path in route) <= model.latency_allowance[c]
                if not in_time or not router.has_room(route, 0, shared) or len(route) > network.topology.max_paths:
                    return False
        if c not in model.unlisted_calls and placement.hosts[call.caller] and placement.hosts[call.callee]:
            callers_reached = call.caller == ENTRY or len({i for _, i, _ in routed}) >= have[call.caller]
            if not callers_reached or len({j for _, _, j in routed}) < have[call.callee]:
                return False
    return bool(plan.routes_omitted) or booked == len(plan.routes)


def _with_counts(model: Service, found: Sequence[InstanceState], fixed: bool) -> Service:
    """With `fixed`, each microservice keeps its number of instances: a repair does not reopen the budget."""
    have = Counter(each.m for each in found)
    waiting = {each.m for each in found if each.retry_after}
    microservices = list(model.microservices)
    for m, each in enumerate(microservices):
        if fixed and each.replicas is None:
            each = replace(each, replicas=max(each.due, have[m]))
        if m in waiting and each.allowed is not None:
            refusals = {"kube-scheduler refused its planned node": int(each.allowed.sum())}
            each = replace(each, allowed=np.zeros_like(each.allowed), refusals=refusals)
        microservices[m] = each
    return replace(model, microservices=microservices)


def _despite_failure(
    service: ServiceState, model: Service, found: Sequence[InstanceState], leaving: list[PodRecord]
) -> Placement:
    keep = layout_of(service, found)
    # What stays may be what stands in the way, as when a deadline was tightened. Then start afresh, around
    # the pods that run now, so that no replacement has to wait for room.
    if any(each.node is not None for each in found) and not any(
        each.follows_pod or service.is_tied(model.name_of(each.m)) for each in found
    ):
        running = [pod for each in found if each.node is not None for pod in each.pods]
        with suppress(UnplaceableError):
            return placed(service, service.network([*leaving, *running]), model)
    if not service.plan.instances:  # A service is placed whole or not at all.
        return Placement.empty(model)
    return salvaged(service.network(leaving), model, keep)


def _homeless(
    service: ServiceState,
    network: Network,
    placement: Placement,
    plan: Plan,
    found: Sequence[InstanceState],
    reasons: Mapping[str, str],
) -> list[Unpinned]:
    model, unpinned = service.model, []
    budget_left = model.backup_budget - Placement(model, placement.hosts).backups_used
    for name, m in service.spec.position.items():
        if (microservice := model.microservices[m]).standing is not None:
            continue
        have = {instance.index for instance in plan.of_microservice(name)}
        left = [each for each in found if each.m == m and each.index not in have]
        taken = have | {each.index for each in left}
        unused = (index for index in count() if index not in taken)
        while len(have) + len(left) < microservice.due:
            left.append(InstanceState(m, next(unused), None))
        no_room = cache(partial(_no_room, network, placement, m))
        for position, each in enumerate(left, start=len(have)):
            budget_left -= (is_backup := position >= microservice.due)
            if is_backup and budget_left < 0:
                break
            if each.retry_after:
                reason = f"kube-scheduler refused the planned node of {name}/{each.index}"
            else:
                reason = reasons.get(name) or no_room() if plan.instances else next(iter(reasons.values()))
            unpinned.append(Unpinned(microservice=name, index=each.index, reason=reason, retry_after=each.retry_after))
    return unpinned


def _no_room(network: Network, placement: Placement, m: int) -> str:
    with Draft(network, placement.service) as draft:
        lay_out(draft, placement.layout, placement.layout)
        return str(draft.failure(m))
