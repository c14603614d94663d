"""Questions about planned services, answered by running the real planner."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from datetime import datetime

from reliplace.api import limits
from reliplace.api.errors import InputError, quoted, suggestion
from reliplace.api.kubernetes import Key
from reliplace.api.status import Instance, ReliableServiceStatus
from reliplace.model import assess
from reliplace.placement import UnplaceableError
from reliplace.planning.advice import resizable
from reliplace.planning.analysis.offline import Result
from reliplace.planning.figures import Evaluation, evaluate
from reliplace.planning.inputs.graph import Graph
from reliplace.planning.placing import fresh_plan
from reliplace.planning.policy import Policy
from reliplace.planning.replanning.repair import repaired_plan
from reliplace.planning.state import ClusterState, ServiceState

_MOST_BACKUPS_EACH = 4


@dataclass(frozen=True)
class Loss:
    """What the loss of some vertices does to a plan, before anything is moved."""

    lost: list[str]
    before: Evaluation
    lost_instances: list[Instance]
    down: float
    """The probability of being down from then on. 1 if the loss itself takes the service down."""

    @property
    def survives(self) -> bool:
        return self.down < 1


def without(
    state: ClusterState, results: list[Result], lost: list[str], now: datetime
) -> tuple[ClusterState, list[Result], dict[Key, Loss]]:
    """The state after the operator has repaired the loss of nodes, domains or switches, and what the loss did."""
    topology = state.graph.topology
    for name in lost:
        if name not in topology.index:
            fix = suggestion(name, topology.names) or "; give a node, zone/NAME or switch/NAME"
            raise InputError(f"--without: the cluster has no {quoted(name)}{fix}")
    vertices = {topology.index[name] for name in lost}
    dead = {node.name for v, node in topology.nodes.items() if not vertices.isdisjoint((v, *topology.domains[v]))}
    losses = {}
    for result in results:
        if before := result.evaluation:
            instances = [instance for instance in before.numbered.instances() if instance.node in dead]
            down = assess(state.network, before.numbered.placement, lost=vertices).down
            losses[result.record.key] = Loss(lost, before, instances, down)

    after = _damaged(state, dead, lost, losses)
    for key in after.keys:
        after = after.with_plan(key, repaired_plan(after.service(key), Policy(), now))
    return after, [_repaired(after, result) if result.evaluation else result for result in results], losses


def _damaged(
    state: ClusterState, dead: Collection[str], lost: Collection[str], placed: Collection[Key]
) -> ClusterState:
    snapshot, records = state.snapshot, {}
    for service in map(state.service, placed):
        plan, generation = service.plan, service.meta.generation
        status = ReliableServiceStatus(observed_generation=generation, instances=plan.instances, routes=plan.routes)
        records[service.record.key] = replace(service.record, status=status)
    own = {pod.key for key in state.keys for pod in state.service(key).all_pods}
    nodes = {key: replace(node, ready=False) if node.name in dead else node for key, node in snapshot.nodes.items()}
    pods = {key: pod for key, pod in snapshot.pods.items() if key not in own}
    damaged = replace(snapshot, nodes=nodes, pods=pods, reliable_services=records)
    return ClusterState(damaged, Graph(nodes.values(), snapshot.network, cut_off=lost))


def _repaired(state: ClusterState, result: Result) -> Result:
    if problem := state.problems.get(result.record.key):
        return Result(result.record, None, str(problem))
    service = state.service(result.record.key)
    planned = service.placement(service.plan)
    if service.plan.unpinned and not all(planned.placement.layout):
        return Result(result.record, None, service.plan.unpinned[0].reason)
    evaluation = evaluate(state.network, planned)
    return replace(result, evaluation=evaluation, reason=evaluation.shortage)


def sweep_budget(service: ServiceState) -> Iterator[Evaluation]:
    """The plan for each budget from 0, with the other services staying as they are.

    It covers the service's own budget and a backup for everything, and goes on while the target is unmet.
    """
    model, widest = service.model, resizable(service, limits.BACKUP_BUDGET)
    size = sum(widest.microservices[m].replicas is None for m in model.order if m in model.required)
    spent = limits.BACKUP_BUDGET - widest.backup_budget
    evaluation, own = None, model.backup_budget
    for budget in range(min(limits.BACKUP_BUDGET, max(own, spent + _MOST_BACKUPS_EACH * size)) + 1):
        if evaluation is None or (budget > spent and size):
            variant = replace(service, model=resizable(service, budget))
            try:
                evaluation = evaluate(*variant.reserved(fresh_plan(variant)))
            except UnplaceableError:  # A repair can keep what a plan from scratch would not find.
                return
        yield evaluation
        unspent = budget - spent - evaluation.numbered.placement.backups_used
        if budget >= max(size, own) and (evaluation.meets(service.spec.target) or unspent >= size):
            return
