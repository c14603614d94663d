"""The operator's live view of the cluster: a cache for each kind, and snapshots of them all."""

import math
import threading
from collections.abc import Callable
from functools import partial
from typing import Any

from reliplace.cluster.snapshot import SOURCES, Snapshot
from reliplace.controller.detection.heartbeats import Heartbeats
from reliplace.kube.cache import Cache
from reliplace.kube.client import Client
from reliplace.planning.inputs.graph import Graph

Listener = Callable[[str, Any, Any], None]
"""Takes the kind, the old record and the new one. Either record may be None."""


class Caches:
    def __init__(self, client: Client) -> None:
        self.listeners: list[Listener] = []
        self._by_kind: dict[str, Cache[Any]] = {
            kind: Cache(client, kind, source.read, partial(self._changed, kind)) for kind, source in SOURCES.items()
        }
        self._building = threading.Lock()
        self._built: tuple[object, Graph] | None = None
        self.heartbeats = Heartbeats(client, self._by_kind["Node"])

    def __getitem__(self, kind: str) -> Cache[Any]:
        return self._by_kind[kind]

    def start(self, stop: threading.Event) -> list[threading.Thread]:
        threads = [
            threading.Thread(target=cache.follow, args=(stop,), name=f"follow {cache.kind}", daemon=True)
            for cache in self._all
        ]
        for thread in threads:
            thread.start()
        return threads

    @property
    def age(self) -> float:
        """Seconds since the least recently confirmed cache was confirmed."""
        return max(cache.age for cache in self._all)

    @property
    def unwatched(self) -> list[str]:
        """The kinds whose watch is not open."""
        return [cache.kind for cache in self._all if cache.connected_since == math.inf]

    def in_touch(self, *kinds: str) -> bool:
        """Whether the caches of these kinds, or of all, are following the API server now."""
        return all(self._by_kind[kind].connected_since < math.inf for kind in kinds or self._by_kind)

    def snapshot(self) -> Snapshot:
        fields: dict[str, Any] = {SOURCES[kind].field: cache.copy() for kind, cache in self._by_kind.items()}
        return Snapshot(**fields)

    def graph_of(self, snapshot: Snapshot) -> Graph:
        """Built again only when its sources change."""
        with self._building:
            source = snapshot.nodes, snapshot.network
            if self._built is None or self._built[0] != source:
                self._built = source, Graph(snapshot.nodes.values(), snapshot.network)
            return self._built[1]

    @property
    def _all(self) -> list[Cache[Any]]:
        return [*self._by_kind.values(), self.heartbeats.leases]

    def _changed(self, kind: str, old: object, new: object) -> None:
        for listener in self.listeners:
            listener(kind, old, new)
