"""What a reconciliation does for workloads that it does not own: advice, and evictions. It never edits them."""

from collections import Counter
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta

from reliplace.controller.changes import Changes, Evict
from reliplace.controller.disruption import lapse_ends, may_disrupt
from reliplace.controller.planning import placed
from reliplace.controller.policy import Policy
from reliplace.controller.seats import is_whole, missed_its_place
from reliplace.controller.world import Tenant, World
from reliplace.manifests.core import Taint
from reliplace.manifests.pods import PodRecord
from reliplace.manifests.status import Recommendation
from reliplace.placement import UnplaceableError

_USUAL_TOLERANCE = 300
_DEAD = [Taint(key=f"node.kubernetes.io/{state}", effect="NoExecute") for state in ("not-ready", "unreachable")]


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


def evict_from_dead_nodes(world: World, tenant: Tenant, now: datetime, changes: Changes) -> None:
    """After half a minute rather than five, but only where that gets a replacement started."""
    for name in adopted(tenant).values():
        for pod in tenant.pods.get(name, ()):
            if (
                not pod.terminating
                and (due := lapse_ends(world, pod.node))
                and _can_be_replaced(world, tenant, name, pod)
            ):
                if due > now:
                    changes.look_again(due)
                elif world.scheduler.nodes_for(pod):
                    _evict(pod, "", "repair", now, changes)


def _can_be_replaced(world: World, tenant: Tenant, name: str, pod: PodRecord) -> bool:
    """A StatefulSet makes no new pod until the old one is known to be gone, and an attached volume stays as long."""
    ref = tenant.spec.by_name[name].workload_ref
    patience = [t.toleration_seconds for t in pod.spec.tolerations if any(map(t.tolerates, _DEAD))]
    asked_to_stay = any(seconds is None or seconds > _USUAL_TOLERANCE for seconds in patience)
    attached = world.scheduler.volumes(pod.namespace).exclusive(pod.spec)
    return ref is not None and ref.kind == "Deployment" and not (asked_to_stay or attached)


def evict_strays(
    world: World, tenant: Tenant, policy: Policy, now: datetime, worth_moving: bool, changes: Changes
) -> None:
    """Healthy pods that are off the plan go one replica at a time. Status says what becomes of each.

    One that only missed its place, as when a rollout found no room there, need not wait for the cool-down.
    """
    names, cooldown = adopted(tenant), timedelta(seconds=policy.cooldown)
    whole = [m for m, name in names.items() if is_whole(world, tenant, name)]
    moves_left = policy.max_moves - sum(bool(tenant.pods.get(name)) and m not in whole for m, name in names.items())
    for m in whole:
        name, microservice = names[m], tenant.service.microservices[m]
        pods = [pod for pod in tenant.pods.get(name, ()) if not pod.terminating]
        planned = [instance for instance in tenant.plan.instances if instance.microservice == name]
        surplus = Counter(pod.node for pod in pods) - Counter(instance.node for instance in planned)
        lacking = Counter(instance.node for instance in planned) - Counter(pod.node for pod in pods)
        if not (surplus and lacking):
            continue
        pod = max((pod for pod in pods if pod.node in surplus), key=lambda pod: (str(pod.scheduled), pod.name))
        vacant = [instance for instance in planned if instance.node in lacking]
        roomy = [
            i.node for i in vacant if not world.network.is_overcommitted(world.topology.index[i.node], microservice)
        ]
        due = max(filter(None, (pod.created, tenant.record.status.last_move_time)), default=now) + cooldown
        if not (worth_moving and policy.steers_pods and len(pods) > 1) or name in tenant.tied:
            changes.off_plan.append(name)
        elif due > now and not any(missed_its_place(pod, instance) for instance in vacant):
            changes.waiting.append(f"pod {pod.name} moves to its planned node after {due:%Y-%m-%dT%H:%M:%SZ}")
            changes.look_again(due)
        elif not (roomy and may_disrupt(world, tenant, pod) and moves_left > 0):
            obstacle = "room" if not roomy else "other moves to finish" if moves_left <= 0 else "a disruption budget"
            changes.waiting.append(f"pod {pod.name} is to move to its planned node, and waits for {obstacle}")
        else:
            moves_left -= 1
            _evict(pod, roomy[0], "planned", now, changes)


def _evict(pod: PodRecord, to: str, cause: str, now: datetime, changes: Changes) -> None:
    changes.actions.append(Evict(pod))
    changes.move(f"pod {pod.name}", pod.node, to, cause, now, pod.workload[1] if pod.workload else "")
