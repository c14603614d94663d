"""Scoring where pods run now, beside what a plan with the same pods would give."""

from dataclasses import dataclass, replace

from reliplace.cluster.snapshot import Snapshot
from reliplace.placement import UnplaceableError
from reliplace.planning.analysis.offline import Result, without_plans
from reliplace.planning.figures import evaluate, evaluate_running
from reliplace.planning.placing import placed
from reliplace.planning.plans import NumberedPlacement
from reliplace.planning.state import ClusterState, ServiceState


@dataclass(frozen=True)
class Audit:
    running: Result
    planned: Result


def audit_all(snapshot: Snapshot) -> tuple[ClusterState, list[Audit]]:
    """Each service is looked at with every other pod staying where it is."""
    state = ClusterState(without_plans(snapshot))
    audits = {
        key: Audit(*[Result(snapshot.reliable_services[key], None, str(why))] * 2)
        for key, why in state.problems.items()
    }
    audits |= {key: _audit(state.service(key)) for key in state.keys}
    return state, [audits[key] for key in sorted(audits)]


def _audit(service: ServiceState) -> Audit:
    model, evaluation = service.model, evaluate_running(service)
    layout = evaluation.numbered.placement.layout
    absent = [model.name_of(m) for m in model.order if m in model.required and not layout[m]]
    running = Result(service.record, evaluation, f"no ready pod of {', '.join(absent)}" if absent else None)
    same_pods = [
        replace(each, replicas=len(nodes) or each.replicas or 1)
        for each, nodes in zip(model.microservices, layout, strict=True)
    ]
    tied = [nodes if service.is_tied(name) else () for name, nodes in zip(service.spec.by_name, layout, strict=True)]
    try:
        placement = placed(service, service.others, replace(model, microservices=same_pods), tied, near=layout)
    except UnplaceableError as error:
        return Audit(running, Result(service.record, None, str(error)))
    plan = NumberedPlacement.in_order(service.graph.topology, placement).plan()
    return Audit(running, Result(service.record, evaluate(*service.reserved(plan))))
