"""Planning from a snapshot alone, for `reliplace plan`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from reliplace.api.conditions import Reason
from reliplace.api.status import Gap, Input, ReliableServiceStatus, WarningStatus
from reliplace.cluster.records import ServiceRecord
from reliplace.cluster.snapshot import Snapshot
from reliplace.placement import UnplaceableError
from reliplace.planning.advice import locality_warnings, shortfalls
from reliplace.planning.figures import Evaluation, evaluate, inputs
from reliplace.planning.placing import fresh_plan
from reliplace.planning.state import ClusterState


@dataclass(frozen=True)
class Result:
    record: ServiceRecord
    evaluation: Evaluation | None
    """None if the service could not be placed."""
    reason: str | None = None
    """Why it could not, or why it is down all the same."""
    warnings: Sequence[WarningStatus] = ()
    gaps: Sequence[Gap] = ()
    inputs: Sequence[Input] = ()


def without_plans(snapshot: Snapshot) -> Snapshot:
    blank = {
        key: replace(r, status=ReliableServiceStatus(forecast=r.status.forecast))
        for key, r in snapshot.reliable_services.items()
    }
    return replace(snapshot, reliable_services=blank)


def plan_all(snapshot: Snapshot) -> tuple[ClusterState, list[Result]]:
    """Place the services from scratch, in the order of their names, around everybody else's pods.

    They are evaluated afterwards, since each adds load to nodes that the others use.
    """
    state = ClusterState(without_plans(snapshot), reserve=False)
    reasons = {key: str(problem) for key, problem in state.problems.items()}
    for key in state.keys:
        try:
            state = state.with_plan(key, fresh_plan(state.service(key)), alone=True)
        except UnplaceableError as error:
            reasons[key] = str(error)
    records = state.snapshot.reliable_services
    results = {key: Result(records[key], None, reason) for key, reason in reasons.items()}
    for service in (state.service(key) for key in state.keys if key not in reasons):
        planned = service.placement(service.plan)
        warnings = shortfalls(service, planned.placement) + [
            WarningStatus(
                reason=Reason.UNPLACEABLE, message=f"only {len(nodes)} of {each.name}'s {each.due} replicas fit"
            )
            for each, nodes in zip(service.model.microservices, planned.placement.layout, strict=True)
            if each.standing is None and len(nodes) < each.due
        ]
        evaluation = evaluate(state.network, planned)
        warnings += locality_warnings(service, evaluation.forecast.load)
        results[service.record.key] = Result(
            service.record, evaluation, evaluation.shortage, warnings, service.gaps, inputs(service, evaluation)
        )
    return state, [results[key] for key in sorted(results)]
