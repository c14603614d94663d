"""The nodes as kube-scheduler sees them: which of them would accept a pod, resources aside."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from reliplace.api import names
from reliplace.api.kubernetes import NodeSelector, PodSpec, SpreadConstraint, has_labels
from reliplace.cluster.nodes import NodeRecord
from reliplace.cluster.pods import PodRecord


@dataclass(frozen=True, eq=False)
class Eligibility:
    allowed: NDArray[np.bool_]
    refusals: Mapping[str, int]

    def restricted(self, passes: NDArray[np.bool_], reason: str) -> "Eligibility":
        if not (lost := int(np.count_nonzero(self.allowed & ~passes))):
            return self
        return Eligibility(self.allowed & passes, Counter(self.refusals) + Counter({reason: lost}))


class Nodes(dict[str, NodeRecord]):
    """By name, in the order that every mask over them has. They never change, so answers are cached."""

    def __init__(self, records: Iterable[NodeRecord] = ()) -> None:
        super().__init__((record.name, record) for record in sorted(records, key=lambda record: record.name))
        self.index = {name: i for i, name in enumerate(self)}
        self._eligibility: dict[str, Eligibility] = {}
        self._masks: dict[str, NDArray[np.bool_]] = {}
        self._groups: dict[str, NDArray[np.int64]] = {}

    def is_ready(self, name: str) -> bool:
        return name in self and self[name].ready

    def is_serving(self, pod: PodRecord) -> bool:
        """A pod may call itself ready for minutes after its node has died."""
        return pod.ready and not pod.terminating and self.is_ready(pod.node)

    def groups(self, label: str) -> NDArray[np.int64]:
        """A number for each node's value of a label, or -1 where it has none."""
        if label not in self._groups:
            numbers: dict[str | None, int] = {None: -1}
            values = [numbers.setdefault(record.labels.get(label), len(numbers)) for record in self.values()]
            self._groups[label] = np.array(values, dtype=np.int64)
        return self._groups[label]

    def mask(self, nodes: Iterable[str]) -> NDArray[np.bool_]:
        mask = np.zeros(len(self), dtype=np.bool_)
        mask[[self.index[name] for name in nodes if name in self]] = True
        return mask

    def matching(self, selector: NodeSelector | None) -> NDArray[np.bool_]:
        return self._where(selector, lambda node: selector is None or selector.matches(node.name, node.labels))

    def eligibility(self, pod: PodSpec) -> Eligibility:
        key = repr(_node_constraints(pod))
        if key not in self._eligibility:
            reasons = [_refusal(record, pod) for record in self.values()]
            allowed = np.array([reason is None for reason in reasons], dtype=np.bool_)
            self._eligibility[key] = Eligibility(allowed, Counter(filter(None, reasons)))
        return self._eligibility[key]

    def spread_over(self, pod: PodSpec, constraint: SpreadConstraint) -> NDArray[np.bool_]:
        """The nodes that a spread constraint counts. By default that includes dead and tainted ones."""

        def counts(node: NodeRecord) -> bool:
            return (
                all(each.topology_key in node.labels for each in pod.hard_spread)
                and (constraint.node_affinity_policy == "Ignore" or not _mismatch(node, pod))
                and (constraint.node_taints_policy == "Ignore" or not closed_to(node, pod))
            )

        return self._where((_node_constraints(pod), constraint), counts)

    def favoured(self, pod: PodSpec, allowed: NDArray[np.bool_]) -> NDArray[np.bool_] | None:
        """Of the allowed nodes, those with no PreferNoSchedule taint, and then the most preferred affinity."""
        untainted = self._where(
            pod.tolerations,
            lambda node: all(any(t.tolerates(each) for t in pod.tolerations) for each in node.soft_taints),
        )
        best = allowed & untainted if (allowed & untainted).any() else allowed
        score = best * 1
        for each in pod.affinity.node_affinity.preferred:
            score = score + each.weight * (best & self.matching(NodeSelector(nodeSelectorTerms=[each.preference])))
        best = best & (score == score.max())
        return None if (best == allowed).all() else best

    def _where(self, key: object, test: Callable[[NodeRecord], bool]) -> NDArray[np.bool_]:
        if (text := repr(key)) not in self._masks:
            self._masks[text] = self.mask(name for name, node in self.items() if test(node))
        return self._masks[text]


def _node_constraints(pod: PodSpec) -> object:
    keys = [each.topology_key for each in pod.hard_spread]
    return pod.node_name, pod.node_selector, pod.affinity.node_affinity.required, pod.tolerations, keys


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


def _mismatch(node: NodeRecord, pod: PodSpec) -> str | None:
    if pod.node_name not in ("", node.name) or not has_labels(node.labels, pod.node_selector):
        return "node selector does not match"
    required = pod.affinity.node_affinity.required
    if required is not None and not required.matches(node.name, node.labels):
        return "node affinity does not match"
    return None


def _refusal(node: NodeRecord, pod: PodSpec) -> str | None:
    """Why a node would not take a pod even if it were empty."""
    if reason := closed_to(node, pod) or _mismatch(node, pod):
        return reason
    if any(each.topology_key not in node.labels for each in pod.hard_spread):
        return "no label for a topology spread constraint"
    return None
