"""Giving gated pods their places. Whatever goes wrong, the gate is lifted and the scheduler takes over."""

import copy
import logging
import math
import threading
import time
from typing import Any

from reliplace.api import names
from reliplace.api.conditions import Reason
from reliplace.api.kubernetes import Key
from reliplace.cluster.pins import Pin
from reliplace.cluster.pods import PodRecord
from reliplace.controller.runtime import Runtime
from reliplace.controller.steering.vacancies import Places
from reliplace.kube.client import Json
from reliplace.kube.errors import ApiError
from reliplace.reconciliation.changes import Event

_WAIT_FOR_ROOM = 5.0
_EXPLAINED_TIMEOUT = 1.0
"""A pin that the rules bear out the scheduler on goes this soon."""
_WAIT_FOR_LEADER = 20.0
"""After this, a replica that does not lead lifts a gate itself."""
_LAST_CALL = 2.0
"""On the way out, pods that the webhook gated just before it stopped get this long to appear."""
_DELETION_COST = "controller.kubernetes.io/pod-deletion-cost"

log = logging.getLogger(__name__)


class Gatekeeper:
    def __init__(self, runtime: Runtime) -> None:
        self._shared = runtime
        self._wake = threading.Event()
        self._lock = threading.Lock()
        self._waiting: dict[Key, tuple[PodRecord, float]] = {}
        """Pods that are gated, or that we pinned and that are not bound, with when they were first seen so."""
        self._refused: dict[tuple[str, object, str], float] = {}
        runtime.caches.listeners.append(self._changed)

    def run(self, stop: threading.Event) -> None:
        while not stop.is_set():
            stop.wait(0.02)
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
        if kind in ("Pod", "ReliableService") and self._waiting:
            self._wake.set()

    def _tend(self, closing: bool) -> None:
        with self._lock:
            waiting = sorted(self._waiting.values(), key=lambda each: each[1])
        for pod, since in waiting:
            waited, leading = time.monotonic() - since, self._shared.leadership.leading
            try:
                if pod.gated and (leading or closing or waited > _WAIT_FOR_LEADER):
                    self._admit(pod, math.inf if closing else waited)
                elif leading and not pod.gated:
                    self._free_if_stuck(pod, waited)
            except ApiError as error:
                if not error.is_race:
                    log.warning("Cannot yet release pod %s/%s: %s", pod.namespace, pod.name, error)

    def _admit(self, pod: PodRecord, waited: float) -> None:
        """A pin cannot be taken back, so the place must be open now, beside the pods that this one is to replace."""
        found = self._shared.vacancies.places_for(pod)
        if found and waited < found.patience:
            return
        refused = self._refused.get((pod.namespace, pod.workload, pod.template_hash), 0) > time.monotonic()
        places = self._shared.vacancies.open_places(pod, found) if found and not refused else []
        if found and not (places or refused) and waited < _WAIT_FOR_ROOM and self._may_open(pod, found):
            return
        if not (body := self._shared.client.get("Pod", pod.namespace, pod.name)):
            return
        gates = [gate for gate in body["spec"].get("schedulingGates", []) if gate["name"] != names.GATE]
        lifted: Json = {
            "metadata": {"resourceVersion": body["metadata"]["resourceVersion"]},
            "spec": {"schedulingGates": gates},
        }
        change = copy.deepcopy(lifted)
        if found and places:
            place, nodes = places[0], {name: node for (_, name), node in self._shared.caches["Node"].copy().items()}
            change["spec"] |= {key: body["spec"][key] for key in ("affinity", "tolerations") if key in body["spec"]}
            Pin.to(nodes, place.node, self._shared.policy.pin == "preferred").apply(change)
            # A scale-down then takes the pods that the plan gives up first, unless the owner says otherwise.
            cost = body["metadata"].get("annotations", {}).get(_DELETION_COST, str(1000 - place.index))
            change["metadata"]["annotations"][_DELETION_COST] = cost
            change["metadata"]["labels"] = names.selector(found.service.meta.name, place.microservice, place.index)
        try:
            answer = self._shared.client.patch("Pod", pod.namespace, pod.name, change)
        except ApiError as error:
            if error.is_race or not error.status or change == lifted:
                raise
            log.warning("Pod %s/%s goes to the scheduler unpinned: %s", pod.namespace, pod.name, error)
            answer = self._shared.client.patch("Pod", pod.namespace, pod.name, lifted)
        self._shared.caches["Pod"].put(answer)
        if found and found.places and not places:
            message = f"pod {pod.name} is left to kube-scheduler: its planned node would not take it now"
            self._shared.writer.event("ReliableService", found.service.meta, Event(Reason.POD_NOT_PINNED, message))

    def _may_open(self, pod: PodRecord, found: Places) -> bool:
        """Whether pods are leaving one of the places, or are starting there so that others can leave."""
        nodes = {place.node for place in found.places if not self._shared.vacancies.is_lost(place.node)}
        pods = self._shared.caches["Pod"].copy().values()
        return any(each.home in nodes and (each.terminating or (each.pinned_to and not each.ready)) for each in pods)

    def _free_if_stuck(self, pod: PodRecord, waited: float) -> None:
        """Affinity is frozen once the gate is lifted, so the only way to unpin is to have the pod made again."""
        gone, refused = self._shared.vacancies.is_lost(pod.pinned_to), pod.unschedulable_since and not pod.nominated
        if self._shared.policy.pin == "preferred" or not (gone or refused):
            return
        explained = gone or pod.pinned_to not in self._shared.vacancies.scheduler().nodes_for(pod)
        if not gone and waited < min(
            self._shared.policy.pending_timeout, _EXPLAINED_TIMEOUT if explained else math.inf
        ):
            return
        body = self._shared.client.get("Pod", pod.namespace, pod.name)
        if body is None or body["spec"].get("nodeName") or names.SERVICE not in pod.labels or pod.workload is None:
            return
        now = time.monotonic()
        self._refused = {key: until for key, until in self._refused.items() if until > now}
        if not explained:  # Whatever we cannot see on this node, we cannot see on the next either.
            self._refused[pod.namespace, pod.workload, pod.template_hash] = now + max(self._shared.policy.cooldown, 60)
        preconditions = {"uid": pod.uid, "resourceVersion": body["metadata"]["resourceVersion"]}
        self._shared.client.delete("Pod", pod.namespace, pod.name, preconditions=preconditions)
        if service := self._shared.caches["ReliableService"].get((pod.namespace, pod.labels[names.SERVICE])):
            message = f"pod {pod.name} could not start on {pod.pinned_to}, and is made again"
            self._shared.writer.event(
                "ReliableService", service.meta, Event(Reason.PENDING_POD_REPLACED, message, warning=True)
            )
