"""A service's next status, which stays small however large the service is, and the Events that follow from it."""

from datetime import datetime

from reliplace.api import limits
from reliplace.api.conditions import ConditionType, Reason
from reliplace.api.status import ConditionStatus, Observed, ReliableServiceStatus, WarningStatus, WorkloadStatus
from reliplace.cluster.records import ServiceRecord
from reliplace.cluster.snapshot import Snapshot
from reliplace.planning.advice import recommendations, why_fixed
from reliplace.planning.figures import Evaluation, inputs
from reliplace.planning.state import ServiceState
from reliplace.reconciliation.changes import Changes, Event
from reliplace.reconciliation.conditions import Condition

_EXPLAINED = 50
_MOVES_KEPT = 20
_UNREMARKABLE = (
    Reason.NO_READY_INSTANCE, Reason.INSTANCES_NOT_READY, Reason.NO_TARGET, Reason.SETTLED, Reason.UPDATING,
    Reason.ROLLOUT_WAITING, Reason.UNPINNED, Reason.AWAITING_ROLLOUT,
)  # fmt: skip
_GOOD = (Reason.PLACED, Reason.SERVING, Reason.AS_PLANNED, Reason.TARGET_MET, Reason.SUSPENDED, Reason.OBSERVE_ONLY)


def new_status(
    service: ServiceState,
    found: list[Condition],
    planned: Evaluation,
    running: Observed,
    changes: Changes,
    moved: bool,
    now: datetime,
) -> ReliableServiceStatus:
    plan, old, most = service.plan, service.record.status, limits.LISTED_IN_STATUS
    is_placed = bool(plan.instances) or not plan.unpinned
    too_many = len(plan.routes) > limits.ROUTES_IN_STATUS
    latest = {move.subject: (move.source, move.to) for move in old.moves}
    moves = [move for move in changes.moves if latest.get(move.subject) != (move.source, move.to)]
    lasting = [each for each in old.warnings if each.until and each.until > now]
    advise = old.observed_generation != service.meta.generation or (moved and not old.recommendations)
    # An earlier release advised on stores too.
    advised = [
        r for r in old.recommendations if r.microservice in service.workloads and not why_fixed(service, r.microservice)
    ]
    if len(running.instances) > most:
        running = running.model_copy(
            update={"instances": sorted(running.instances, key=lambda each: each.ready)[:most]}
        )
    return ReliableServiceStatus(
        observed_generation=service.meta.generation,
        conditions=_stamped(service.record, found, now),
        instances=plan.instances,
        unpinned=[
            u if i < _EXPLAINED else u.model_copy(update={"reason": "as above"}) for i, u in enumerate(plan.unpinned)
        ],
        routes=[] if too_many else plan.routes,
        routes_omitted=len(plan.routes) if too_many else plan.routes_omitted,
        forecast=planned.summary if is_placed else None,
        exposure=planned.exposure[: limits.WORST_IN_STATUS] if is_placed else [],
        load=planned.load[: limits.WORST_IN_STATUS] if is_placed else [],
        held_services=changes.held_services,
        reliability=planned.figures if is_placed else None,
        single_points_of_failure=planned.single_points_of_failure[:most] if is_placed else [],
        gaps=list(service.gaps),
        inputs=inputs(service, planned),
        backups_used=planned.numbered.placement.backups_used,
        recommendations=recommendations(service) if advise else advised,
        observed=running,
        last_move_time=now if moved else old.last_move_time,
        moves=[*old.moves, *moves][-min(max(_MOVES_KEPT, len(moves)), most) :],
        warnings=list({each.message: each for each in (*changes.warnings, *lasting)}.values())[:_EXPLAINED],
        workloads=_workloads(service.snapshot, service.record),
    )


def stale_status(
    snapshot: Snapshot, record: ServiceRecord, found: list[Condition], now: datetime
) -> ReliableServiceStatus:
    """The stored one, less the figures that would go stale."""
    update = {
        "observed_generation": record.meta.generation,
        "conditions": _stamped(record, found, now),
        "forecast": None,
        "exposure": [],
        "load": [],
        "reliability": None,
        "single_points_of_failure": [],
        "observed": None,
        "workloads": _workloads(snapshot, record),
    }
    return record.status.model_copy(update=update)


def news(old: ReliableServiceStatus, found: list[Condition], warnings: list[WarningStatus]) -> list[Event]:
    """Events come from changes in status, so a restart repeats none."""
    known = {(each.type, each.reason) for each in old.conditions}
    was_ready = any(each.type == ConditionType.READY and each.status == "True" for each in old.conditions)
    said = {each.message for each in old.warnings}
    return [
        Event(each.reason, each.message, warning=each.reason not in _GOOD)
        for each in found
        if (each.type, each.reason) not in known
        and (each.reason not in _UNREMARKABLE or (was_ready and each.type == ConditionType.READY))
        and (each.reason != Reason.BELOW_TARGET or was_ready or found[1].holds)
    ] + [Event(Reason(each.reason), each.message, warning=True) for each in warnings if each.message not in said]


def _stamped(record: ServiceRecord, found: list[Condition], now: datetime) -> list[ConditionStatus]:
    before = {(each.type, each.status): each.last_transition_time for each in record.status.conditions}
    return [
        ConditionStatus(
            type=each.type,
            status=each.status,
            reason=each.reason,
            message=each.message[:2000],
            last_transition_time=before.get((each.type, each.status), now),
            observed_generation=record.meta.generation,
        )
        for each in found
    ]


def _workloads(snapshot: Snapshot, record: ServiceRecord) -> list[WorkloadStatus] | None:
    refs = {
        each.name: each.workload_ref for each in (record.spec.microservices if record.spec else ()) if each.workload_ref
    }
    found = {name: snapshot.workload(record.meta.namespace, ref.kind, ref.name) for name, ref in refs.items()}
    seen = [
        WorkloadStatus(microservice=n, generation=w.meta.generation, replicas=w.replicas) for n, w in found.items() if w
    ]
    return seen if refs else None
