"""The nodes as kube-scheduler sees them: which of them would accept a pod, resources aside."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from reliplace.manifests import names
from reliplace.manifests.api import ClusterNetworkSpec
from reliplace.manifests.core import NodeSelector, PodSpec, has_labels
from reliplace.manifests.graph import build_topology
from reliplace.manifests.nodes import NodeRecord


@dataclass(frozen=True, eq=False)
class Eligibility:
    allowed: NDArray[np.bool_]
    refusals: Mapping[str, int]

    def restricted(self, passes: NDArray[np.bool_], reason: str) -> "Eligibility":
        if not (lost := int(np.count_nonzero(self.allowed & ~passes))):
            return self
        return Eligibility(self.allowed & passes, Counter(self.refusals) + Counter({reason: lost}))


class Cluster:
    """A topology beside the node records that it was built from. It never changes, so its answers are cached."""

    def __init__(self, nodes: Iterable[NodeRecord], network: ClusterNetworkSpec, cut_off: Collection[str] = ()) -> None:
        self.nodes = {record.name: record for record in sorted(nodes, key=lambda record: record.name)}
        self.network = network
        self.topology, self.warnings = build_topology(list(self.nodes.values()), network, cut_off)
        self._eligibility: dict[str, Eligibility] = {}
        self._groups: dict[str, NDArray[np.int64]] = {}

    @cached_property
    def access_nodes(self) -> list[str]:
        return [name for name, node in self.nodes.items() if node.labels.get(names.ACCESS) == "true"]

    def groups(self, label: str) -> NDArray[np.int64]:
        """A number for each vertex's value of a label, or -1 where it has none."""
        if label not in self._groups:
            numbers: dict[str | None, int] = {None: -1}
            groups = np.full(len(self.topology.names), -1, dtype=np.int64)
            groups[self.topology.is_node] = [
                numbers.setdefault(record.labels.get(label), len(numbers)) for record in self.nodes.values()
            ]
            self._groups[label] = groups
        return self._groups[label]

    def eligibility(self, pod: PodSpec, volumes: Sequence[NodeSelector] = ()) -> Eligibility:
        constraints = (pod.node_selector, pod.affinity.node_affinity, pod.tolerations, pod.topology_spread_constraints)
        key = repr((pod.node_name, *constraints, volumes))
        if key not in self._eligibility:
            reasons = [refusal(record, pod, volumes) for record in self.nodes.values()]
            allowed = self.topology.is_node.copy()
            allowed[self.topology.is_node] = [reason is None for reason in reasons]
            self._eligibility[key] = Eligibility(allowed, Counter(filter(None, reasons)))
        return self._eligibility[key]


def closed_to(node: NodeRecord, pod: PodSpec) -> str | None:
    """Why the node's own state keeps a pod away, if it does. The sandbox's taint keeps only strangers away."""
    if not node.ready:
        return "not ready"
    if node.cordoned:
        return "cordoned"
    for taint in node.taints:
        if taint.key != names.SANDBOX and not any(t.tolerates(taint) for t in pod.tolerations):
            return f"untolerated taint {taint.key}"
    return None


def refusal(node: NodeRecord, pod: PodSpec, volumes: Sequence[NodeSelector]) -> str | None:
    """Why a node would not take a pod even if it were empty."""
    if reason := closed_to(node, pod):
        return reason
    if pod.node_name not in ("", node.name) or not has_labels(node.labels, pod.node_selector):
        return "node selector does not match"
    required = pod.affinity.node_affinity.required
    if required is not None and not required.matches(node.name, node.labels):
        return "node affinity does not match"
    spread = pod.topology_spread_constraints
    if any(c.when_unsatisfiable == "DoNotSchedule" and c.topology_key not in node.labels for c in spread):
        return "no label for a topology spread constraint"
    if any(not volume.matches(node.name, node.labels) for volume in volumes):
        return "volume node affinity does not match"
    return None
