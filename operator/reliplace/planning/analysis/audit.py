"""Scoring where pods run now, beside what a plan with the same pods would give, and what to change."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

from reliplace.api.kubernetes import Key
from reliplace.cluster.snapshot import Snapshot
from reliplace.model.bounds.solver import QUICK, THOROUGH
from reliplace.model.placement import Keep
from reliplace.model.service import ENTRY, Balancing
from reliplace.placement import UnplaceableError
from reliplace.planning.advice import locality_warnings
from reliplace.planning.analysis.offline import Result, without_plans
from reliplace.planning.figures import Evaluation, evaluate, evaluate_running, inputs, real_balancing
from reliplace.planning.findings.ranking import Ranking
from reliplace.planning.findings.rules import Finding, Remedy
from reliplace.planning.findings.scenario import Scenario
from reliplace.planning.placing import placed
from reliplace.planning.plans import NumberedPlacement, Plan
from reliplace.planning.policy import Policy
from reliplace.planning.state import ClusterState, ServiceState

_FEW_PODS = 30
"""With more, each finding's figure is bounded to 1%, and not polished further."""


@dataclass(frozen=True)
class Audit:
    running: Result
    planned: Result
    with_locality: Evaluation | None = None
    """The same plan with `traffic.locality: Node`, if the spec sets none."""
    findings: Sequence[Finding] = ()
    waived: Sequence[Remedy] = ()
    proposed: Evaluation | None = None
    """After every finding."""


def audited_state(snapshot: Snapshot) -> ClusterState:
    return ClusterState(without_plans(snapshot), policy=Policy(as_reported=True))


def audit(state: ClusterState, key: Key, search: bool = True) -> Audit:
    """With every other pod staying where it is. Without `search`, plans are whole cells that are not improved on."""
    if key in state.problems:
        unresolved = Result(state.snapshot.reliable_services[key], None, str(state.problems[key]))
        return Audit(unresolved, unresolved)
    service = state.service(key)
    now = evaluate_running(service)
    running = Result(service.record, now, now.shortage, (), service.gaps, inputs(service, now))
    layout, plan, local = now.numbered.placement.layout, None, None
    effort = THOROUGH if search else QUICK
    try:
        plan = _plan(service, layout, search)
    except UnplaceableError as error:
        planned = Result(service.record, None, str(error))
    else:
        reserved = service.reserved(plan)
        evaluation = evaluate(*reserved, effort=effort)
        planned = Result(
            service.record, evaluation, evaluation.shortage, locality_warnings(service, evaluation.forecast.load)
        )
        if service.spec.traffic.locality == "Any":
            local = evaluate(*reserved, _local(service), effort=effort)
    effort = effort if sum(map(len, layout)) <= _FEW_PODS else QUICK
    start = Scenario(service, service.network(service.all_pods), now.hosts, real_balancing(service), effort)
    ranking = Ranking(start, now.assessment.down, now.forecast.failed_share)
    ranking.rank(partial(_in_cells, layout, plan, search))
    proposed = now if ranking.scenario is start else ranking.scenario.evaluation()
    return Audit(running, planned, local, ranking.findings, ranking.waived, proposed)


def _plan(service: ServiceState, layout: Keep, search: bool) -> Plan:
    same_pods = []
    for each, nodes in zip(service.model.microservices, layout, strict=True):
        count = len(nodes) if len(nodes) >= each.min_available else each.due
        base = count if each.name in service.workloads else min(count, each.base_replicas)
        same_pods.append(replace(each, replicas=count, base_replicas=base))
    tied = [nodes if service.is_tied(name) else () for name, nodes in zip(service.spec.by_name, layout, strict=True)]
    placement = placed(service, service.others, replace(service.model, microservices=same_pods), tied, layout, search)
    return NumberedPlacement.in_order(service.graph.topology, placement).plan()


def _local(service: ServiceState) -> Sequence[Balancing]:
    if service.spec.traffic.locality != "Any":
        return service.model.balancing
    pairs = zip(service.endpoints.values(), service.model.balancing, strict=True)
    return [each.balancing("Node", own.detection) for each, own in pairs]


def _in_cells(running: Keep, plan: Plan | None, search: bool, scenario: Scenario) -> Scenario | None:
    """The plan for what runs serves again, unless findings have changed what it would have to place."""
    service, layout, balancing = scenario.service, scenario.hosts[:ENTRY], _local(scenario.service)
    fixed = [each.standing is not None or service.is_tied(each.name) for each in service.model.microservices]
    if any(
        len(a) != len(b) or (stays and sorted(a) != sorted(b))
        for a, b, stays in zip(running, layout, fixed, strict=True)
    ):
        microservices = [
            each if each.standing is None else replace(each, standing=tuple(nodes))
            for each, nodes in zip(service.model.microservices, layout, strict=True)
        ]
        service = replace(service, model=replace(service.model, microservices=microservices, balancing=balancing))
        try:
            plan = _plan(service, layout, search)
        except UnplaceableError:
            return None
    if plan is None:
        return None
    network, numbered = service.reserved(plan)
    hosts = list(map(tuple, numbered.placement.hosts))
    return (
        Scenario(service, network, hosts, balancing, scenario.effort)
        if list(map(len, hosts)) == list(map(len, scenario.hosts))
        else None
    )
