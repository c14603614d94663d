"""The kubelet of every sandbox node: it renews Leases, reports pods ready, and finishes their deletion.

No container runs. A pod whose image has the tag `broken` starts but never becomes ready.
"""

import ipaddress
import logging
import random
import threading
import time
import zlib
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import count
from typing import NamedTuple, TypeVar

from reliplace.kube.cache import Cache, Key, key_of
from reliplace.kube.client import Client, Json
from reliplace.kube.errors import ApiError
from reliplace.kube.times import micro_timestamp, timestamp
from reliplace.simulation.sandbox import fleet

_Item = TypeVar("_Item")

_LEASE_PERIOD = 10
_RETRY_PERIOD = 2
_ADDRESSES = "198.18.0.0/15"
"""For nodes with no range of their own. RFC 2544 sets it aside for benchmarks, so no real pod has one."""

log = logging.getLogger(__name__)


class _Node(NamedTuple):
    name: str
    uid: str
    alive: bool
    reported_ready: bool
    pod_range: str


class _Pod(NamedTuple):
    key: Key
    uid: str
    node: str
    containers: tuple[tuple[str, str], ...]
    terminating: bool
    address: str
    settled: bool

    @property
    def works(self) -> bool:
        return not any(image.endswith(":broken") for _, image in self.containers)


def _read_node(body: Json) -> _Node:
    ready = any(c["type"] == "Ready" and c["status"] == "True" for c in body["status"].get("conditions", []))
    metadata = body["metadata"]
    alive = fleet.STATE not in metadata.get("annotations", {})
    return _Node(metadata["name"], metadata["uid"], alive, ready, body["spec"].get("podCIDR", _ADDRESSES))


def _read_pod(body: Json) -> _Pod:
    spec, status = body["spec"], body["status"]
    containers = tuple((container["name"], container.get("image", "")) for container in spec["containers"])
    pod = _Pod(
        key_of(body),
        body["metadata"]["uid"],
        spec.get("nodeName", ""),
        containers,
        "deletionTimestamp" in body["metadata"],
        status.get("podIP", ""),
        False,
    )
    ready = any(c["type"] == "Ready" and c["status"] == "True" for c in status.get("conditions", []))
    phase = status.get("phase")
    return pod._replace(settled=phase in ("Succeeded", "Failed") or (phase == "Running" and ready == pod.works))


class Kubelet:
    def __init__(self, client: Client, start_up: float = 0.0) -> None:
        """Pods are ready `start_up` seconds after they are bound."""
        self.start_up = start_up
        self._bound: dict[str, float] = {}
        self._client = client
        self._pool = ThreadPoolExecutor(6, "kubelet")
        self._heart = ThreadPoolExecutor(3, "heartbeat")
        self._busy: set[object] = set()
        self._addresses_given = count(random.randrange(2**16))
        self._nodes = Cache(client, "Node", _read_node, self._node_changed, "", **fleet.SELECTOR)
        self._pods = Cache(client, "Pod", _read_pod, self._pod_changed)

    def run(self, stop: threading.Event) -> None:
        for cache in (self._nodes, self._pods):
            threading.Thread(target=cache.follow, args=(stop,), daemon=True).start()
        second, started = 0, time.monotonic()
        while not stop.wait(max(0.0, started + second - time.monotonic())):
            second += 1
            for node in self._nodes.copy().values():
                if node.alive and (second + zlib.crc32(node.name.encode())) % _LEASE_PERIOD == 0:
                    self._submit(self._heart, node.name, self._beat)
            if second % _RETRY_PERIOD == 0:
                for pod in self._pods.copy().values():
                    self._pod_changed(None, pod)
        for pool in (self._pool, self._heart):
            pool.shutdown(cancel_futures=True)

    def _node_changed(self, old: _Node | None, new: _Node | None) -> None:
        if new and new.alive and not (old and old.alive):
            self._submit(self._heart, new.name, self._beat)

    def _pod_changed(self, old: _Pod | None, pod: _Pod | None) -> None:
        if old and not pod:
            self._bound.pop(old.uid, None)
        if pod and pod.node and self.start_up and pod.uid not in self._bound:
            self._bound[pod.uid] = time.monotonic()
            timer = threading.Timer(self.start_up, self._pod_changed, (None, pod))
            timer.daemon = True
            timer.start()
        if pod and (pod.terminating or not pod.settled) and self._is_alive(pod.node):
            self._submit(self._pool, pod.key, self._sync)

    def _is_alive(self, name: str) -> bool:
        node = self._nodes.get(("", name))
        return node is not None and node.alive

    def _submit(self, pool: ThreadPoolExecutor, item: _Item, work: Callable[[_Item], None]) -> None:
        def attempt() -> None:
            self._busy.discard(item)
            try:
                work(item)
            except ApiError as error:
                log.debug("Will try %s again: %s", item, error)

        if item not in self._busy:
            self._busy.add(item)
            with suppress(RuntimeError):  # The pool has been shut down.
                pool.submit(attempt)

    def _beat(self, name: str) -> None:
        if (node := self._nodes.get(("", name))) is None or not node.alive:
            return
        now = micro_timestamp()
        spec = {"holderIdentity": name, "leaseDurationSeconds": 4 * _LEASE_PERIOD, "renewTime": now}
        try:
            self._client.patch("Lease", fleet.LEASES, name, {"spec": spec})
        except ApiError as error:
            if not error.is_race:
                raise
            owner = {"apiVersion": "v1", "kind": "Node", "name": name, "uid": node.uid}
            metadata = {"name": name, "namespace": fleet.LEASES, "ownerReferences": [owner]}
            self._client.create(
                {"apiVersion": "coordination.k8s.io/v1", "kind": "Lease", "metadata": metadata, "spec": spec}
            )
        if not node.reported_ready:  # As after the sandbox was stopped for a while.
            self._client.patch("Node", "", name, {"status": fleet.ready_status(True)}, "status")

    def _sync(self, key: Key) -> None:
        if (pod := self._pods.get(key)) is None or not self._is_alive(pod.node):
            return
        if pod.terminating:
            self._client.delete("Pod", *key, gracePeriodSeconds=0, preconditions={"uid": pod.uid})
        elif not pod.settled and time.monotonic() - self._bound.get(pod.uid, 0.0) >= self.start_up:
            status = _running(pod, pod.address or self._next_address(pod.node))
            self._pods.put(self._client.patch("Pod", *key, {"metadata": {"uid": pod.uid}, "status": status}, "status"))

    def _next_address(self, name: str) -> str:
        node = self._nodes.get(("", name))
        addresses = ipaddress.ip_network(node.pod_range if node else _ADDRESSES)
        return str(addresses[1 + next(self._addresses_given) % (addresses.num_addresses - 2)])


def _running(pod: _Pod, address: str) -> Json:
    now = timestamp()
    conditions = {"PodScheduled": True, "Initialized": True, "ContainersReady": pod.works, "Ready": pod.works}
    state = {
        "ready": pod.works,
        "started": True,
        "restartCount": 0,
        "imageID": "",
        "state": {"running": {"startedAt": now}},
    }
    return {
        "phase": "Running",
        "startTime": now,
        "podIP": address,
        "podIPs": [{"ip": address}],
        "conditions": [
            {"type": kind, "status": str(holds), "lastTransitionTime": now} for kind, holds in conditions.items()
        ],
        "containerStatuses": [{"name": name, "image": image, **state} for name, image in pod.containers],
    }
