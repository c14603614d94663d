"""The operator's live view of the cluster: a cache for each kind, and snapshots of them all."""

import math
import threading
import time
from collections.abc import Callable
from functools import partial
from typing import Any

from reliplace.kube.cache import Cache
from reliplace.kube.client import Client, Json
from reliplace.manifests.snapshot import SOURCES, Snapshot

Listener = Callable[[str, Any, Any], None]
"""Takes the kind, the old record and the new one. Either record may be None."""

CUSTOM_KINDS = ("ReliableService", "ClusterNetwork")
"""kopf watches these. Its watch can die unnoticed and can miss deletions, so they are also listed regularly."""

_RELIST_SECONDS = 20.0


def _renewal(lease: Json) -> tuple[str, str]:
    return lease["metadata"]["name"], lease.get("spec", {}).get("renewTime", "")


class View:
    def __init__(self, client: Client) -> None:
        self.listeners: list[Listener] = []
        self.caches: dict[str, Cache[Any]] = {
            kind: Cache(client, kind, source.read, partial(self._changed, kind)) for kind, source in SOURCES.items()
        }
        self._leases = Cache(client, "Lease", _renewal, self._heard, namespace="kube-node-lease")
        self._last_heard: dict[str, float] = {}

    def start(self, stop: threading.Event) -> list[threading.Thread]:
        threads = [
            threading.Thread(
                target=cache.follow,
                args=(stop, _RELIST_SECONDS if cache.kind in CUSTOM_KINDS else None),
                name=f"follow {cache.kind}",
                daemon=True,
            )
            for cache in self._all
        ]
        for thread in threads:
            thread.start()
        return threads

    @property
    def age(self) -> float:
        """Seconds since the least recently confirmed cache was confirmed."""
        return max(cache.age for cache in self._all)

    def in_touch(self, *kinds: str) -> bool:
        """Whether the caches of these kinds, or of all, are following the API server now."""
        return all(self.caches[kind].connected_since < math.inf for kind in kinds or self.caches)

    def snapshot(self) -> Snapshot:
        return Snapshot(**{SOURCES[kind].field: cache.copy() for kind, cache in self.caches.items()})

    def silent_nodes(self, threshold: float) -> set[str]:
        """Nodes whose Lease we have not seen renewed lately.

        The time is our own, so clocks need not agree, and it runs only while we could have seen a renewal.
        If most nodes are silent, the fault is more likely ours, and none is reported.
        """
        now, heard = time.monotonic(), dict(self._last_heard)
        if not threshold or now - self._leases.connected_since < threshold:
            return set()
        nodes = self.caches["Node"]
        watched = [name for name in heard if (node := nodes.get(("", name))) and node.ready]
        silent = {name for name in watched if now - heard[name] > threshold}
        return silent if len(silent) * 2 <= len(watched) else set()

    @property
    def _all(self) -> list[Cache[Any]]:
        return [*self.caches.values(), self._leases]

    def _changed(self, kind: str, old: object, new: object) -> None:
        for listener in self.listeners:
            listener(kind, old, new)

    def _heard(self, old: tuple[str, str] | None, new: tuple[str, str] | None) -> None:
        if new:
            self._last_heard[new[0]] = time.monotonic()
        elif old:
            self._last_heard.pop(old[0], None)
