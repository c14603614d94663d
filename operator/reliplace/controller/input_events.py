"""Events for what is malformed in the sources of the cluster's graph."""

import math
import time

from reliplace.api.conditions import Reason
from reliplace.api.kubernetes import Meta
from reliplace.controller.writer import Writer
from reliplace.planning.inputs.graph import Graph, NodeWarning
from reliplace.reconciliation.changes import Event

_GRACE = 3.0
"""While nodes join or leave together, links name nodes that are not there. That is not worth an Event."""


class InputEvents:
    def __init__(self, writer: Writer) -> None:
        self._writer = writer
        self._graph: Graph | None = None
        self._report_at: dict[NodeWarning, float] = {}
        self.builds = 0

    @property
    def next_report(self) -> float:
        """When `report` should next be called, on the monotonic clock."""
        return min(self._report_at.values(), default=math.inf)

    def report(self, graph: Graph) -> Graph:
        now = time.monotonic()
        if graph is not self._graph:
            self._graph = graph
            self._report_at = {each: self._report_at.get(each, now + _GRACE) for each in graph.warnings}
            self.builds += 1
        for warning in sorted(each for each, due in self._report_at.items() if due <= now):
            self._report_at[warning] = math.inf
            node, message = warning
            about = Meta(name=node or "default", namespace="", uid=graph.nodes[node].uid if node else "")
            event = Event(Reason.INVALID_NETWORK_INPUT, message, warning=True)
            self._writer.event("Node" if node else "ClusterNetwork", about, event, once=True)
        return graph
