"""The Deployments, Services and PodDisruptionBudgets that a ReliableService owns."""

import copy
import hashlib
import json
from collections.abc import Iterable
from dataclasses import dataclass

from reliplace.manifests import names
from reliplace.manifests.api import MicroserviceSpec, PortSpec
from reliplace.manifests.cluster import Cluster
from reliplace.manifests.core import REQUIRED, Meta
from reliplace.manifests.errors import Json
from reliplace.manifests.nodes import NodeRecord

_SANDBOX_TOLERATION = {"key": names.SANDBOX, "operator": "Exists", "effect": "NoSchedule"}


@dataclass(frozen=True)
class Pin:
    """What ties a pod to one node."""

    node: str
    hostname: str | None
    in_sandbox: bool

    @classmethod
    def among(cls, node: NodeRecord, nodes: Iterable[NodeRecord]) -> "Pin":
        """By the hostname label, which need not be the node's name, unless that does not single the node out."""
        hostname = node.labels.get(names.HOSTNAME)
        unique = all(other.name == node.name or other.labels.get(names.HOSTNAME) != hostname for other in nodes)
        return cls(node.name, hostname if unique else None, any(taint.key == names.SANDBOX for taint in node.taints))

    @classmethod
    def to(cls, cluster: Cluster, node: str) -> "Pin":
        return (
            cls.among(cluster.nodes[node], cluster.nodes.values()) if node in cluster.nodes else cls(node, None, False)
        )

    def apply(self, pod_spec: Json) -> None:
        """Add the pin to each of the user's terms. Terms are alternatives, so a term of its own would not bind."""
        required = _child(pod_spec, "affinity", "nodeAffinity", REQUIRED)
        field, key = ("matchExpressions", names.HOSTNAME) if self.hostname else ("matchFields", "metadata.name")
        requirement = {"key": key, "operator": "In", "values": [self.hostname or self.node]}
        required["nodeSelectorTerms"] = [
            term | {field: [*(term.get(field) or []), requirement]}
            for term in required.get("nodeSelectorTerms") or [{}]
        ]
        if self.in_sandbox and _SANDBOX_TOLERATION not in (tolerations := pod_spec.get("tolerations") or []):
            pod_spec["tolerations"] = [*tolerations, _SANDBOX_TOLERATION]


def _child(parent: Json, *path: str) -> Json:
    for key in path:
        parent[key] = parent.get(key) or {}
        parent = parent[key]
    return parent


def without_pin(template: Json) -> Json:
    """The user's template again, from one that `deployment` made."""
    template = copy.deepcopy(template)
    if node := _child(template, "metadata", "annotations").pop(names.PINNED_TO, None):
        affinity = _child(template, "spec", "affinity", "nodeAffinity")
        terms = affinity.pop(REQUIRED, {}).get("nodeSelectorTerms", [])
        by_name = [{"key": "metadata.name", "operator": "In", "values": [node]}]
        for term in terms:
            del term["matchFields" if term.get("matchFields", [])[-1:] == by_name else "matchExpressions"][-1]
        if terms := [term for term in terms if any(term.values())]:
            affinity[REQUIRED] = {"nodeSelectorTerms": terms}
    return template


def revision_of(template: Json) -> str:
    return hashlib.sha256(json.dumps(template, sort_keys=True).encode()).hexdigest()[:12]


def deployment_name(service: str, microservice: str, index: int) -> str:
    return f"{service}-{microservice}-{index}"


def selector(service: str, microservice: str, index: int | None = None) -> dict[str, str]:
    labels = {names.SERVICE: service, names.MICROSERVICE: microservice}
    return labels if index is None else labels | {names.INSTANCE: str(index)}


def _object(api_version: str, kind: str, name: str, owner: Meta, labels: dict[str, str], spec: Json) -> Json:
    metadata: Json = {"name": name, "namespace": owner.namespace, "labels": labels | {names.MANAGED_BY: "reliplace"}}
    if owner.uid:
        reference = {"apiVersion": names.API_VERSION, "kind": "ReliableService", "name": owner.name, "uid": owner.uid}
        metadata["ownerReferences"] = [reference | {"controller": True, "blockOwnerDeletion": True}]
    return {"apiVersion": api_version, "kind": kind, "metadata": metadata, "spec": spec}


def deployment(
    owner: Meta, microservice: str, index: int, template: Json, revision: str, pin: Pin | None, surge: bool = True
) -> Json:
    """One instance. With `surge`, a change starts the new pod before the old one goes; without, after.

    `Recreate` is never used, because it waits for the old pod to vanish, and one on a dead node does not.
    """
    labels = selector(owner.name, microservice, index)
    template = copy.deepcopy(template)
    _child(template, "metadata", "labels").update(labels)
    annotations = _child(template, "metadata", "annotations")
    annotations[names.REVISION] = revision
    annotations.pop(names.PINNED_TO, None)
    if pin:
        annotations[names.PINNED_TO] = pin.node
        pin.apply(_child(template, "spec"))
    spec = {
        "replicas": 1,
        "revisionHistoryLimit": 1,
        "selector": {"matchLabels": labels},
        "strategy": {
            "type": "RollingUpdate",
            "rollingUpdate": {"maxSurge": int(surge), "maxUnavailable": int(not surge)},
        },
        "template": template,
    }
    return _object("apps/v1", "Deployment", deployment_name(owner.name, microservice, index), owner, labels, spec)


def service(owner: Meta, spec: MicroserviceSpec, serving: int | None) -> Json | None:
    """Selects the `serving` instance, or all with None. A microservice without ports has no Service."""
    ports = spec.ports
    if ports is None:
        found = {(p.container_port, p.protocol): p.name for c in spec.pod.spec.running_containers for p in c.ports}
        ports = [
            PortSpec.model_construct(port=port, protocol=protocol, name=name)  # type: ignore[arg-type]
            for (port, protocol), name in found.items()
        ]
    named: dict[str, Json] = {}
    for port in ports:
        name = port.name if port.name and port.name not in named else f"{port.protocol.lower()}-{port.port}"
        named[name] = {
            "name": name,
            "port": port.port,
            "targetPort": port.target_port or port.port,
            "protocol": port.protocol,
        }
    body = {"selector": selector(owner.name, spec.name, serving), "ports": list(named.values())}
    return _object("v1", "Service", spec.name, owner, selector(owner.name, spec.name), body) if ports else None


def disruption_budget(owner: Meta, microservice: str) -> Json:
    """Keeps one instance through a drain. Made only for two or more, since on one pod it would block the drain."""
    labels = selector(owner.name, microservice)
    spec = {"minAvailable": 1, "selector": {"matchLabels": labels}, "unhealthyPodEvictionPolicy": "AlwaysAllow"}
    return _object("policy/v1", "PodDisruptionBudget", f"{owner.name}-{microservice}", owner, labels, spec)
