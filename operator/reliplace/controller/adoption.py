"""What a reconciliation does for workloads that it does not own: advice, and evictions. It never edits them."""

from collections import Counter
from contextlib import suppress
from dataclasses import replace
from datetime import datetime

from reliplace.controller.changes import Changes, Evict, Note
from reliplace.controller.improvement import has_cooled
from reliplace.controller.planning import placed
from reliplace.controller.policy import Policy
from reliplace.controller.world import Tenant, World
from reliplace.manifests.records import PodRecord
from reliplace.manifests.status import Recommendation
from reliplace.placement import UnplaceableError


def adopted(tenant: Tenant) -> dict[int, str]:
    return {m: name for m, (name, spec) in enumerate(tenant.spec.by_name.items()) if spec.workload_ref}


def recommendations(world: World, tenant: Tenant) -> list[Recommendation]:
    """The replica counts that the budget would buy, for a lifted tenant."""
    if not adopted(tenant):
        return []
    free = replace(tenant.service, microservices=[replace(m, replicas=None) for m in tenant.service.microservices])
    with suppress(UnplaceableError):
        layout = placed(world, tenant, free).layout
        return [Recommendation(microservice=name, replicas=len(layout[m])) for m, name in adopted(tenant).items()]
    return []


def evict(world: World, tenant: Tenant, policy: Policy, now: datetime, worth_moving: bool, changes: Changes) -> None:
    """Pods on dead nodes go at once, rather than after five minutes. Healthy strays go one replica at a time.

    A stray must itself be older than the cool-down, so a pod that keeps landing off the plan cannot cause a loop.
    """
    pods = {m: [pod for pod in tenant.pods.get(name, ()) if not pod.terminating] for m, name in adopted(tenant).items()}
    whole = [
        m
        for m, own in pods.items()
        if sum(map(world.is_ready, own)) == len(own) == tenant.service.microservices[m].replicas
    ]
    moves_left = policy.max_moves - sum(bool(own) and m not in whole for m, own in pods.items())
    for m, own in pods.items():
        for pod in own:
            if pod.node in world.cluster.nodes and not world.cluster.nodes[pod.node].ready:
                _evict(pod, "its node is not ready", "repair", changes)
        may_move = worth_moving and policy.steers_pods and has_cooled(tenant.record, policy, now) and moves_left > 0
        if may_move and m in whole and len(own) > 1 and (stray := _stray(world, tenant, m, own, policy, now)):
            moves_left -= 1
            _evict(stray, "the plan has a better node for it", "planned", changes)


def _stray(
    world: World, tenant: Tenant, m: int, pods: list[PodRecord], policy: Policy, now: datetime
) -> PodRecord | None:
    microservice = tenant.service.microservices[m]
    planned = Counter(i.node for i in tenant.plan.instances if i.microservice == microservice.name)
    running = Counter(pod.node for pod in pods)
    vacant = [world.topology.index[node] for node in planned - running]
    if microservice.name in tenant.tied or all(world.network.is_overcommitted(node, microservice) for node in vacant):
        return None
    strays = [pod for pod in pods if pod.node in running - planned]
    return next((pod for pod in strays if pod.created and (now - pod.created).total_seconds() >= policy.cooldown), None)


def _evict(pod: PodRecord, why: str, cause: str, changes: Changes) -> None:
    changes.actions.append(Evict(pod))
    changes.notes.append(Note("Moving", f"pod {pod.name} is evicted from {pod.node}: {why}"))
    changes.moves.append(cause)
