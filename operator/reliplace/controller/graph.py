"""The cluster's graph, built again only when its sources change, and Events for what is malformed in them."""

import math
import time

from reliplace.controller.changes import Note
from reliplace.controller.writer import Writer
from reliplace.manifests.cluster import Cluster
from reliplace.manifests.core import Meta
from reliplace.manifests.graph import NodeWarning
from reliplace.manifests.snapshot import Snapshot

_GRACE = 3.0
"""While nodes join or leave together, links name nodes that are not there. That is not worth an Event."""


class Graph:
    def __init__(self, writer: Writer) -> None:
        self._writer = writer
        self._cluster: Cluster | None = None
        self._source: object = None
        self._report_at: dict[NodeWarning, float] = {}
        self.builds = 0

    @property
    def next_report(self) -> float:
        """When `of` should next be called, on the monotonic clock."""
        return min(self._report_at.values(), default=math.inf)

    def of(self, snapshot: Snapshot) -> Cluster:
        now, source = time.monotonic(), (snapshot.nodes, snapshot.network)
        if self._cluster is None or source != self._source:
            self._cluster, self._source = Cluster(snapshot.nodes.values(), snapshot.network), source
            self._report_at = {each: self._report_at.get(each, now + _GRACE) for each in self._cluster.warnings}
            self.builds += 1
        for warning in sorted(each for each, due in self._report_at.items() if due <= now):
            self._report_at[warning] = math.inf
            node, message = warning
            about = Meta(name=node or "default", namespace="", uid=self._cluster.nodes[node].uid if node else "")
            note = Note("InvalidNetworkInput", message, warning=True)
            self._writer.note("Node" if node else "ClusterNetwork", about, note, once=True)
        return self._cluster
