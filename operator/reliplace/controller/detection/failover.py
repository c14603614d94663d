"""Switching Standby Services away from instances that have failed, or whose node is about to go.

It has a thread of its own and needs neither a valid spec nor a plan, so nothing that goes wrong in planning can
delay it.
"""

import logging
import threading
from collections import defaultdict
from collections.abc import Collection, Iterable
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta
from functools import cache
from typing import Any

from reliplace.api import names
from reliplace.api.conditions import Reason
from reliplace.api.kubernetes import Key
from reliplace.api.status import Instance
from reliplace.cluster.pods import PodRecord
from reliplace.cluster.records import PlainRecord, ServiceRecord, owner_uid
from reliplace.controller.runtime import Runtime
from reliplace.kube.errors import ApiError
from reliplace.reconciliation.changes import Event

_TICK = 0.5
_PAUSE = 0.05
_START_UP = timedelta(seconds=15)
"""A new Service gives its primary this long to be ready, so that a quicker backup does not take its place."""

log = logging.getLogger(__name__)


class Failover:
    def __init__(self, runtime: Runtime) -> None:
        self._shared = runtime
        self._wake = threading.Event()
        self._lock = threading.Lock()
        self._pods: defaultdict[tuple[str, str, str], dict[str, PodRecord]] = defaultdict(dict)
        self._has_served: set[str] = set()
        runtime.caches.listeners.append(self._changed)

    def run(self, stop: threading.Event) -> None:
        with ThreadPoolExecutor(8, "failover") as pool:
            while not stop.wait(_PAUSE):
                self._wake.wait(_TICK)
                self._wake.clear()
                leading, dead = self._shared.leadership.leading, self._shared.dead_nodes
                if (leading or dead) and self._shared.caches.in_touch("Node", "Pod", "Service"):
                    list(pool.map(lambda switch: self._switch(*switch), self._due(leading, dead)))

    def wake(self) -> None:
        self._wake.set()

    def _changed(self, kind: str, old: Any, new: Any) -> None:
        if kind == "Pod":
            self._index(old, new)
        elif kind == "Service" and new is None:
            self._has_served.discard(old.meta.uid)
        elif kind == "Node":
            self._wake.set()

    def _index(self, old: PodRecord | None, new: PodRecord | None) -> None:
        with self._lock:
            if old and (group := _group(old)):
                self._pods[group].pop(old.name, None)
                if not self._pods[group]:
                    del self._pods[group]
                service = self._shared.caches["Service"].get((old.namespace, group[2]))
                if old.ready and service and service.selected_instance == old.instance:
                    self._has_served.add(service.meta.uid)
                self._wake.set()
            if new and (group := _group(new)):
                self._pods[group][new.name] = new
                self._wake.set()

    def _due(self, leading: bool, dead: Collection[str]) -> list[tuple[ServiceRecord, PlainRecord, int]]:
        """A replica that does not lead switches only away from the `dead` nodes."""
        caches, now = self._shared.caches, datetime.now(UTC)
        overdue = self._shared.caches.heartbeats.overdue(self._shared.policy.node_silence)
        is_silent = cache(self._shared.caches.heartbeats.is_silent)
        services: dict[Key, PlainRecord] = caches["Service"].copy()
        due = []
        for (namespace, name), service in services.items():
            owner = service.meta.controller
            if owner is None or not owner_uid(service.meta) or (current := service.selected_instance) is None:
                continue
            with self._lock:
                pods = list(self._pods.get((namespace, owner.name, name), {}).values())
            if not (leading or any(pod.instance == current and pod.node in dead for pod in pods)):
                continue
            ready, safe, failed = set(), set(), set()
            for pod in pods:
                node = caches["Node"].get(("", pod.node))
                silent = pod.node in overdue and (pod.instance != current or is_silent(pod.node))
                if pod.node and (node is None or not node.ready or silent or pod.node in dead):
                    failed.add(pod.instance)
                elif pod.ready and not (pod.terminating or pod.finished) and (index := pod.instance) is not None:
                    ready.add(index)
                    if not (node and node.cordoned):
                        safe.add(index)
            stays = current in safe or (current in ready and not safe)
            if stays or (record := caches["ReliableService"].get((namespace, owner.name))) is None:
                continue
            is_new = service.meta.creation_timestamp and now - service.meta.creation_timestamp < _START_UP
            if is_new and service.meta.uid not in self._has_served and current not in failed | ready:
                continue
            plan = [instance for instance in record.status.instances if instance.microservice == name]
            if (index := _successor(current, ready, ready - safe, plan)) != current:
                due.append((record, service, index))
        return due

    def _switch(self, record: ServiceRecord, service: PlainRecord, index: int) -> None:
        name = service.meta.name
        try:
            self._shared.writer.select(service.meta, index)
        except ApiError as error:
            log.log(
                logging.DEBUG if error.is_race else logging.WARNING, "Cannot switch Service %s yet: %s", name, error
            )
            return
        self._shared.metrics.count_failover(record.key, name)
        message = f"{name}/{service.selected_instance} is not ready or is leaving, so {name}/{index} has the traffic"
        self._shared.writer.event("ReliableService", record.meta, Event(Reason.FAILOVER, message, warning=True))


def _successor(current: int, ready: Collection[int], at_risk: Collection[int], plan: Iterable[Instance]) -> int:
    """The best ready instance: not on a node that is being drained, still in the plan, and first in it.

    >>> _successor(0, ready={1, 2}, at_risk={1}, plan=())
    2
    """
    role = {each.index: each.role for each in plan}
    return min(ready, key=lambda i: (i in at_risk, i not in role, role.get(i) != "primary", i), default=current)


def _group(pod: PodRecord) -> tuple[str, str, str] | None:
    service, microservice = pod.labels.get(names.SERVICE), pod.labels.get(names.MICROSERVICE)
    return (pod.namespace, service, microservice) if service and microservice else None
