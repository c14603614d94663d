"""Scoring where pods run now, beside what a plan with the same pods would give."""

from dataclasses import dataclass, replace

from reliplace.cluster.snapshot import Snapshot
from reliplace.placement import UnplaceableError
from reliplace.planning.advice import locality_warnings
from reliplace.planning.analysis.offline import Result, without_plans
from reliplace.planning.figures import Evaluation, evaluate, evaluate_running, inputs
from reliplace.planning.placing import placed
from reliplace.planning.plans import NumberedPlacement
from reliplace.planning.policy import Policy
from reliplace.planning.state import ClusterState, ServiceState


@dataclass(frozen=True)
class Audit:
    running: Result
    planned: Result
    with_locality: Evaluation | None = None
    """The same plan with `traffic.locality: Node`, if the spec sets none."""


def audit_all(snapshot: Snapshot) -> tuple[ClusterState, list[Audit]]:
    """Each service is looked at with every other pod staying where it is."""
    state = ClusterState(without_plans(snapshot), policy=Policy(as_reported=True))
    audits = {
        key: Audit(result, result)
        for key, why in state.problems.items()
        for result in [Result(snapshot.reliable_services[key], None, str(why))]
    }
    audits |= {key: _audit(state.service(key)) for key in state.keys}
    return state, [audits[key] for key in sorted(audits)]


def _audit(service: ServiceState) -> Audit:
    model, evaluation = service.model, evaluate_running(service)
    layout = evaluation.numbered.placement.layout
    running, same_pods = (
        Result(service.record, evaluation, evaluation.shortage, (), service.gaps, inputs(service, evaluation)),
        [],
    )
    for each, nodes in zip(model.microservices, layout, strict=True):
        count = len(nodes) if len(nodes) >= each.min_available else each.due
        base = count if each.name in service.workloads else min(count, each.base_replicas)
        same_pods.append(replace(each, replicas=count, base_replicas=base))
    tied = [nodes if service.is_tied(name) else () for name, nodes in zip(service.spec.by_name, layout, strict=True)]
    try:
        placement = placed(service, service.others, replace(model, microservices=same_pods), tied, near=layout)
    except UnplaceableError as error:
        return Audit(running, Result(service.record, None, str(error)))
    plan = NumberedPlacement.in_order(service.graph.topology, placement).plan()
    planned = evaluate(*service.reserved(plan))
    result = Result(service.record, planned, planned.shortage, locality_warnings(service, planned.forecast.load))
    if service.spec.traffic.locality != "Any":
        return Audit(running, result)
    local = [
        each.balancing("Node", own.detection)
        for each, own in zip(service.endpoints.values(), model.balancing, strict=True)
    ]
    return Audit(running, result, evaluate(*service.reserved(plan), local))
