"""One service, one snapshot: its next status and the writes that follow from it. No I/O."""

from dataclasses import dataclass
from datetime import datetime

from reliplace.controller import adoption, companions, conditions, figures
from reliplace.controller.changes import Changes, Note
from reliplace.controller.conditions import Fact
from reliplace.controller.figures import Evaluation
from reliplace.controller.improvement import better_plan, is_at_rest
from reliplace.controller.planning import next_plan
from reliplace.controller.policy import Policy
from reliplace.controller.rollout import Rollout
from reliplace.controller.world import Tenant, World
from reliplace.manifests.records import Key, ServiceRecord
from reliplace.manifests.status import ReliableServiceStatus

_UNREMARKABLE = (
    "NoReadyInstance",
    "InstancesNotReady",
    "NoTarget",
    "Settled",
    "Updating",
    "RolloutWaiting",
    "Unpinned",
)
_GOOD = ("Placed", "Serving", "AsPlanned", "TargetMet", "Suspended", "ObserveOnly")


@dataclass(frozen=True)
class Outcome:
    status: ReliableServiceStatus
    changes: Changes
    planned: Evaluation | None = None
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
        return _unresolved(record, problem.reason, str(problem), now)

    tenant, changes = world.tenants[key], Changes()
    before, hold = tenant.plan, _hold(world, tenant)
    world.lift(tenant)
    if hold is None or hold.reason == "ObserveOnly" or not (before.instances or before.unpinned):
        tenant.plan = next_plan(world, tenant, policy, now)
        improve = improve and tenant.plan is before and (tenant.spec.observe_only or is_at_rest(world, tenant))
        tenant.plan = (better_plan(world, tenant, policy, now) if improve else None) or tenant.plan
    replanned = tenant.plan.instances != before.instances
    advice = record.status.recommendations
    if replanned or record.status.observed_generation != record.meta.generation:
        advice = adoption.recommendations(world, tenant)
    with world.planned(tenant, tenant.plan) as labelled:
        planned = figures.evaluate(world.network, labelled)
    running = figures.evaluate_running(world, tenant)
    world.install(tenant)

    if not tenant.spec.observe_only:
        Rollout(world, tenant, policy, changes).run(frozen=hold is not None)
        companions.converge(world, tenant, changes)
    if hold is None:
        worth_moving = not replanned and planned.assessment.down <= (1 - policy.min_gain) * running.assessment.down
        adoption.evict(world, tenant, policy, now, worth_moving, changes)

    observed = figures.observed(world, tenant, running)
    if hold is None and adoption.adopted(tenant) and not policy.steers_pods:
        hold = Fact(
            "Progressing", False, "NotSteered", "adopted pods follow the plan only with the webhook or the extender on"
        )
    found = conditions.facts(tenant, observed, changes, hold, write_error)
    status = ReliableServiceStatus(
        observed_generation=record.meta.generation,
        conditions=conditions.stamped(record, found, now),
        instances=tenant.plan.instances,
        unpinned=tenant.plan.unpinned,
        routes=tenant.plan.routes,
        reliability=planned.figures if tenant.plan.instances else None,
        single_points_of_failure=planned.single_points_of_failure if tenant.plan.instances else [],
        backups_used=labelled.placement.backups_used,
        recommendations=advice,
        observed=observed,
        last_move_time=now if replanned else record.status.last_move_time,
    )
    changes.notes[:0] = _news(record, found)
    return Outcome(status, changes, planned, replanned, improve)


def _hold(world: World, tenant: Tenant) -> Fact | None:
    if tenant.spec.observe_only:
        return Fact("Progressing", False, "ObserveOnly", "spec.observeOnly changes nothing")
    if tenant.spec.suspend:
        return Fact("Progressing", False, "Suspended", "spec.suspend stops all moves")
    if world.mostly_dead:
        return Fact("Progressing", False, "MostNodesDown", "most nodes are not ready, so nothing is moved")
    return None


def _unresolved(record: ServiceRecord, reason: str, message: str, now: datetime) -> Outcome:
    """What runs is left running, and its plan stays in status. Figures that would go stale are dropped."""
    found = conditions.unresolved(reason, message)
    update = {
        "observed_generation": record.meta.generation,
        "conditions": conditions.stamped(record, found, now),
        "reliability": None,
        "single_points_of_failure": [],
        "observed": None,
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
