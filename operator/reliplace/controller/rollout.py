"""The next safe steps from a service's Deployments towards its plan.

Two rules hold throughout. A ready pod goes before its replacement is ready only while another instance is
ready and has the traffic. And a microservice changes one healthy instance at a time, backups first, so a bad
template stops at the first.
"""

from dataclasses import dataclass

from reliplace.controller.changes import Changes, Delete, Note, Write, over
from reliplace.controller.policy import Policy
from reliplace.controller.traffic import serving_index
from reliplace.controller.world import Tenant, World
from reliplace.manifests import names, objects
from reliplace.manifests.cluster import closed_to
from reliplace.manifests.core import LabelSelector, has_labels
from reliplace.manifests.errors import Json
from reliplace.manifests.records import PodRecord, WorkloadRecord, owner_uid

_RESTARTED_AT = "kubectl.kubernetes.io/restartedAt"


def revision_in(deployment: WorkloadRecord) -> str:
    return str(deployment.template.metadata.annotations.get(names.REVISION, ""))


def pin_in(deployment: WorkloadRecord) -> str:
    return str(deployment.template.metadata.annotations.get(names.PINNED_TO, ""))


def fits_beside_itself(world: World, tenant: Tenant, m: int, node: int) -> bool:
    """Whether a node has room for a second pod of an instance that it already holds."""
    repels_itself = any(r.first == r.second == m and r.groups[node] >= 0 for r in tenant.service.separations)
    return not repels_itself and bool(world.network.room_for(tenant.service.microservices[m])[node])


def may_disrupt(world: World, tenant: Tenant, pod: PodRecord) -> bool:
    """Whether every disruption budget that others have put on the pod has a disruption to spare."""
    for (namespace, _), budget in world.snapshot.disruption_budgets.items():
        if namespace == pod.namespace and owner_uid(budget.meta) != tenant.meta.uid:
            selector = budget.spec.get("selector")
            covers = selector is not None and LabelSelector.model_validate(selector).matches(pod.labels)
            if covers and not budget.status.get("disruptionsAllowed"):
                return False
    return True


@dataclass
class _Instance:
    m: int
    name: str
    index: int
    node: str
    """Where the plan wants it. Empty for unpinned."""
    primary: bool
    live: WorkloadRecord | None
    pods: list[PodRecord]
    ready: list[PodRecord]
    changed: bool = False

    def __str__(self) -> str:
        return f"{self.name}/{self.index}"

    @property
    def current_pods(self) -> list[PodRecord]:
        wanted = self.live and (revision_in(self.live), pin_in(self.live))
        return [pod for pod in self.pods if (pod.revision, pod.pinned_to) == wanted]

    @property
    def arrived(self) -> bool:
        """A pod of its Deployment's present template is ready."""
        return not self.changed and any(pod in self.ready for pod in self.current_pods)

    @property
    def underway(self) -> bool:
        """Not there yet, and not just waiting for some node to have room, which could take for ever."""
        homeless = not self.node and any(pod.unschedulable_since for pod in self.current_pods)
        return not self.arrived and not homeless


class Rollout:
    """The tenant must be installed in the world, with its new plan."""

    def __init__(self, world: World, tenant: Tenant, policy: Policy, changes: Changes) -> None:
        self._world = world
        self._tenant = tenant
        self._changes = changes
        self._groups: dict[str, list[_Instance]] = {}
        position = {name: m for m, name in enumerate(tenant.spec.by_name)}
        wanted = [(i.microservice, i.index, i.node, i.role == "primary") for i in tenant.plan.instances]
        wanted += [(u.microservice, u.index, "", False) for u in tenant.plan.unpinned]
        for name, index, node, primary in wanted:
            if name in position and tenant.spec.by_name[name].template is not None:
                pods = self._pods_of(name, index)
                live, ready = tenant.deployments.get((name, index)), [p for p in pods if world.is_ready(p)]
                self._groups.setdefault(name, []).append(
                    _Instance(position[name], name, index, node, primary, live, pods, ready)
                )
        moving = [
            each
            for group in self._groups.values()
            for each in group
            if each.live and each.node and each.underway and any(p.node != pin_in(each.live) for p in each.ready)
        ]
        self._moves_left = policy.max_moves - len(moving)

    def run(self, frozen: bool) -> None:
        """While `frozen`, missing and edited Deployments are restored, and nothing else happens."""
        for name, group in self._groups.items():
            serving = self._serving(name)
            group.sort(key=lambda each: (bool(each.ready), each.index == serving, each.primary, -each.index))
            for instance in group:
                self._step(instance, [other for other in group if other is not instance], frozen)
            for each in (each for each in group if each.underway):
                refusal = each.live.refusal if each.live and not each.changed else ""
                self._changes.starting.append(f"{each} cannot start: {refusal}" if refusal else f"{each} is starting")
        if not frozen:
            self._remove_surplus()

    def _step(self, instance: _Instance, others: list[_Instance], frozen: bool) -> None:
        live = instance.live
        template = self._tenant.spec.by_name[instance.name].template or {}
        revision = objects.revision_of(template)
        if live is None:
            name = objects.deployment_name(self._tenant.meta.name, instance.name, instance.index)
            if (self._tenant.meta.namespace, name) in self._world.snapshot.deployments:
                self._changes.conflicts.append(f"Deployment {name}")
            elif self._has_room(instance):
                self._write(instance, template, revision)
            return
        if live.meta.deletion_timestamp:
            return
        unproven = [o for o in others if o.underway and (o.changed or (o.live and revision_in(o.live) == revision))]
        if not self._is_intact(instance, live):
            self._changes.notes.append(Note("Restored", f"Deployment {live.meta.name} was edited, and is restored"))
            self._write(instance, template, revision)
        elif (pin_in(live), revision_in(live)) == (instance.node, revision):
            return
        elif frozen:
            self._changes.waiting.append(f"{instance} stays as it is while moves are stopped")
        elif pin_in(live) != instance.node and self._is_lost(instance, pin_in(live)):
            if unproven and revision_in(live) != revision and live.raw_template:
                template, revision = objects.without_pin(live.raw_template), revision_in(live)
            if self._has_room(instance):
                self._write(instance, template, revision, move="repair")
        elif instance.ready and unproven:
            self._changes.waiting.append(f"{instance} waits for {unproven[0]} to be ready")
            if revision_in(live) != revision:
                self._changes.stalled.append(str(unproven[0]))
        else:
            self._replace(instance, others, template, revision)

    def _replace(self, instance: _Instance, others: list[_Instance], template: Json, revision: str) -> None:
        """Update an instance, or move one that could also stay."""
        world, tenant = self._world, self._tenant
        if not any(pod.node == instance.node for pod in instance.pods if instance.node):
            moves = bool(instance.ready) and any(pod.node != instance.node for pod in instance.ready)
            if moves and instance.node and self._moves_left <= 0:
                self._changes.waiting.append(f"{instance} waits for other moves to finish")
            elif moves and not may_disrupt(world, tenant, instance.ready[0]):
                self._changes.waiting.append(f"{instance} waits for a disruption budget")
            elif self._has_room(instance):
                self._moves_left -= moves
                self._write(instance, template, revision, move="planned" if moves else "")
            return
        node = world.topology.index[instance.node]
        if fits_beside_itself(world, tenant, instance.m, node):
            microservice = tenant.service.microservices[instance.m]
            world.network.charge(node, microservice.cpu, microservice.resources)
            self._write(instance, template, revision)
        elif instance.ready and not may_disrupt(world, tenant, instance.ready[0]):
            self._changes.waiting.append(f"{instance} waits for a disruption budget")
        elif not instance.ready or self._is_covered(instance.name, instance.index, others):
            self._write(instance, template, revision, surge=False)
        elif not any(other.arrived for other in others) and instance.live and revision_in(instance.live) != revision:
            self._changes.waiting.append(f"{instance} is the last ready instance, and its node is full")

    def _is_covered(self, name: str, index: int, others: list[_Instance]) -> bool:
        """Whether another instance is ready and has the traffic. If it lacks only the traffic, ask for it."""
        cover = [other for other in others if other.arrived]
        if cover and self._serving(name) == index:
            self._changes.switches[name] = min(cover, key=lambda other: (not other.primary, other.index)).index
            self._changes.waiting.append(f"{name}/{index} waits for its traffic to leave")
            return False
        return bool(cover)

    def _remove_surplus(self) -> None:
        for (name, index), live in self._tenant.deployments.items():
            group = self._groups.get(name, [])
            if live.meta.deletion_timestamp or any(instance.index == index for instance in group):
                continue
            in_use = group and any(self._world.is_ready(pod) for pod in self._pods_of(name, index))
            if not in_use or self._is_covered(name, index, group):
                self._changes.actions.append(Delete("Deployment", live.meta))

    def _write(self, instance: _Instance, template: Json, revision: str, surge: bool = True, move: str = "") -> None:
        pin = objects.Pin.to(self._world.cluster, instance.node) if instance.node else None
        body = objects.deployment(self._tenant.meta, instance.name, instance.index, template, revision, pin, surge)
        live = instance.live
        # The API server counts every edit of a Deployment, so a generation that is not ours reveals one.
        body["metadata"]["annotations"] = {names.WRITTEN_GENERATION: str(live.meta.generation + 1 if live else 1)}
        if live:
            if restarted := live.template.metadata.annotations.get(_RESTARTED_AT):
                body["spec"]["template"]["metadata"]["annotations"][_RESTARTED_AT] = restarted
            body = over(live.meta, body)
        if live and move:
            start, end = pin_in(live) or "no pin", instance.node or "wherever the scheduler finds room"
            self._changes.notes.append(Note("Moving", f"{instance} moves from {start} to {end} ({move})"))
            self._changes.moves.append(move)
        instance.changed = True
        self._changes.actions.append(Write(body))

    def _is_intact(self, instance: _Instance, live: WorkloadRecord) -> bool:
        labels = objects.selector(self._tenant.meta.name, instance.name, instance.index)
        written = live.meta.annotations.get(names.WRITTEN_GENERATION)
        return written == str(live.meta.generation) and has_labels(live.meta.labels, labels)

    def _is_lost(self, instance: _Instance, node: str) -> bool:
        record = self._world.cluster.nodes.get(node)
        closed = record is not None and closed_to(record, self._tenant.templates[instance.name].spec)
        return not instance.ready or bool(closed)

    def _has_room(self, instance: _Instance) -> bool:
        """The plan is already counted on the node. It may still be too full while other pods leave it."""
        node, microservice = (
            self._world.topology.index.get(instance.node),
            self._tenant.service.microservices[instance.m],
        )
        if node is None or not self._world.network.is_overcommitted(node, microservice):
            return True
        self._changes.waiting.append(f"{instance} waits for room on {instance.node}")
        return False

    def _pods_of(self, name: str, index: int) -> list[PodRecord]:
        return [pod for pod in self._tenant.pods.get(name, ()) if pod.instance == index and not pod.terminating]

    def _serving(self, name: str) -> int | None:
        return serving_index(self._world.snapshot, self._tenant.meta, name)
