"""Questions about a planned world, answered by running the real planner on a copy of it."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from datetime import UTC, datetime

from reliplace.controller import figures
from reliplace.controller.figures import Evaluation
from reliplace.controller.offline import Result
from reliplace.controller.planning import fresh_plan, next_plan
from reliplace.controller.policy import Policy
from reliplace.controller.world import Tenant, World
from reliplace.manifests import limits
from reliplace.manifests.cluster import Cluster
from reliplace.manifests.core import Key
from reliplace.manifests.errors import InputError, quoted, suggestion
from reliplace.manifests.status import Instance, ReliableServiceStatus
from reliplace.model.exact import assess
from reliplace.placement import UnplaceableError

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


def without(world: World, results: list[Result], lost: list[str]) -> tuple[World, list[Result], dict[Key, Loss]]:
    """The world after the operator has repaired the loss of nodes, domains or switches, and what the loss did."""
    topology = world.topology
    for name in lost:
        if name not in topology.index:
            fix = suggestion(name, topology.names) or "; give a node, zone/NAME or switch/NAME"
            raise InputError(f"--without: the cluster has no {quoted(name)}{fix}")
    vertices = {topology.index[name] for name in lost}
    dead = {node.name for v, node in topology.nodes.items() if not vertices.isdisjoint((v, *topology.domains[v]))}
    losses = {}
    for result in results:
        if before := result.evaluation:
            instances = [instance for instance in before.labelled.instances() if instance.node in dead]
            down = assess(world.network, before.labelled.placement, lost=vertices).down
            losses[result.record.key] = Loss(lost, before, instances, down)

    after = _damaged(world, dead, lost, losses)
    for tenant in after.tenants.values():
        after.lift(tenant)
        tenant.plan = next_plan(after, tenant, Policy(), datetime.now(UTC))
        after.install(tenant)
    return after, [_repaired(after, result) if result.evaluation else result for result in results], losses


def _damaged(world: World, dead: Collection[str], lost: Collection[str], placed: Collection[Key]) -> World:
    snapshot = world.snapshot
    records = {}
    for key in placed:
        record, plan = world.tenants[key].record, world.tenants[key].plan
        status = ReliableServiceStatus(
            observed_generation=record.meta.generation, instances=plan.instances, routes=plan.routes
        )
        records[key] = replace(record, status=status)
    own = {(pod.namespace, pod.name) for t in world.tenants.values() for pods in t.pods.values() for pod in pods}
    nodes = {key: replace(node, ready=False) if node.name in dead else node for key, node in snapshot.nodes.items()}
    pods = {key: pod for key, pod in snapshot.pods.items() if key not in own}
    damaged = replace(snapshot, nodes=nodes, pods=pods, reliable_services=records)
    return World(damaged, Cluster(nodes.values(), snapshot.network, cut_off=lost))


def _repaired(world: World, result: Result) -> Result:
    key = result.record.key
    if (tenant := world.tenants.get(key)) is None:
        return Result(result.record, None, str(world.problems[key]))
    labelled = world.restore(tenant, tenant.plan)
    if not all(labelled.placement.layout):
        return Result(result.record, None, tenant.plan.unpinned[0].reason)
    return Result(result.record, figures.evaluate(world.network, labelled))


def sweep_budget(world: World, tenant: Tenant) -> list[Evaluation]:
    """A placed tenant's plan for each budget from 0, with the other services staying as they are.

    It covers the tenant's own budget and a backup for everything, and goes on while the target is unmet.
    """
    placement = world.network.placements[tenant.service.name]
    world.network.release(placement)
    try:
        return list(_sweep(world, tenant))
    finally:
        world.network.reserve(placement)


def _sweep(world: World, tenant: Tenant) -> Iterator[Evaluation]:
    service = tenant.service
    size = sum(service.microservices[m].replicas is None for m in service.order if m in service.required)
    for budget in range(min(limits.BACKUP_BUDGET, max(service.backup_budget, _MOST_BACKUPS_EACH * size)) + 1):
        variant = replace(tenant, service=replace(service, backup_budget=budget))
        try:
            plan = fresh_plan(world, variant)
        except UnplaceableError:  # A repair can keep what a plan from scratch would not find.
            return
        with world.planned(variant, plan) as labelled:
            evaluation = figures.evaluate(world.network, labelled)
        yield evaluation
        unspent = budget - labelled.placement.backups_used
        if budget >= max(size, service.backup_budget) and (evaluation.meets(tenant.spec.target) or unspent >= size):
            return
