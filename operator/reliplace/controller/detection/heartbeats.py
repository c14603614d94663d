"""Which nodes have stopped renewing their Leases.

The time is our own, so clocks need not agree, and it runs only while we could have seen a renewal.
"""

import time
from typing import NamedTuple

from reliplace.cluster.nodes import NodeRecord
from reliplace.kube.cache import Cache
from reliplace.kube.client import Client, Json
from reliplace.kube.errors import ApiError

_NAMESPACE = "kube-node-lease"
_USUAL_DURATION = 40
"""Kubelets renew at a quarter of their Lease's duration, so a longer one allows a longer silence."""
_READ_WITHIN = 1.0


class _Renewal(NamedTuple):
    node: str
    time: str
    patience: float


def _renewal(lease: Json) -> _Renewal:
    spec = lease.get("spec", {})
    patience = max(1.0, spec.get("leaseDurationSeconds", 0) / _USUAL_DURATION)
    return _Renewal(lease["metadata"]["name"], spec.get("renewTime", ""), patience)


class Heartbeats:
    def __init__(self, client: Client, nodes: Cache[NodeRecord]) -> None:
        self._client = client.within(_READ_WITHIN)
        self._nodes = nodes
        self._heard: dict[str, tuple[float, float]] = {}
        self.leases = Cache(client, "Lease", _renewal, self._changed, namespace=_NAMESPACE)

    def overdue(self, silence: float) -> set[str]:
        """By the watch, which may have stalled. If most are, the fault is more likely ours, and none is reported."""
        now, heard = time.monotonic(), dict(self._heard)
        if not silence or now - self.leases.connected_since < silence:
            return set()
        watched = [name for name in heard if (node := self._nodes.get(("", name))) and node.ready]
        late = {name for name in watched if now - heard[name][0] > silence * heard[name][1]}
        return late if len(late) * 2 <= len(watched) else set()

    def is_silent(self, node: str) -> bool:
        """Whether an overdue node's Lease, read afresh, is still the one that was last seen."""
        before = self._heard.get(node)
        try:
            if lease := self._client.get("Lease", _NAMESPACE, node):
                self.leases.put(lease)
        except ApiError:
            return False
        return self._heard.get(node) == before

    def last_heard(self, node: str) -> float:
        return self._heard.get(node, (0.0,))[0]

    def heard_from(self, node: str) -> None:
        """Its kubelet has shown itself in another way."""
        if known := self._heard.get(node):
            self._heard[node] = time.monotonic(), known[1]

    def _changed(self, old: _Renewal | None, new: _Renewal | None) -> None:
        if new:
            self._heard[new.node] = time.monotonic(), new.patience
        elif old:
            self._heard.pop(old.node, None)
