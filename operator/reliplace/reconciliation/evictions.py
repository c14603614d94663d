"""All that is done to workloads that a service adopts: evictions. They are never edited."""

from collections import Counter
from datetime import datetime, timedelta
from functools import cache

from reliplace.api.kubernetes import Taint
from reliplace.api.status import Instance
from reliplace.cluster.pods import PodRecord
from reliplace.planning.policy import Policy
from reliplace.planning.replanning.improvement import is_worth_reaching
from reliplace.planning.replanning.instances import missed_its_place
from reliplace.planning.state import ServiceState
from reliplace.reconciliation.changes import Changes
from reliplace.reconciliation.disruption import lapse_ends, may_disrupt

_USUAL_TOLERANCE = 300
_DEAD = [Taint(key=f"node.kubernetes.io/{state}", effect="NoExecute") for state in ("not-ready", "unreachable")]


def evictions_from_dead_nodes(service: ServiceState, now: datetime) -> Changes:
    """After half a minute rather than five, but only where that gets a replacement started."""
    changes = Changes()
    for name, pod in ((each, pod) for each in service.workloads for pod in service.staying(each)):
        if (due := lapse_ends(service, pod.node)) and _can_be_replaced(service, name, pod):
            if due > now:
                changes.look_again(due)
            elif service.scheduler.nodes_for(pod):
                changes.evict(pod, "", "repair", now)
    return changes


def evictions_on_notice(service: ServiceState, now: datetime) -> Changes:
    """A node that is about to go may not be drained in time. Its pods leave now, so that their traffic does."""
    changes = Changes()
    for name in service.workloads:
        ready = [pod for pod in service.staying(name) if service.is_ready(pod)]
        doomed = [
            pod for pod in ready if service.graph.nodes[pod.node].has_notice and _can_be_replaced(service, name, pod)
        ]
        for pod in doomed[: max(0, len(ready) - service.microservice(name).min_available)]:
            if service.scheduler.nodes_for(pod) and may_disrupt(service, pod):
                changes.evict(pod, "", "repair", now)
    return changes


def _can_be_replaced(service: ServiceState, name: str, pod: PodRecord) -> bool:
    """A StatefulSet makes no new pod until the old one is known to be gone, and an attached volume stays as long."""
    ref = service.spec.by_name[name].workload_ref
    patience = [t.toleration_seconds for t in pod.spec.tolerations if any(map(t.tolerates, _DEAD))]
    asked_to_stay = any(seconds is None or seconds > _USUAL_TOLERANCE for seconds in patience)
    return ref is not None and ref.kind == "Deployment" and not (asked_to_stay or service.volumes.exclusive(pod.spec))


def evictions_to_plan(service: ServiceState, policy: Policy, now: datetime) -> Changes:
    """Healthy pods that are off the plan go one replica at a time. Status says what becomes of each.

    One that only missed its place, as when a rollout found no room there, need not wait for the cool-down.
    """
    changes, whole = Changes(), list(filter(service.is_whole, service.workloads))
    moves_left = policy.max_moves - sum(bool(service.pods.get(n)) and n not in whole for n in service.workloads)
    worth_it = cache(lambda finishing: policy.steers_pods and is_worth_reaching(service, policy, finishing))
    status = service.record.status
    begun = any(each.cause == "planned" and each.time >= (status.last_move_time or now) for each in status.moves)
    for name in whole:
        pods, planned = service.staying(name), service.plan.of_microservice(name)
        running, wanted = Counter(pod.node for pod in pods), Counter(instance.node for instance in planned)
        surplus, lacking = running - wanted, wanted - running
        if not (surplus and lacking):
            continue
        pod = max((pod for pod in pods if pod.node in surplus), key=lambda pod: (str(pod.scheduled), pod.name))
        vacant = [instance for instance in planned if instance.node in lacking]
        due = max(filter(None, (pod.created, status.last_move_time)), default=now)
        due += timedelta(seconds=policy.cooldown)
        missed = any(missed_its_place(pod, instance) for instance in vacant)
        is_spare = len(pods) > service.microservice(name).min_available
        if not is_spare or service.is_tied(name) or not worth_it(missed or begun):
            changes.off_plan.append(name)
        elif due > now and not missed:
            changes.waiting.append(f"pod {pod.name} moves to its planned node after {due:%Y-%m-%dT%H:%M:%SZ}")
            changes.look_again(due)
        elif moves_left > 0 and (roomy := _with_room(service, vacant)) and may_disrupt(service, pod):
            moves_left -= 1
            changes.evict(pod, roomy[0], "planned", now)
        else:
            obstacle = "other moves to finish" if moves_left <= 0 else "a disruption budget" if roomy else "room"
            changes.waiting.append(f"pod {pod.name} is to move to its planned node, and waits for {obstacle}")
    return changes


def _with_room(service: ServiceState, vacant: list[Instance]) -> list[str]:
    network, index = service.occupied()[0], service.graph.topology.index
    microservice = service.microservice(vacant[0].microservice)
    return [each.node for each in vacant if not network.is_overcommitted(index[each.node], microservice)]
