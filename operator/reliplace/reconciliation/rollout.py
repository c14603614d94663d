"""The next safe steps from a service's Deployments towards its plan.

Two rules hold throughout. A ready pod goes before its replacement is ready only while `minAvailable` others
are ready and have the traffic. And a new template reaches one instance first, a backup if there is one, so a bad
template stops there.
"""

import math
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from reliplace.api import names
from reliplace.api.conditions import Reason
from reliplace.api.kubernetes import has_labels
from reliplace.api.status import Instance
from reliplace.cluster import edits
from reliplace.cluster.edits import Written
from reliplace.cluster.pods import PodRecord
from reliplace.cluster.records import WorkloadRecord
from reliplace.cluster.scheduling.eligibility import closed_to
from reliplace.planning.policy import Policy
from reliplace.planning.replanning.instances import refusal_due
from reliplace.planning.replanning.survey import fits_beside_itself
from reliplace.planning.state import ServiceState
from reliplace.reconciliation import objects
from reliplace.reconciliation.changes import Changes, Delete, Evict, Write, over
from reliplace.reconciliation.disruption import lapse_ends, may_disrupt

_NUDGE_EVERY = timedelta(seconds=3)


@dataclass
class _Instance:
    m: int
    name: str
    index: int
    primary: bool
    wanted: Written
    live: WorkloadRecord | None
    has: Written | None
    pods: list[PodRecord]
    ready: list[PodRecord]
    changed: bool = False

    def __str__(self) -> str:
        return f"{self.name}/{self.index}"

    @property
    def node(self) -> str:
        """Where it should be pinned. Empty for nowhere."""
        return self.wanted.node

    def made_from(self, written: Written | None) -> list[PodRecord]:
        return [
            pod for pod in self.pods if written and (pod.revision, pod.pinned_to) == (written.revision, written.node)
        ]

    @property
    def arrived(self) -> bool:
        """A pod of its Deployment's present template is ready."""
        return not self.changed and any(pod in self.ready for pod in self.made_from(self.has))

    @property
    def underway(self) -> bool:
        """Not there yet, and not just scaled to zero or waiting for some node to have room, which may be for ever."""
        homeless = not self.node and any(pod.unschedulable_since for pod in self.made_from(self.has))
        return not (self.arrived or homeless or (self.live and not self.live.replicas))


def rollout_steps(service: ServiceState, policy: Policy, now: datetime, frozen: bool) -> Changes:
    """While `frozen`, missing and edited Deployments are restored, and nothing else happens."""
    return _Rollout(service, policy, now).run(frozen)


class _Rollout:
    def __init__(self, service: ServiceState, policy: Policy, now: datetime) -> None:
        self._service = service
        self._policy = policy
        self._now = now
        self._changes = Changes()
        self._network = service.occupied()[0]
        self._groups: dict[str, list[_Instance]] = {}
        wanted: list[tuple[str, int, Instance | None]] = [(i.microservice, i.index, i) for i in service.plan.instances]
        for name, index, planned in [*wanted, *((u.microservice, u.index, None) for u in service.plan.unpinned)]:
            if name in service.spec.by_name and service.spec.by_name[name].template is not None:
                self._groups.setdefault(name, []).append(self._instance(name, index, planned))
        moving = [
            each
            for group in self._groups.values()
            for each in group
            if each.has and each.node and each.underway and any(p.node != each.has.node for p in each.ready)
        ]
        self._moves_left = policy.max_moves - len(moving)

    def run(self, frozen: bool) -> Changes:
        for name, group in self._groups.items():
            serving = self._service.serving(name)
            group.sort(key=lambda each: (bool(each.ready), each.index == serving, each.primary, -each.index))
            for instance in group:
                self._step(instance, [other for other in group if other is not instance], frozen)
            for each in (each for each in group if each.underway):
                refusal = each.live.refusal if each.live and not each.changed else ""
                self._changes.starting.append(f"{each} cannot start: {refusal}" if refusal else f"{each} is starting")
        if not frozen:
            self._remove_surplus()
        return self._changes

    def _instance(self, name: str, index: int, planned: Instance | None) -> _Instance:
        spec, pods = self._service.spec.by_name[name], self._service.staying(name, index)
        live = self._service.deployments.get((name, index))
        has, node = Written.in_(live) if live else None, planned.node if planned else ""
        for due in (due for pod in pods if (due := refusal_due(pod, self._policy)) and due > self._now):
            self._changes.look_again(due)
        if planned and planned.unsteered == "Refused":
            stays = "so its pod stays where it is until its template changes; the Events of its pods say why"
            self._changes.warn(Reason.PIN_REFUSED, f"kube-scheduler refused the pin of {name}/{index}, {stays}")
        if planned and planned.unsteered == "Drifted" and has:
            node = has.node
        elif planned and planned.unsteered:
            node = next((pod.pinned_to for pod in pods if pod.node == node and planned.unsteered != "Scaled"), "")
        elif has and not planned and self._only_home(name) == has.node:
            node = has.node
        wanted = Written(spec.revision, node, spec.template, bool(node) and self._policy.pin == "preferred")
        m, ready = self._service.spec.position[name], [pod for pod in pods if self._service.is_ready(pod)]
        return _Instance(m, name, index, bool(planned and planned.role == "primary"), wanted, live, has, pods, ready)

    def _step(self, instance: _Instance, others: list[_Instance], frozen: bool) -> None:
        live, has, wanted = instance.live, instance.has, instance.wanted
        if live is None or has is None:
            self._create(instance, others, frozen)
            return
        if live.meta.deletion_timestamp:
            return
        self._report_edits(live)
        unproven = [o for o in others if o.underway and (o.changed or (o.has and o.has.revision == wanted.revision))]
        if any(o.arrived and o.has == o.wanted and o.has and o.has.revision == wanted.revision for o in others):
            # The template works, so a quarter of the replicas may change at once, as in a Deployment.
            unproven = unproven[math.ceil(self._service.microservice(instance.name).base_replicas / 4) - 1 :]
        labels = names.selector(self._service.meta.name, instance.name, instance.index)
        if not (edits.is_intact(live) and has_labels(live.meta.labels, labels)):
            self._write(instance, self._as_it_was(instance, live, has))
        elif has == wanted:
            self._get_past_quota(instance, live, has, others)
        elif frozen:
            self._changes.waiting.append(f"{instance} stays as it is while moves are stopped")
        elif has.node != wanted.node and self._is_lost(instance, has.node):
            self._repair(instance, live, has, hold_template=bool(unproven))
        elif has.node != wanted.node and any(pod in instance.ready for pod in instance.made_from(wanted)):
            self._write(instance, wanted)  # A move is called off, and the pod that still runs stays.
        elif unproven:
            self._changes.waiting.append(f"{instance} waits for {unproven[0]} to be ready")
            if has.revision != wanted.revision:
                self._changes.stalled.append(str(unproven[0]))
        else:
            self._replace(instance, has, others)

    def _create(self, instance: _Instance, others: list[_Instance], frozen: bool) -> None:
        """While a rollout is held back, a new instance gets the template that is known to work."""
        name = names.deployment_name(self._service.meta.name, instance.name, instance.index)
        wanted = instance.wanted
        if (self._service.meta.namespace, name) in self._service.snapshot.deployments:
            self._changes.conflicts.append(f"Deployment {name}")
        elif self._has_room(instance):
            proven = [other for other in others if other.ready and other.arrived]
            stalled = frozen or any(o.underway and o.has and o.has.revision == wanted.revision for o in others)
            if (
                stalled
                and proven
                and proven[0].live
                and proven[0].has
                and all(o.has and o.has.revision != wanted.revision for o in proven)
            ):
                wanted = replace(wanted, revision=proven[0].has.revision, template=edits.template_in(proven[0].live))
            self._write(instance, wanted)

    def _repair(self, instance: _Instance, live: WorkloadRecord, has: Written, hold_template: bool) -> None:
        wanted = instance.wanted
        if hold_template and has.revision != wanted.revision:
            wanted = replace(wanted, revision=has.revision, template=edits.template_in(live))
        if self._service.volumes.exclusive(self._service.templates[instance.name].spec) and not instance.ready:
            # The old pod must go before its volume can, which is too much to pay for a node that may be right back.
            if (until := lapse_ends(self._service, has.node)) and until > self._now:
                self._changes.waiting.append(f"{instance} waits for {has.node} to come back")
                self._changes.look_again(until)
                return
            wanted = replace(wanted, surge=False)
        if self._has_room(instance):
            self._write(instance, wanted, move="repair")

    def _replace(self, instance: _Instance, has: Written, others: list[_Instance]) -> None:
        """Update an instance, or move one that could also stay."""
        service, wanted = self._service, instance.wanted
        only_the_pin = has.revision == wanted.revision and bool(instance.ready)
        if not any(pod.node == instance.node for pod in instance.pods if instance.node):
            moves = bool(instance.ready) and (only_the_pin or has.node != wanted.node)
            if moves and instance.node and self._moves_left <= 0:
                self._changes.waiting.append(f"{instance} waits for other moves to finish")
            elif moves and not may_disrupt(service, instance.ready[0]):
                self._changes.waiting.append(f"{instance} waits for a disruption budget")
            elif self._has_room(instance):
                self._moves_left -= moves
                self._write(instance, wanted, move="planned" if moves else "")
            return
        node = self._service.graph.topology.index[instance.node]
        beside = fits_beside_itself(service.model, self._network, instance.m, node)
        if only_the_pin and not has.node and (not beside or service.is_tied(instance.name)):
            return  # It is where it should be, and a pin is not worth an outage.
        if beside:
            microservice = service.model.microservices[instance.m]
            self._network.charge(node, microservice.cpu, microservice.resources)
            self._write(instance, wanted, move="planned" if only_the_pin else "")
        elif self._may_stop_first(instance, others):
            self._write(instance, replace(wanted, surge=False), move="planned" if only_the_pin else "")
        elif sum(other.arrived for other in others) < service.microservice(instance.name).min_available:
            self._changes.waiting.append(f"{instance} cannot be spared, and its node is full")

    def _get_past_quota(self, instance: _Instance, live: WorkloadRecord, has: Written, others: list[_Instance]) -> None:
        """A full quota refuses the new pod while the old one counts, and one on a dead node would count for ever."""
        if "exceeded quota" not in live.refusal or instance.arrived:
            return
        service = self._service
        leaving = [pod for pod in service.pods.get(instance.name, ()) if pod.instance == instance.index and pod.gone_by]
        if has.surge and instance.pods and self._may_stop_first(instance, others):
            self._write(instance, replace(self._as_it_was(instance, live, has), surge=False))
        for pod in leaving:
            if pod.gone_by and lapse_ends(self._service, pod.node) and pod.gone_by <= self._now:
                self._changes.actions.append(Evict(pod, at_once=True))
            elif pod.gone_by:
                self._changes.look_again(pod.gone_by)
        # A ReplicaSet that was refused tries again ever more rarely. Any write to its Deployment makes it try now.
        if not instance.changed and self._service.scheduler.within_quota(
            service.meta.namespace, service.templates[instance.name].spec
        ):
            self._changes.look_again(self._now + _NUDGE_EVERY)
            if self._now.timestamp() - has.time >= _NUDGE_EVERY.total_seconds():
                self._write(instance, self._as_it_was(instance, live, has))

    def _may_stop_first(self, instance: _Instance, others: list[_Instance]) -> bool:
        if instance.ready and not may_disrupt(self._service, instance.ready[0]):
            self._changes.waiting.append(f"{instance} waits for a disruption budget")
            return False
        return not instance.ready or self._is_covered(instance.name, instance.index, others)

    def _is_covered(self, name: str, index: int, others: list[_Instance]) -> bool:
        """Whether enough other instances are ready and have the traffic. If they lack only that, ask for it."""
        cover = [other for other in others if other.arrived]
        if len(cover) < self._service.microservice(name).min_available:
            return False
        if self._service.serving(name) == index:
            self._changes.switches[name] = min(cover, key=lambda other: (not other.primary, other.index)).index
            self._changes.waiting.append(f"{name}/{index} waits for its traffic to leave")
            return False
        return True

    def _remove_surplus(self) -> None:
        for (name, index), live in self._service.deployments.items():
            group = self._groups.get(name, [])
            if live.meta.deletion_timestamp or any(instance.index == index for instance in group):
                continue
            in_use = group and any(self._service.is_ready(pod) for pod in self._service.staying(name, index))
            if not in_use or self._is_covered(name, index, group):
                self._changes.actions.append(Delete("Deployment", live.meta))

    def _report_edits(self, live: WorkloadRecord) -> None:
        name, warn = f"Deployment {live.meta.name}", self._changes.warn
        remedy = "make the change in the ReliableService instead"
        if scaler := edits.scaler_of(live, self._service.snapshot.autoscalers):
            remedy = "to have them placed, scale a Deployment of your own and adopt it with workloadRef"
            warn(Reason.SCALED, f"{name} is scaled by {scaler}, so its pods are left to kube-scheduler; {remedy}")
        elif not edits.is_intact(live) and (tools := edits.hand_edits(live)):
            until = self._now + timedelta(seconds=max(self._policy.cooldown, 60))
            warn(Reason.RESTORED, f"{name} was edited by {', '.join(tools)}, and is restored; {remedy}", until)
        elif tools := [tool for tool, fields in edits.programs(live).items() if edits.is_material(fields)]:
            warn(Reason.EDITED, f"{name} was edited by {', '.join(tools)}, which lasts until it is replaced; {remedy}")
        if live.paused:
            warn(Reason.PAUSED, f"{name} is paused, so only a repair changes its pod; use kubectl rollout resume")

    def _as_it_was(self, instance: _Instance, live: WorkloadRecord, has: Written) -> Written:
        current = has.revision == instance.wanted.revision
        return replace(has, template=instance.wanted.template if current else edits.template_in(live))

    def _write(self, instance: _Instance, written: Written, move: str = "") -> None:
        live, has, service = instance.live, instance.has, self._service
        surge = written.surge and not self._service.volumes.is_for_one_pod(service.templates[instance.name].spec)
        written = replace(written, surge=surge, time=self._now.timestamp())
        body = objects.deployment(service.meta, instance.name, instance.index, written, self._service.graph.nodes)
        body["metadata"]["annotations"] = {
            names.WRITTEN_GENERATION: str(live.meta.generation + 1 if live else 1),
            names.WRITTEN: written.annotation(),
        }
        if live and has:
            edits.carry_over(live, body["spec"]["template"], self._as_it_was(instance, live, has).template or {})
            body["spec"] |= {"paused": live.paused and move != "repair"}
            body["spec"] |= (
                {"replicas": live.replicas} if edits.scaler_of(live, self._service.snapshot.autoscalers) else {}
            )
            body = over(live.meta, body)
            if move:
                self._changes.move(str(instance), has.node, written.node, move, self._now)
        instance.changed = instance.changed or written != has
        self._changes.actions.append(Write(body))

    def _only_home(self, name: str) -> str | None:
        """The one node that has a microservice's volumes. Dropping a pin to it would only restart the pod."""
        spec = self._service.templates[name].spec
        reach = self._service.volumes.reach(spec).nonzero()[0]
        return list(self._service.graph.nodes)[reach[0]] if spec.claims and len(reach) == 1 else None

    def _is_lost(self, instance: _Instance, node: str) -> bool:
        record = self._service.graph.nodes.get(node)
        closed = record is not None and closed_to(record, self._service.templates[instance.name].spec)
        return not instance.ready or bool(closed)

    def _has_room(self, instance: _Instance) -> bool:
        """The plan is already counted on the node. It may still be too full while other pods leave it."""
        node = self._service.graph.topology.index.get(instance.node)
        if node is None or not self._network.is_overcommitted(node, self._service.model.microservices[instance.m]):
            return True
        self._changes.waiting.append(f"{instance} waits for room on {instance.node}")
        return False
