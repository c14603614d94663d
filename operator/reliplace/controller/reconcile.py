"""One service, one snapshot: its next status and the writes that follow from it. No I/O."""

from dataclasses import dataclass
from datetime import datetime

from reliplace.controller import adoption, companions, conditions, figures
from reliplace.controller.changes import Changes, Note
from reliplace.controller.conditions import Fact
from reliplace.controller.figures import Evaluation
from reliplace.controller.improvement import better_plan, is_at_rest
from reliplace.controller.planning import next_plan, resized, shortfalls
from reliplace.controller.policy import Policy
from reliplace.controller.rollout import Rollout
from reliplace.controller.seats import is_whole, refusal_due
from reliplace.controller.world import Tenant, World
from reliplace.manifests import limits
from reliplace.manifests.core import Key
from reliplace.manifests.records import ServiceRecord
from reliplace.manifests.status import Observed, ReliableServiceStatus, WorkloadStatus

_UNREMARKABLE = (
    "NoReadyInstance",
    "InstancesNotReady",
    "NoTarget",
    "Settled",
    "Updating",
    "RolloutWaiting",
    "Unpinned",
    "AwaitingRollout",
)
_EXPLAINED = 50
_MOVES_KEPT = 20
_GOOD = ("Placed", "Serving", "AsPlanned", "TargetMet", "Suspended", "ObserveOnly")


@dataclass(frozen=True)
class Outcome:
    status: ReliableServiceStatus
    changes: Changes
    planned: Evaluation | None = None
    observed: Observed | None = None
    """In full, where status may have only some of it."""
    replanned: bool = False
    sought_improvement: bool = False


def reconcile(
    world: World, key: Key, policy: Policy, now: datetime, write_error: str = "", improve: bool = False
) -> Outcome:
    """Also reserves the new plan in the world, so that the next service is planned around it.

    Looking for a better plan costs as much as making one, so it is done only when asked to `improve`.
    """
    record = world.snapshot.reliable_services[key]
    if problem := world.problems.get(key):
        return unresolved(world, record, problem.reason, str(problem), now)

    tenant, changes = world.tenants[key], Changes()
    before, hold = tenant.plan, _hold(world, tenant)
    world.lift(tenant)
    running = figures.evaluate_running(world, tenant)
    if hold is None or hold.reason == "ObserveOnly" or not (before.instances or before.unpinned):
        at_rest = bool(tenant.workloads) and all(is_whole(world, tenant, name) for name in tenant.workloads)
        settle = at_rest and not _is_worth_moving(_evaluate_plan(world, tenant), running, policy)
        tenant.plan = next_plan(world, tenant, policy, now, settle)
        # Whether a workload is single decides where the rest belongs, so that is not left for the cool-down.
        urgent = bool(before.instances) and any(size <= 1 for size in resized(tenant).values())
        improve = improve and tenant.plan is before
        if (urgent or improve) and (tenant.spec.observe_only or is_at_rest(world, tenant)):
            tenant.plan = better_plan(world, tenant, policy, now, urgent) or tenant.plan
        else:
            improve = False
    replanned = tenant.plan.instances != before.instances
    advice = record.status.recommendations
    if record.status.observed_generation != record.meta.generation or (replanned and not advice):
        advice = adoption.recommendations(world, tenant)
    planned = _evaluate_plan(world, tenant)
    running = running if tenant.plan is before else figures.evaluate_running(world, tenant)
    world.install(tenant)

    if not tenant.spec.observe_only:
        Rollout(world, tenant, policy, now, changes).run(frozen=hold is not None)
        companions.converge(world, tenant, changes)
    if hold is None:
        adoption.evict_from_dead_nodes(world, tenant, now, changes)
        if replanned and tenant.workloads:
            changes.look_again(now)
        else:
            adoption.evict_strays(world, tenant, policy, now, _is_worth_moving(planned, running, policy), changes)
    _warn(world, tenant, policy, now, changes)

    observed = figures.observed(world, tenant, running)
    if hold is None and adoption.adopted(tenant) and not policy.steers_pods:
        hold = Fact(
            "Progressing", False, "NotSteered", "adopted pods follow the plan only with the webhook or the extender on"
        )
    found = conditions.facts(tenant, observed, changes, hold, write_error)
    plan, old = tenant.plan, record.status
    too_many = len(plan.routes) > limits.ROUTES_IN_STATUS
    latest = {move.subject: (move.source, move.to) for move in old.moves}
    moves = [move for move in changes.moves if latest.get(move.subject) != (move.source, move.to)]
    lasting = [each for each in old.warnings if each.until and each.until > now]
    warnings = {each.message: each for each in (*changes.warnings, *lasting)}
    status = ReliableServiceStatus(
        observed_generation=record.meta.generation,
        conditions=conditions.stamped(record, found, now),
        instances=plan.instances,
        unpinned=[
            u if i < _EXPLAINED else u.model_copy(update={"reason": "as above"}) for i, u in enumerate(plan.unpinned)
        ],
        routes=[] if too_many else plan.routes,
        routes_omitted=len(plan.routes) if too_many else plan.routes_omitted,
        reliability=planned.figures if plan.instances else None,
        single_points_of_failure=planned.single_points_of_failure[: limits.LISTED_IN_STATUS] if plan.instances else [],
        backups_used=planned.labelled.placement.backups_used,
        recommendations=advice,
        observed=figures.abridged(observed),
        last_move_time=now if replanned else old.last_move_time,
        moves=[*old.moves, *moves][-min(max(_MOVES_KEPT, len(moves)), limits.LISTED_IN_STATUS) :],
        warnings=list(warnings.values())[:_EXPLAINED],
        workloads=_workloads(world, record),
    )
    known = {each.message for each in old.warnings}
    fresh = [Note(each.reason, each.message, warning=True) for each in status.warnings if each.message not in known]
    changes.notes[:0] = [*_news(record, found), *fresh]
    return Outcome(status, changes, planned, observed, replanned, improve)


def _evaluate_plan(world: World, tenant: Tenant) -> Evaluation:
    with world.planned(tenant, tenant.plan) as labelled:
        return figures.evaluate(world.network, labelled)


def _is_worth_moving(planned: Evaluation, running: Evaluation, policy: Policy) -> bool:
    return planned.assessment.down <= (1 - policy.min_gain) * running.assessment.down


def _workloads(world: World, record: ServiceRecord) -> list[WorkloadStatus] | None:
    refs = {
        each.name: each.workload_ref for each in (record.spec.microservices if record.spec else ()) if each.workload_ref
    }
    found = {name: world.snapshot.workload(record.meta.namespace, ref.kind, ref.name) for name, ref in refs.items()}
    seen = [
        WorkloadStatus(microservice=n, generation=w.meta.generation, replicas=w.replicas) for n, w in found.items() if w
    ]
    return seen if refs else None


def _warn(world: World, tenant: Tenant, policy: Policy, now: datetime, changes: Changes) -> None:
    for pod in (pod for pods in tenant.pods.values() for pod in pods):
        if (due := refusal_due(pod, policy)) and due > now:
            changes.look_again(due)
    for instance in tenant.plan.instances:
        if instance.unsteered == "Refused":
            stays = "so its pod stays where it is until its template changes; the Events of its pods say why"
            changes.warn(
                "PinRefused", f"kube-scheduler refused the pin of {instance.microservice}/{instance.index}, {stays}"
            )
    for reason, message in shortfalls(world, tenant):
        changes.warn(reason, message)


def _hold(world: World, tenant: Tenant) -> Fact | None:
    if tenant.spec.observe_only:
        return Fact("Progressing", False, "ObserveOnly", "spec.observeOnly changes nothing")
    if tenant.spec.suspend:
        return Fact("Progressing", False, "Suspended", "spec.suspend stops all moves")
    if world.mostly_dead:
        return Fact("Progressing", False, "MostNodesDown", "most nodes are not ready, so nothing is moved")
    return None


def unresolved(world: World, record: ServiceRecord, reason: str, message: str, now: datetime) -> Outcome:
    """What runs is left running, and its plan stays in status. Figures that would go stale are dropped."""
    found = conditions.unresolved(reason, message)
    update = {
        "observed_generation": record.meta.generation,
        "conditions": conditions.stamped(record, found, now),
        "reliability": None,
        "single_points_of_failure": [],
        "observed": None,
        "workloads": _workloads(world, record),
    }
    return Outcome(record.status.model_copy(update=update), Changes(notes=_news(record, found[:1])))


def _news(record: ServiceRecord, found: list[Fact]) -> list[Note]:
    """Events come from changes in status, so a restart repeats none."""
    known = {(each.type, each.reason) for each in record.status.conditions}
    was_ready = any(each.type == "Ready" and each.status == "True" for each in record.status.conditions)
    return [
        Note(fact.reason, fact.message, warning=fact.reason not in _GOOD)
        for fact in found
        if (fact.type, fact.reason) not in known
        and (fact.reason not in _UNREMARKABLE or (was_ready and fact.type == "Ready"))
        and (fact.reason != "BelowTarget" or was_ready or found[1].holds)
    ]
