"""What ties a pod to a node: a node affinity, and annotations that say which part of it is ours."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass

from reliplace.api import names
from reliplace.api.errors import Json
from reliplace.api.kubernetes import PREFERRED, REQUIRED
from reliplace.cluster.nodes import NodeRecord

_SANDBOX_TOLERATION = {"key": names.SANDBOX, "operator": "Exists", "effect": "NoSchedule"}
_HEAVIEST = 100


@dataclass(frozen=True)
class Pin:
    node: str
    hostname: str | None
    in_sandbox: bool
    preferred: bool = False

    @classmethod
    def to(cls, nodes: Mapping[str, NodeRecord], name: str, preferred: bool = False) -> "Pin":
        """By the hostname label, which need not be the node's name, unless that does not single the node out."""
        if (node := nodes.get(name)) is None:
            return cls(name, None, False, preferred)
        hostname = node.labels.get(names.HOSTNAME)
        unique = all(other is node or other.labels.get(names.HOSTNAME) != hostname for other in nodes.values())
        in_sandbox = any(taint.key == names.SANDBOX for taint in node.taints)
        return cls(name, hostname if unique else None, in_sandbox, preferred)

    def apply(self, pod: Json) -> None:
        """Add the pin to each of the user's terms. Terms are alternatives, so a term of its own would not bind."""
        annotations, spec = child(pod, "metadata", "annotations"), child(pod, "spec")
        annotations[names.PINNED_TO] = self.node
        affinity = child(spec, "affinity", "nodeAffinity")
        field, key = ("matchExpressions", names.HOSTNAME) if self.hostname else ("matchFields", "metadata.name")
        requirement = {"key": key, "operator": "In", "values": [self.hostname or self.node]}
        if self.preferred:
            annotations[names.PIN] = "preferred"
            term = {"weight": _HEAVIEST, "preference": {field: [requirement]}}
            affinity[PREFERRED] = [*(affinity.get(PREFERRED) or []), term]
        else:
            required = child(affinity, REQUIRED)
            required["nodeSelectorTerms"] = [
                term | {field: [*(term.get(field) or []), requirement]}
                for term in required.get("nodeSelectorTerms") or [{}]
            ]
        if self.in_sandbox and _SANDBOX_TOLERATION not in (tolerations := spec.get("tolerations") or []):
            spec["tolerations"] = [*tolerations, _SANDBOX_TOLERATION]


def without_pin(pod: Json) -> Json:
    """A pod or a template as it was before `Pin.apply`. Whatever has been taken out since stays out."""
    pod = copy.deepcopy(pod)
    annotations = child(pod, "metadata", "annotations")
    if node := annotations.pop(names.PINNED_TO, None):
        affinity = child(pod, "spec", "affinity", "nodeAffinity")
        if annotations.pop(names.PIN, None):
            affinity[PREFERRED] = affinity.get(PREFERRED, [])[:-1]
            return pod
        terms = affinity.pop(REQUIRED, {}).get("nodeSelectorTerms", [])
        for term in terms:
            for field, key in (("matchFields", "metadata.name"), ("matchExpressions", names.HOSTNAME)):
                ours = [each for each in term.get(field, []) if each.get("key") == key][-1:]
                if ours and (key == names.HOSTNAME or ours[0].get("values") == [node]):
                    term[field].remove(ours[0])
                    break
        if terms := [term for term in terms if any(term.values())]:
            affinity[REQUIRED] = {"nodeSelectorTerms": terms}
    return pod


def child(parent: Json, *path: str) -> Json:
    """A nested mapping, made if it is missing."""
    for key in path:
        parent[key] = parent.get(key) or {}
        parent = parent[key]
    return parent
