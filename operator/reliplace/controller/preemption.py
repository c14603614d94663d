"""Room that pods of lower priority hold. As in kube-scheduler, it is used only by a pod that fits nowhere else."""

from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from reliplace.controller.world import Plan, Tenant, World
from reliplace.manifests.status import Unpinned
from reliplace.model.placement import Keep, Placement
from reliplace.model.service import Service
from reliplace.placement import UnplaceableError
from reliplace.placement.srp import salvage


def with_preemption(
    world: World, tenant: Tenant, service: Service, keep: Keep, place: Callable[[Service, Keep], Placement]
) -> Placement:
    """What `place` gives, and then what it can add for microservices that have run out of room."""
    victims = [world.scheduler.preemptible_by(template.spec) for template in tenant.templates.values()]
    if not any(victims):
        return place(service, keep)
    failure = None
    try:
        first = place(service, keep)
        world.network.reserve(first)
    except UnplaceableError as error:
        failure, first = error, salvage(world.network, service, keep)
    spare = first.backups_used < service.backup_budget
    crowded = [
        m
        for m, each in enumerate(service.microservices)
        if victims[m] and not world.network.room_for(each).any()
        if len(first.hosts[m]) < (each.replicas or 1) or (spare and each.replicas is None)
    ]
    world.network.release(first)
    if crowded:
        own = {pod.key for pods in tenant.pods.values() for pod in pods}
        microservices = [
            each if m in crowded or not first.hosts[m] else replace(each, replicas=len(first.hosts[m]))
            for m, each in enumerate(service.microservices)
        ]
        budget = service.backup_budget - first.backups_used + sum(max(0, len(first.hosts[m]) - 1) for m in crowded)
        gone = [pod for pod in min((victims[m] for m in crowded), key=len) if pod.key not in own]
        with world.occupied_by(gone, sign=-1), suppress(UnplaceableError):
            second = place(replace(service, microservices=microservices, backup_budget=budget), first.layout)
            return replace(second, service=service)
    if failure:
        raise failure
    return first


def leave_to_scheduler(world: World, tenant: Tenant, plan: Plan, keep: Keep) -> Plan:
    """Unpin the new instances that need preemption. The scheduler picks victims better: it minds their budgets."""
    if not any(world.scheduler.preemptible_by(template.spec) for template in tenant.templates.values()):
        return plan
    position = {name: m for m, name in enumerate(tenant.spec.by_name)}
    with world.planned(tenant, plan) as labelled:
        new = Counter((m, v) for m, _, v in labelled.placement.instances())
        new -= Counter((m, v) for m, nodes in enumerate(keep) for v in nodes)
        left, returned = [], []
        for instance in reversed(plan.instances):
            m, v = position[instance.microservice], world.topology.index[instance.node]
            each = tenant.service.microservices[m]
            if new[m, v] and world.network.is_overcommitted(v, each):
                new[m, v] -= 1
                left.append(instance)
                returned.append((v, each.cpu, each.resources))
                world.network.charge(*returned[-1], -1)
        for load in returned:
            world.network.charge(*load)
    ends = {f"{each.microservice}/{each.index}" for each in left}
    reason = "it needs room that pods of lower priority hold, so kube-scheduler chooses its node"
    return replace(
        plan,
        instances=[each for each in plan.instances if each not in left],
        routes=[route for route in plan.routes if ends.isdisjoint((route.source, route.to))],
        unpinned=[*plan.unpinned, *(Unpinned(microservice=i.microservice, index=i.index, reason=reason) for i in left)],
    )
