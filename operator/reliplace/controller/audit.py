"""Scoring where pods run now, beside what a plan with the same pods would give."""

from dataclasses import dataclass, replace

from reliplace.controller import figures
from reliplace.controller.offline import Result, unplanned_world
from reliplace.controller.planning import as_plan, placed
from reliplace.controller.world import Tenant, World
from reliplace.manifests.snapshot import Snapshot
from reliplace.placement import UnplaceableError


@dataclass(frozen=True)
class Audit:
    running: Result
    planned: Result


def audit_all(snapshot: Snapshot) -> tuple[World, list[Audit]]:
    """Each service is looked at with every other pod staying where it is."""
    world = unplanned_world(snapshot)
    for tenant in world.tenants.values():
        world.install(tenant)
    audits = {
        key: Audit(*[Result(snapshot.reliable_services[key], None, str(why))] * 2)
        for key, why in world.problems.items()
    }
    for key, tenant in world.tenants.items():
        world.lift(tenant)
        audits[key] = _audit(world, tenant)
        world.install(tenant)
    return world, [audits[key] for key in sorted(audits)]


def _audit(world: World, tenant: Tenant) -> Audit:
    service, evaluation = tenant.service, figures.evaluate_running(world, tenant)
    layout = evaluation.labelled.placement.layout
    absent = [service.name_of(m) for m in service.order if m in service.required and not layout[m]]
    running = Result(tenant.record, evaluation, f"no ready pod of {', '.join(absent)}" if absent else None)
    same_pods = [
        replace(each, replicas=len(nodes) or each.replicas or 1)
        for each, nodes in zip(service.microservices, layout, strict=True)
    ]
    tied = [nodes if name in tenant.tied else () for name, nodes in zip(tenant.spec.by_name, layout, strict=True)]
    try:
        placement = placed(world, tenant, replace(service, microservices=same_pods), tied, near=layout)
    except UnplaceableError as error:
        return Audit(running, Result(tenant.record, None, str(error)))
    with world.planned(tenant, as_plan(world, placement, [])) as labelled:
        return Audit(running, Result(tenant.record, figures.evaluate(world.network, labelled)))
