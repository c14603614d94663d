"""Which planned place a new pod of an adopted workload may take, judged from the live caches."""

import threading
import time
from collections import Counter
from dataclasses import dataclass
from typing import Any

from reliplace.api.kubernetes import Key
from reliplace.api.status import Instance
from reliplace.cluster.pods import PodRecord
from reliplace.cluster.records import ServiceRecord, adoptions
from reliplace.cluster.scheduling.scheduler import Scheduler
from reliplace.controller.caches import Caches

_PROMISE_SECONDS = 30.0
_FOR_A_PLAN = 8.0
_FOR_OTHER_WORKLOADS = 2.0


@dataclass(frozen=True)
class Places:
    service: ServiceRecord
    places: list[Instance]
    """Best first."""
    patience: float
    """The seconds that it is worth waiting, when the plan lags the spec, the workload or a lost node."""
    replaced: list[PodRecord]
    """The workload's pods of other revisions."""


class Vacancies:
    def __init__(self, caches: Caches) -> None:
        self._caches = caches
        self._lock = threading.Lock()
        self._adopters: dict[tuple[str, str, str], tuple[Key, str]] = {}
        self._promised: dict[str, tuple[PodRecord, str, float]] = {}
        caches.listeners.insert(0, self._changed)

    def adopter(self, namespace: str, workload: tuple[str, str] | None) -> tuple[Key, str] | None:
        """The service and microservice that refer to a workload."""
        return self._adopters.get((namespace, *workload)) if workload else None

    def steers(self, namespace: str, workload: tuple[str, str] | None) -> bool:
        return self._steering(self.adopter(namespace, workload)) is not None

    def places_for(self, pod: PodRecord) -> Places | None:
        """None for a pod that is not steered.

        A Deployment's places are counted for each revision, so that a rollout ends with the same spread.
        """
        adopter = self.adopter(pod.namespace, pod.workload)
        if not (adopter and pod.workload and (service := self._steering(adopter))):
            return None
        with self._lock:
            self._promised = {uid: each for uid, each in self._promised.items() if each[2] > time.monotonic()}
            homes = {uid: (other, node) for uid, (other, node, _) in self._promised.items()}
        pods: list[PodRecord] = list(self._caches["Pod"].copy().values())
        siblings = [other for other in pods if (other.workload, other.namespace) == (pod.workload, pod.namespace)]
        homes |= {other.uid: (other, other.home) for other in siblings if other.home or other.terminating}
        taken = Counter(node for other, node in homes.values() if _competes(other, pod))
        status, places = service.status, []
        planned = [instance for instance in status.instances if instance.microservice == adopter[1]]
        for instance in planned:
            taken[instance.node] -= 1
            if taken[instance.node] < 0:
                places.append(instance)
        replaced = [other for other in siblings if other.template_hash != pod.template_hash]
        # A rollout removes the old pod of the last place first, so that is where its successor goes.
        places.sort(key=lambda place: (not pod.name.endswith(f"-{place.index}"), -place.index if replaced else 0))
        return Places(service, places, self._patience(service, adopter[1], pod, places), replaced)

    def open_places(self, pod: PodRecord, found: Places) -> list[Instance]:
        """Those that the scheduler's rules allow now. It counts old revisions in a spread only if it is told to."""
        scheduler = self.scheduler()
        counts_all = any(each.node_affinity_policy == "Ignore" for each in pod.spec.hard_spread)
        nodes = scheduler.nodes_for(pod, replaced=() if counts_all else {each.key for each in found.replaced})
        return [place for place in found.places if place.node in nodes]

    def scheduler(self) -> Scheduler:
        snapshot = self._caches.snapshot()
        return Scheduler(self._caches.graph_of(snapshot).nodes, snapshot)

    def _patience(self, service: ServiceRecord, name: str, pod: PodRecord, places: list[Instance]) -> float:
        status = service.status
        workload = self._caches[pod.workload[0]].get((pod.namespace, pod.workload[1])) if pod.workload else None
        seen = {each.microservice: each.generation for each in status.workloads or ()}
        if (
            status.observed_generation != service.meta.generation
            or not workload
            or seen.get(name) != workload.meta.generation
        ):
            return _FOR_A_PLAN
        if status.observed is None:
            return _FOR_OTHER_WORKLOADS
        moving = service.spec and not service.spec.suspend
        return _FOR_OTHER_WORKLOADS if moving and any(self.is_lost(place.node) for place in places) else 0.0

    def is_lost(self, name: str) -> bool:
        """Whether a node takes no pod at all: it is gone, not ready or cordoned."""
        node = self._caches["Node"].get(("", name))
        return node is None or not node.ready or node.cordoned

    def promise(self, pod: PodRecord, node: str) -> None:
        """Hold a place for a pod until the caches show where it went."""
        with self._lock:
            self._promised[pod.uid] = (pod, node, time.monotonic() + _PROMISE_SECONDS)

    def _steering(self, adopter: tuple[Key, str] | None) -> ServiceRecord | None:
        """The adopter's service, unless it is invalid or only observes."""
        service = self._caches["ReliableService"].get(adopter[0]) if adopter else None
        return service if service and service.spec and not service.spec.observe_only else None

    def _changed(self, kind: str, old: Any, new: Any) -> None:
        if kind == "ReliableService" and not (
            old and new and old.meta.generation == new.meta.generation and old.meta.uid == new.meta.uid
        ):
            with self._lock:
                self._adopters = adoptions(self._caches[kind].copy().values())
        elif kind == "Pod" and (new is None or new.node):
            with self._lock:
                self._promised.pop((new or old).uid, None)


def _competes(other: PodRecord, pod: PodRecord) -> bool:
    def revision(each: PodRecord) -> object:
        return each.namespace, each.workload, each.template_hash

    return other.uid != pod.uid and not (other.terminating or other.finished) and revision(other) == revision(pod)
