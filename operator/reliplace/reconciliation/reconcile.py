"""One service, one snapshot: its next status and the writes that follow from it."""

from dataclasses import dataclass, replace
from datetime import datetime

from reliplace.api.conditions import Reason
from reliplace.api.kubernetes import Key
from reliplace.api.status import Observed, ReliableServiceStatus
from reliplace.cluster.records import ServiceRecord
from reliplace.cluster.snapshot import Snapshot
from reliplace.planning.advice import shortfalls
from reliplace.planning.figures import Evaluation, evaluate, evaluate_running, observed
from reliplace.planning.plans import Plan
from reliplace.planning.policy import Policy
from reliplace.planning.replanning.improvement import after_upgrade, next_plan
from reliplace.planning.state import ClusterState
from reliplace.reconciliation import conditions
from reliplace.reconciliation.changes import Changes
from reliplace.reconciliation.evictions import evictions_from_dead_nodes, evictions_on_notice, evictions_to_plan
from reliplace.reconciliation.locality import locality_changes
from reliplace.reconciliation.rollout import rollout_steps
from reliplace.reconciliation.services import services_and_budgets
from reliplace.reconciliation.status import new_status, news, stale_status


@dataclass(frozen=True)
class Outcome:
    status: ReliableServiceStatus
    changes: Changes
    plan: Plan | None = None
    """If it is new. Other services must be planned around it."""
    planned: Evaluation | None = None
    observed: Observed | None = None
    """In full, where status may have only some of it."""
    sought_improvement: bool = False


def reconcile(
    state: ClusterState, key: Key, policy: Policy, now: datetime, write_error: str = "", improve: bool = False
) -> Outcome:
    record = state.snapshot.reliable_services[key]
    if problem := state.problems.get(key):
        return unresolved(state.snapshot, record, problem.reason, str(problem), now)
    service = after_upgrade(state.service(key), now)
    stored, hold = service.plan, conditions.hold(service, state.mostly_dead)

    # Plan.
    plan, sought = stored, False
    if hold is None or service.spec.observe_only or not (stored.instances or stored.unpinned):
        plan, sought = next_plan(service, policy, now, improve)
    service, moved = replace(service, plan=plan), plan.instances != stored.instances
    planned, ready = evaluate(*service.reserved(plan)), evaluate_running(service)
    running = observed(service, ready)

    # Work out the next safe writes.
    localities, changes = locality_changes(service, planned, ready)
    changes += Changes(warnings=shortfalls(service, planned.numbered.placement))
    if not service.spec.observe_only:
        changes += rollout_steps(service, policy, now, frozen=hold is not None)
        changes += services_and_budgets(service, changes.switches, localities)
    if hold is None:
        changes += evictions_from_dead_nodes(service, now) + evictions_on_notice(service, now)
        changes += Changes(next_look=now) if moved and service.workloads else evictions_to_plan(service, policy, now)

    # Say how things stand.
    found = conditions.of_service(service, running, changes, hold or conditions.unsteered(service, policy), write_error)
    status = new_status(service, found, planned, running, changes, moved, now)
    changes += Changes(events=news(record.status, found, status.warnings))
    return Outcome(status, changes, None if plan is stored else plan, planned, running, sought)


def unresolved(snapshot: Snapshot, record: ServiceRecord, reason: Reason, message: str, now: datetime) -> Outcome:
    """What runs is left running, and its plan stays in status."""
    found = conditions.all_unknown(reason, message)
    return Outcome(stale_status(snapshot, record, found, now), Changes(events=news(record.status, found[:1], [])))
