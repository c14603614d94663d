"""Marking a dead node's managed pods not ready, as the node controller would later, and undoing that.

A mark is the Ready condition's reason, so it needs no record of ours. A kubelet that is alive overwrites it within
ten seconds, whatever has become of the operator.
"""

import logging
from collections import defaultdict
from collections.abc import Collection, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from reliplace.api import names
from reliplace.api.errors import Json
from reliplace.api.kubernetes import Key
from reliplace.cluster.pods import PodRecord, read_pod
from reliplace.cluster.records import ServiceRecord
from reliplace.controller.runtime import Runtime
from reliplace.kube.errors import ApiError
from reliplace.kube.times import timestamp

log = logging.getLogger(__name__)


class Marks:
    def __init__(self, runtime: Runtime) -> None:
        self._shared = runtime
        self._client = runtime.client.within(2)
        self._pool = ThreadPoolExecutor(8, "mark")
        self.present: dict[Key, PodRecord] = {}
        self._last_refusal = 0
        runtime.caches.listeners.append(self._changed)

    def _changed(self, kind: str, old: Any, new: Any) -> None:
        if kind == "Pod" and new and new.marked:
            self.present[new.key] = new
        elif kind == "Pod":
            self.present.pop((new or old).key, None)

    def due(self, dead: Collection[str]) -> dict[Key, tuple[PodRecord, ServiceRecord]]:
        """Never so many that fewer than `minAvailable` stay ready, nor one that a Service selects alone."""
        caches, groups = self._shared.caches, defaultdict(list)
        found: dict[Key, tuple[PodRecord, ServiceRecord]] = {}
        for pod in caches["Pod"].copy().values() if dead else ():
            node = caches["Node"].get(("", pod.node))
            if (
                (pod.ready or pod.marked)
                and not pod.terminating
                and node
                and node.ready
                and (group := self._group(pod))
            ):
                groups[group].append(pod)
        for (key, name), pods in groups.items():
            record: ServiceRecord | None = caches["ReliableService"].get(key)
            if not (record and record.spec and name in record.spec.by_name) or record.spec.observe_only:
                continue
            spec, service = record.spec.by_name[name], caches["Service"].get((key[0], name))
            workload = (ref := spec.workload_ref) and caches[ref.kind].get((key[0], ref.name))
            spare = len(pods) - spec.needed_of(workload.replicas if workload else spec.replicas)
            serving = service.selected_instance if service else None
            there = [pod for pod in pods if pod.node in dead and (serving is None or pod.instance != serving)]
            there.sort(key=lambda pod: (not pod.marked, pod.name))
            found |= {pod.key: (pod, record) for pod in there[: max(0, spare)]}
        return found

    def _group(self, pod: PodRecord) -> tuple[Key, str] | None:
        if pod.revision and names.SERVICE in pod.labels:
            return (pod.namespace, pod.labels[names.SERVICE]), pod.labels.get(names.MICROSERVICE, "")
        return self._shared.vacancies.adopter(pod.namespace, pod.workload)

    def mark(self, pods: Iterable[PodRecord]) -> list[PodRecord]:
        """Those that were marked."""
        pods, message = list(pods), "reliplace has no sign of life from its node"
        done = self._pool.map(lambda pod: self._set(pod, {"uid": pod.uid}, "False", names.SILENT, message), pods)
        return [pod for pod, ok in zip(pods, done, strict=True) if ok]

    def undo(self, pods: Iterable[PodRecord]) -> None:
        list(self._pool.map(self._undo, pods))

    def _undo(self, pod: PodRecord) -> None:
        """Where Kubernetes has given the node up meanwhile, the pod stays not ready, and is its kubelet's again."""
        try:
            body = self._client.get("Pod", *pod.key)
        except ApiError:
            return
        if body and read_pod(body).marked:
            node = self._shared.caches["Node"].get(("", pod.node))
            version = {"resourceVersion": body["metadata"]["resourceVersion"]}
            self._set(pod, version, *(("True", None, None) if node and node.ready else ("False", "NodeNotReady", None)))

    def _set(self, pod: PodRecord, precondition: Json, status: str, reason: str | None, message: str | None) -> bool:
        ready = {
            "type": "Ready",
            "status": status,
            "reason": reason,
            "message": message,
            "lastTransitionTime": timestamp(),
        }
        change = {"metadata": precondition, "status": {"conditions": [ready]}}
        try:
            self._shared.caches["Pod"].put(self._client.patch("Pod", *pod.key, change, "status", strategic=True))
        except ApiError as error:
            if not error.is_race and error.status != self._last_refusal:
                log.warning("Cannot set the readiness of pod %s: %s", "/".join(pod.key), error)
            self._last_refusal = error.status
            return False
        return True
