"""Which services a change in the cluster concerns."""

from collections.abc import Callable, Iterator
from typing import Any

from reliplace.api import names
from reliplace.api.kubernetes import Key, has_labels
from reliplace.cluster.pods import PodRecord
from reliplace.cluster.records import ServiceRecord, owner_uid
from reliplace.controller.runtime import Runtime
from reliplace.controller.work_queue import Urgency, WorkQueue


class Triggers:
    def __init__(self, runtime: Runtime, queue: WorkQueue, sweep_soon: Callable[[], None]) -> None:
        self._shared = runtime
        self._queue = queue
        self._sweep_soon = sweep_soon
        self._readers: dict[str, list[tuple[Key, str]]] = {}
        """By namespace, each service that has a serviceRef there, with the Service's name."""
        runtime.caches.listeners.append(self._changed)

    def _changed(self, kind: str, old: Any, new: Any) -> None:
        record = new or old
        if kind == "ReliableService":
            if not (old and new) or (old.meta.uid, old.meta.generation) != (new.meta.uid, new.meta.generation):
                self._index_readers()
                self._queue.add([record.key], Urgency.SPEC)
            if not new:  # Its room may be what another was waiting for.
                self._sweep_soon()
        elif kind == "Pod":
            self._queue.add(self._concerned_by(record), Urgency.EVENT)
        elif kind in ("Deployment", "StatefulSet", "Service", "PodDisruptionBudget"):
            namespace = record.meta.namespace
            adopter = self._shared.vacancies.adopter(namespace, (kind, record.meta.name))
            if adopter and not (old and new and old.meta.generation == new.meta.generation):
                self._queue.add([adopter[0]], Urgency.SPEC)  # New pods may be waiting at the gate.
            keys = [(namespace, each.meta.controller.name) for each in (old, new) if each and owner_uid(each.meta)]
            if kind in ("Service", "PodDisruptionBudget") and not keys:
                keys = [key for key in self._services() if key[0] == namespace]
                keys += [key for key, _ in self._readers.get(namespace, ())]
            self._queue.add(keys, Urgency.EVENT)
        else:
            if kind == "Node":
                there = [
                    key for key, s in self._services().items() if any(i.node == record.name for i in s.status.instances)
                ]
                self._queue.add(there, Urgency.EVENT)
            self._sweep_soon()

    def _concerned_by(self, pod: PodRecord) -> Iterator[Key]:
        if adopter := self._shared.vacancies.adopter(pod.namespace, pod.workload):
            yield adopter[0]
        elif names.SERVICE in pod.labels:
            yield pod.namespace, pod.labels[names.SERVICE]
        for key, name in self._readers.get(pod.namespace, ()):
            service = self._shared.caches["Service"].get((pod.namespace, name))
            if service and has_labels(pod.labels, service.selector):
                yield key

    def _index_readers(self) -> None:
        readers: dict[str, list[tuple[Key, str]]] = {}
        for key, record in self._services().items():
            for ref in filter(None, (each.service_ref for each in record.spec.microservices) if record.spec else ()):
                readers.setdefault(ref.namespace or key[0], []).append((key, ref.name))
        self._readers = readers

    def _services(self) -> dict[Key, ServiceRecord]:
        return self._shared.caches["ReliableService"].copy()
