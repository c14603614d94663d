"""Planning from a snapshot alone, with the operator's own code, for `reliplace plan`."""

from dataclasses import dataclass, replace

from reliplace.controller import companions, figures
from reliplace.controller.figures import Evaluation
from reliplace.controller.planning import fresh_plan
from reliplace.controller.world import World
from reliplace.manifests import objects
from reliplace.manifests.errors import Json
from reliplace.manifests.records import Key, ServiceRecord
from reliplace.manifests.snapshot import Snapshot
from reliplace.manifests.status import ReliableServiceStatus
from reliplace.placement import UnplaceableError


@dataclass(frozen=True)
class Result:
    record: ServiceRecord
    evaluation: Evaluation | None
    """None if the service could not be placed."""
    reason: str | None = None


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
        Result(record, figures.evaluate(world.network, placed[key]) if key in placed else None, reasons.get(key))
        for key, record in sorted(world.snapshot.reliable_services.items())
        if key in placed or key in reasons
    ]


def planned_objects(world: World) -> list[Json]:
    """What the operator would make for the services that `plan_all` placed."""
    bodies = []
    for tenant in world.tenants.values():
        for instance in tenant.plan.instances:
            if (template := tenant.spec.by_name[instance.microservice].template) is not None:
                pin, revision = objects.Pin.to(world.cluster, instance.node), objects.revision_of(template)
                bodies.append(
                    objects.deployment(tenant.meta, instance.microservice, instance.index, template, revision, pin)
                )
        if tenant.plan.instances:
            bodies += companions.desired(world, tenant, {})
    return bodies
