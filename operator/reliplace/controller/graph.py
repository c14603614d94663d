"""Events for what is malformed in the sources of the cluster's graph."""

import math
import time

from reliplace.controller.changes import Note
from reliplace.controller.writer import Writer
from reliplace.manifests.cluster import Cluster
from reliplace.manifests.core import Meta
from reliplace.manifests.graph import NodeWarning

_GRACE = 3.0
"""While nodes join or leave together, links name nodes that are not there. That is not worth an Event."""


class Graph:
    def __init__(self, writer: Writer) -> None:
        self._writer = writer
        self._cluster: Cluster | None = None
        self._report_at: dict[NodeWarning, float] = {}
        self.builds = 0

    @property
    def next_report(self) -> float:
        """When `report` should next be called, on the monotonic clock."""
        return min(self._report_at.values(), default=math.inf)

    def report(self, cluster: Cluster) -> Cluster:
        now = time.monotonic()
        if cluster is not self._cluster:
            self._cluster = cluster
            self._report_at = {each: self._report_at.get(each, now + _GRACE) for each in cluster.warnings}
            self.builds += 1
        for warning in sorted(each for each, due in self._report_at.items() if due <= now):
            self._report_at[warning] = math.inf
            node, message = warning
            about = Meta(name=node or "default", namespace="", uid=cluster.nodes[node].uid if node else "")
            note = Note("InvalidNetworkInput", message, warning=True)
            self._writer.note("Node" if node else "ClusterNetwork", about, note, once=True)
        return cluster
