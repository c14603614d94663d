"""The Deployments, Services and PodDisruptionBudgets that a ReliableService owns."""

import copy
from collections.abc import Mapping

from reliplace.api import names
from reliplace.api.errors import Json
from reliplace.api.kubernetes import Meta
from reliplace.api.service import MicroserviceSpec, PortSpec
from reliplace.cluster.edits import Written
from reliplace.cluster.nodes import NodeRecord
from reliplace.cluster.pins import Pin, child


def _object(api_version: str, kind: str, name: str, owner: Meta, labels: dict[str, str], spec: Json) -> Json:
    metadata: Json = {"name": name, "namespace": owner.namespace, "labels": labels | {names.MANAGED_BY: "reliplace"}}
    if owner.uid:
        reference = {"apiVersion": names.API_VERSION, "kind": "ReliableService", "name": owner.name, "uid": owner.uid}
        metadata["ownerReferences"] = [reference | {"controller": True, "blockOwnerDeletion": True}]
    return {"apiVersion": api_version, "kind": kind, "metadata": metadata, "spec": spec}


def deployment(owner: Meta, microservice: str, index: int, written: Written, nodes: Mapping[str, NodeRecord]) -> Json:
    """One instance. With `surge`, a change starts the new pod before the old one goes; without, after.

    `Recreate` is never used, because it waits for the old pod to vanish, and one on a dead node does not.
    """
    labels = names.selector(owner.name, microservice, index)
    template, surge = copy.deepcopy(written.template or {}), written.surge
    child(template, "metadata", "labels").update(labels)
    annotations = child(template, "metadata", "annotations")
    annotations[names.REVISION] = written.revision
    annotations.pop(names.PINNED_TO, None)
    if written.node:
        Pin.to(nodes, written.node, written.preferred).apply(template)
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
    return _object("apps/v1", "Deployment", names.deployment_name(owner.name, microservice, index), owner, labels, spec)


def service(owner: Meta, spec: MicroserviceSpec, serving: int | None) -> Json | None:
    """Selects the `serving` instance, or all with None. A microservice without ports has no Service."""
    own = {(p.container_port, p.protocol): p.name for c in spec.pod.spec.running_containers for p in c.ports}
    ports = spec.ports
    if ports is None:
        ports = [PortSpec.model_construct(port=port, protocol=protocol) for port, protocol in own]  # type: ignore[arg-type]
    named: dict[str, Json] = {}
    for port in ports:
        target = port.target_port or port.port
        name = port.name or (target if isinstance(target, str) else own.get((target, port.protocol)))
        if not name or name in named or (not port.name and any(name == other.name for other in ports)):
            # Meshes read a protocol into a name such as tcp-80.
            name = f"port-{port.port}{'' if port.protocol == 'TCP' else f'-{port.protocol.lower()}'}"
        named[name] = {"name": name, "port": port.port, "targetPort": target, "protocol": port.protocol}
        named[name] |= {"appProtocol": port.app_protocol} if port.app_protocol else {}
    body = {"selector": names.selector(owner.name, spec.name, serving), "ports": list(named.values())}
    return _object("v1", "Service", spec.name, owner, names.selector(owner.name, spec.name), body) if ports else None


def disruption_budget(owner: Meta, microservice: str, least: int, selector: Json | None = None) -> Json:
    """Keeps `least` instances through a drain. An adopted workload brings its own selector."""
    labels = names.selector(owner.name, microservice)
    spec = {
        "minAvailable": least,
        "selector": selector or {"matchLabels": labels},
        "unhealthyPodEvictionPolicy": "AlwaysAllow",
    }
    return _object("policy/v1", "PodDisruptionBudget", f"{owner.name}-{microservice}", owner, labels, spec)
