"""Planning from a snapshot alone, with the operator's own code, for `reliplace plan`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from reliplace.controller import companions, figures
from reliplace.controller.figures import Evaluation
from reliplace.controller.planning import fresh_plan, shortfalls
from reliplace.controller.world import World
from reliplace.manifests import objects
from reliplace.manifests.core import Key
from reliplace.manifests.edits import Written
from reliplace.manifests.errors import Json
from reliplace.manifests.records import ServiceRecord
from reliplace.manifests.snapshot import Snapshot
from reliplace.manifests.status import ReliableServiceStatus
from reliplace.placement import UnplaceableError


@dataclass(frozen=True)
class Result:
    record: ServiceRecord
    evaluation: Evaluation | None
    """None if the service could not be placed."""
    reason: str | None = None
    warnings: Sequence[tuple[str, str]] = ()


def unplanned_world(snapshot: Snapshot) -> World:
    """The cluster with its other pods, but with no plan and no pod of the snapshot's ReliableServices."""
    blank = {key: replace(r, status=ReliableServiceStatus()) for key, r in snapshot.reliable_services.items()}
    world = World(replace(snapshot, reliable_services=blank))
    for tenant in world.tenants.values():
        world.lift(tenant)
    return world


def plan_all(world: World) -> list[Result]:
    """Place the services of an unplanned world in the order of their names, and leave them reserved.

    They are evaluated afterwards, since each adds load to nodes that the others use.
    """
    reasons: dict[Key, str] = {key: str(problem) for key, problem in world.problems.items()}
    placed = {}
    for key, tenant in world.tenants.items():
        try:
            tenant.plan = fresh_plan(world, tenant)
        except UnplaceableError as error:
            reasons[key] = str(error)
        else:
            placed[key] = world.restore(tenant, tenant.plan)
            world.network.reserve(placed[key].placement)
    return [
        Result(record, figures.evaluate(world.network, placed[key]), None, shortfalls(world, world.tenants[key]))
        if key in placed
        else Result(record, None, reasons[key])
        for key, record in sorted(world.snapshot.reliable_services.items())
        if key in placed or key in reasons
    ]


def planned_objects(world: World) -> list[Json]:
    """What the operator would make for the services that `plan_all` placed."""
    bodies = []
    for tenant in world.tenants.values():
        for instance in tenant.plan.instances:
            if (spec := tenant.spec.by_name[instance.microservice]).template is not None:
                written = Written(spec.revision, instance.node, spec.template)
                bodies.append(objects.deployment(tenant.meta, spec.name, instance.index, written, world.cluster.nodes))
        if tenant.plan.instances:
            bodies += companions.desired(world, tenant, {})
    return bodies
