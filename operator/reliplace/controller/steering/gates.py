"""Giving gated pods their places. Whatever goes wrong, the gate is lifted and the scheduler takes over."""

import copy
import logging
import threading
import time
from collections import Counter
from typing import Any

from reliplace.controller.changes import Note
from reliplace.controller.leader import Leadership
from reliplace.controller.policy import Policy
from reliplace.controller.steering.vacancies import Register
from reliplace.controller.view import View
from reliplace.controller.writer import Writer
from reliplace.kube.client import ApiError, Client, Json
from reliplace.manifests import names, objects
from reliplace.manifests.cluster import refusal
from reliplace.manifests.core import HOST_PORT, PodSpec
from reliplace.manifests.nodes import NodeRecord
from reliplace.manifests.records import Key, PodRecord

_WAIT_FOR_PLAN = 10.0
_WAIT_FOR_LEADER = 20.0
"""After this, a replica that does not lead lifts a gate itself."""
_LAST_CALL = 2.0
"""On the way out, pods that the webhook gated just before it stopped get this long to appear."""
_DELETION_COST = "controller.kubernetes.io/pod-deletion-cost"

log = logging.getLogger(__name__)


class Gatekeeper:
    def __init__(
        self, client: Client, view: View, register: Register, writer: Writer, leadership: Leadership, policy: Policy
    ) -> None:
        self._client = client
        self._view = view
        self._register = register
        self._writer = writer
        self._leadership = leadership
        self._policy = policy
        self._wake = threading.Event()
        self._lock = threading.Lock()
        self._waiting: dict[Key, tuple[PodRecord, float]] = {}
        """Pods that are gated, or that we pinned and that are not bound, with when they were first seen so."""
        self._refused: dict[tuple[str, object, str], float] = {}
        view.listeners.append(self._changed)

    def run(self, stop: threading.Event) -> None:
        while not stop.is_set():
            self._wake.wait(0.5)
            self._wake.clear()
            self._tend(closing=False)
        deadline = time.monotonic() + _LAST_CALL
        while time.monotonic() < deadline:
            self._tend(closing=True)
            time.sleep(0.1)

    def _changed(self, kind: str, old: Any, new: Any) -> None:
        if kind == "Pod":
            key = ((new or old).namespace, (new or old).name)
            with self._lock:
                before = self._waiting.pop(key, None)
                if new and not (new.node or new.terminating) and (new.gated or (new.pinned_to and not new.revision)):
                    self._waiting[key] = (new, before[1] if before and before[0].uid == new.uid else time.monotonic())
                    self._wake.set()
        elif kind == "ReliableService" and self._waiting:
            self._wake.set()

    def _tend(self, closing: bool) -> None:
        with self._lock:
            waiting = sorted(self._waiting.values(), key=lambda each: each[1])
        for pod, since in waiting:
            waited, leading = time.monotonic() - since, self._leadership.leading
            try:
                if pod.gated and (leading or closing or waited > _WAIT_FOR_LEADER):
                    self._admit(pod, may_wait=waited < _WAIT_FOR_PLAN and not closing)
                elif leading and not pod.gated:
                    self._free_if_stuck(pod, waited)
            except ApiError as error:
                if not error.is_race:
                    log.warning("Cannot yet release pod %s/%s: %s", pod.namespace, pod.name, error)

    def _admit(self, pod: PodRecord, may_wait: bool) -> None:
        found = self._register.vacancies(pod)
        if (found and found.may_change and may_wait) or not (body := self._client.get("Pod", pod.namespace, pod.name)):
            return
        spec = PodSpec.model_validate(body["spec"])
        gates = [{"name": gate.name} for gate in spec.scheduling_gates if gate.name != names.GATE]
        lifted: Json = {
            "metadata": {"resourceVersion": body["metadata"]["resourceVersion"]},
            "spec": {"schedulingGates": gates},
        }
        change = copy.deepcopy(lifted)
        for place in found.places if found else ():
            node = self._view.caches["Node"].get(("", place.node))
            if found and node and self._would_take(node, pod, spec):
                change["spec"] |= {key: body["spec"][key] for key in ("affinity", "tolerations") if key in body["spec"]}
                objects.Pin.among(node, self._view.caches["Node"].copy().values()).apply(change["spec"])
                # A scale-down then takes the pods that the plan gives up first, unless the owner says otherwise.
                cost = body["metadata"].get("annotations", {}).get(_DELETION_COST, str(1000 - place.index))
                change["metadata"]["annotations"] = {names.PINNED_TO: node.name, _DELETION_COST: cost}
                change["metadata"]["labels"] = objects.selector(
                    found.service.meta.name, place.microservice, place.index
                )
                break
        try:
            answer = self._client.patch("Pod", pod.namespace, pod.name, change)
        except ApiError as error:
            if error.is_race or not error.status or change == lifted:
                raise
            log.warning("Pod %s/%s goes to the scheduler unpinned: %s", pod.namespace, pod.name, error)
            answer = self._client.patch("Pod", pod.namespace, pod.name, lifted)
        self._view.caches["Pod"].put(answer)

    def _would_take(self, node: NodeRecord, pod: PodRecord, spec: PodSpec) -> bool:
        """Now, beside the pods that it is to replace. A pin cannot be taken back, and would stall the rollout."""
        caches = self._view.caches
        volumes = [
            caches["PersistentVolume"].get(("", caches["PersistentVolumeClaim"].get((pod.namespace, c)) or ""))
            for c in spec.claims
        ]
        if self._refused.get((pod.namespace, pod.workload, node.name), 0) > time.monotonic():
            return False
        if refusal(node, spec, [volume for volume in volumes if volume]):
            return False
        wanted = {**pod.resources, "cpu": pod.cpu}
        used: Counter[str] = Counter()
        for other in caches["Pod"].copy().values():
            home = other.node or other.pinned_to
            if not home or other.finished:
                continue
            if home == node.name:
                used.update({**other.resources, "cpu": other.cpu})
            for term in pod.repels if not other.terminating else ():
                if term.selects(pod.namespace, other.namespace, other.labels) and (
                    theirs := caches["Node"].get(("", home))
                ):
                    value = node.labels.get(term.topology_key)
                    if value is not None and value == theirs.labels.get(term.topology_key):
                        return False
        return all(
            used[name] + amount <= node.allocatable.get(name, int(name.startswith(HOST_PORT)))
            for name, amount in wanted.items()
            if amount
        )

    def _free_if_stuck(self, pod: PodRecord, waited: float) -> None:
        """Affinity is frozen once the gate is lifted, so the only way to unpin is to have the pod made again."""
        gone = self._register.is_lost(pod.pinned_to)
        if not (gone or (pod.unschedulable_since and waited > self._policy.pending_timeout)):
            return
        body = self._client.get("Pod", pod.namespace, pod.name)
        if body is None or body["spec"].get("nodeName") or names.SERVICE not in pod.labels or pod.workload is None:
            return
        now = time.monotonic()
        self._refused = {key: until for key, until in self._refused.items() if until > now}
        if not gone:
            self._refused[pod.namespace, pod.workload, pod.pinned_to] = now + max(self._policy.cooldown, 60)
        preconditions = {"uid": pod.uid, "resourceVersion": body["metadata"]["resourceVersion"]}
        self._client.delete("Pod", pod.namespace, pod.name, preconditions=preconditions)
        if service := self._view.caches["ReliableService"].get((pod.namespace, pod.labels[names.SERVICE])):
            message = f"pod {pod.name} could not start on {pod.pinned_to}, and is made again"
            self._writer.note("ReliableService", service.meta, Note("PendingPodReplaced", message, warning=True))
