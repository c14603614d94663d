"""Whether a healthy service should get a better plan."""

from contextlib import suppress
from dataclasses import replace
from datetime import datetime

from reliplace.cluster.records import ServiceRecord
from reliplace.cluster.scheduling.eligibility import Nodes
from reliplace.model.bounds.solver import CLOSE
from reliplace.model.exact import assess
from reliplace.model.forecast import Forecaster
from reliplace.placement import UnplaceableError
from reliplace.placement.cells import evened
from reliplace.placement.reliance import harm_of_overload
from reliplace.planning.figures import evaluate, evaluate_running
from reliplace.planning.placing import placed
from reliplace.planning.plans import Plan
from reliplace.planning.policy import Policy
from reliplace.planning.replanning.instances import layout_of, numbered
from reliplace.planning.replanning.repair import clear_of_own_pods, repaired_plan, resized
from reliplace.planning.replanning.survey import surveyed
from reliplace.planning.state import ServiceState

_LEAST_GAIN = 3e-8
"""A second a year. No pod is moved for less, whatever fraction of the failures it is."""
_TO_FINISH = 0.25


def next_plan(service: ServiceState, policy: Policy, now: datetime, improve: bool) -> tuple[Plan, bool]:
    """Repaired and perhaps improved, and whether that was tried. It costs as much as a new plan, so it is asked for."""
    at_rest = bool(service.workloads) and all(map(service.is_whole, service.workloads))
    plan = repaired_plan(
        service, policy, now, settle=at_rest and not is_worth_reaching(service, policy, finishing=True)
    )
    # Whether a workload is single decides where the rest belongs, so that is not left for the cool-down.
    urgent = bool(service.plan.instances) and any(size <= 1 for size in resized(service).values())
    improve, service = improve and plan is service.plan, replace(service, plan=plan)
    if (urgent or improve) and (service.spec.observe_only or _is_at_rest(service)):
        return _better_plan(service, policy, now, urgent or has_cooled(service.record, policy, now)) or plan, improve
    return plan, False


def is_worth_reaching(service: ServiceState, policy: Policy, finishing: bool) -> bool:
    """Whether the plan fails so many fewer requests than what runs that healthy pods should move for it.

    `finishing` a cell takes less, since each pod is only a part of the gain.
    """
    network, planned = service.reserved(service.plan)
    now = evaluate_running(service, service.model.balancing).forecast.failed_share
    return (
        evaluate(network, planned).forecast.failed_share
        <= (1 - policy.min_gain * (_TO_FINISH if finishing else 1)) * now
    )


def after_upgrade(service: ServiceState, now: datetime) -> ServiceState:
    """A plan from a release with no forecast is judged by a new measure from now on, so its cool-down starts again."""
    status = service.record.status
    if status.forecast or not status.reliability:
        return service
    return replace(service, record=replace(service.record, status=status.model_copy(update={"last_move_time": now})))


def has_cooled(record: ServiceRecord, policy: Policy, now: datetime) -> bool:
    last = record.status.last_move_time
    return last is None or (now - last).total_seconds() >= policy.cooldown


def unsettled_nodes(nodes: Nodes, policy: Policy, now: datetime) -> frozenset[str]:
    """Nodes that became ready too recently to be trusted with healthy pods."""
    return frozenset(
        n.name for n in nodes.values() if n.ready_since and (now - n.ready_since).total_seconds() < policy.node_stable
    )


def _is_at_rest(service: ServiceState) -> bool:
    """Every instance that the service owns is ready where it is planned, and nothing else of its own runs."""
    owned = service.owned
    planned = {(i.microservice, i.index, i.node) for i in service.plan.instances if i.microservice in owned}
    scaled = {(i.microservice, i.index) for i in service.plan.instances if i.unsteered == "Scaled"}
    pods = {(name, pod.instance, pod.node): service.is_ready(pod) for name in owned for pod in service.staying(name)}
    extra = [place for place in pods.keys() - planned if place[:2] not in scaled]
    return not (service.plan.unpinned or extra) and all(map(pods.get, planned))


def _better_plan(service: ServiceState, policy: Policy, now: datetime, may_move: bool) -> Plan | None:
    """Spending leftover budget moves nothing, so it waits for no cool-down. Replicas are spread for no gain."""
    found, graph = surveyed(service, policy, now), service.graph
    keep, (down_before, before) = layout_of(service, found), _losses(service, service.plan)
    trusted = ~graph.padded(graph.nodes.mask(unsettled_nodes(graph.nodes, policy, now)))
    trusted[[node for nodes in keep for node in nodes]] = True
    model = replace(service.model, microservices=[m.within(trusted) for m in service.model.microservices])
    with suppress(UnplaceableError):
        if service.record.status.backups_used < model.backup_budget:
            plan = numbered(service, placed(service, service.others, model, keep), found, now)
            old, new = ({(i.microservice, i.index, i.node) for i in each.instances} for each in (service.plan, plan))
            if old < new and _losses(service, plan)[0] < down_before:
                return plan
        if may_move:
            fixed = [each for each in found if each.unsteered or (each.pods and service.is_tied(model.name_of(each.m)))]
            model = clear_of_own_pods(service, model, keep, staying=())
            movable = set(range(len(keep))) - {each.m for each in fixed}
            if more_even := evened(service.network(), model, keep, movable):
                return numbered(service, more_even, found, now)
            plan = numbered(
                service, placed(service, service.others, model, layout_of(service, fixed), keep), found, now
            )
            gain = before - _losses(service, plan)[1]
            if gain >= max(policy.min_gain * before, _LEAST_GAIN) and _can_be_reached(service, plan):
                return plan
    return None


def _losses(service: ServiceState, plan: Plan) -> tuple[float, float]:
    """Downtime and failed requests, with what it adds to others', so that two cannot displace each other in turn."""
    others, (network, restored) = service.others, service.reserved(plan)
    added = sum(harm for v, harm in harm_of_overload(others).items() if network.own_down[v] != others.own_down[v])
    down = assess(network, restored.placement, effort=CLOSE).down
    forecast = Forecaster(network, service.model).forecast(list(map(tuple, restored.placement.hosts)), down)
    return down + added, forecast.failed_share + added


def _can_be_reached(service: ServiceState, plan: Plan) -> bool:
    """Whether the moves have an order in which each new pod has room before its old one goes."""
    target = {(i.microservice, i.index): i.node for i in plan.instances}
    moving = [
        (pod, service.model.microservices[m], service.graph.topology.index[node])
        for name, m in service.spec.position.items()
        for pod in service.staying(name)
        if name in service.owned and (node := target.get((name, pod.instance or 0), pod.node)) != pod.node
    ]
    placement = service.placement(plan).placement
    while moving:
        network = service.network(pod for pod, _, _ in moving)
        network.reserve(placement)
        blocked = [move for move in moving if network.is_overcommitted(move[2], move[1])]
        if len(blocked) == len(moving):
            return False
        moving = blocked
    return True
