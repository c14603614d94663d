"""Registering, failing, restoring and removing sandbox nodes."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

from reliplace.api import names
from reliplace.api.errors import InputError, quoted, suggestion
from reliplace.kube.client import Client, Json
from reliplace.kube.times import timestamp

STATE = f"{names.GROUP}/sandbox-state"
"""An annotation on nodes whose kubelet is to play dead."""
SELECTOR = {"labelSelector": f"{names.SANDBOX}=true"}
LEASES = "kube-node-lease"


def _is_ours(node: Json) -> bool:
    return bool(node["metadata"].get("labels", {}).get(names.SANDBOX) == "true")


def ready_status(ready: bool) -> Json:
    condition = {
        "type": "Ready",
        "status": str(ready),
        "reason": "KubeletReady" if ready else "SandboxFailure",
        "lastHeartbeatTime": timestamp(),
        "lastTransitionTime": timestamp(),
    }
    return {"conditions": [condition]}


def register(client: Client, nodes: Sequence[Json]) -> None:
    """Nodes that the sandbox already has stay as they are.

    Beside real nodes, ours are tainted, so that other people's pods do not land where nothing runs.
    """
    existing = {node["metadata"]["name"]: _is_ours(node) for node in client.items("Node")}
    if real := [name for node in nodes if existing.get(name := node["metadata"]["name"]) is False]:
        raise InputError(f"node {real[0]} exists and is not part of the sandbox")
    taints = [] if all(existing.values()) else [{"key": names.SANDBOX, "value": "true", "effect": "NoSchedule"}]
    bodies = [
        node
        | {"spec": spec | {"taints": [*spec.get("taints", []), *taints]}, "status": node["status"] | ready_status(True)}
        for node in nodes
        if node["metadata"]["name"] not in existing
        for spec in [node.get("spec", {})]
    ]
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(client.create, bodies))


def fail(client: Client, name: str, silently: bool = False) -> None:
    """Stop a node's kubelet. Unless `silently`, also report it not ready at once, as Kubernetes would in 50 s."""
    _require(client, name)
    client.patch("Node", "", name, {"metadata": {"annotations": {STATE: "silent" if silently else "failed"}}})
    if not silently:
        client.patch("Node", "", name, {"status": ready_status(False)}, "status")


def restore(client: Client, name: str) -> None:
    _require(client, name)
    client.patch("Node", "", name, {"metadata": {"annotations": {STATE: None}}})
    client.patch("Node", "", name, {"status": ready_status(True)}, "status")


def remove(client: Client) -> int:
    """Delete the sandbox's nodes, their Leases, and the pods that were only pretending to run on them."""
    ours = {node["metadata"]["name"] for node in client.items("Node", **SELECTOR)}

    def remove_node(name: str) -> None:
        client.delete("Node", "", name)
        client.delete("Lease", LEASES, name)

    def remove_pod(pod: Json) -> None:
        client.delete("Pod", pod["metadata"]["namespace"], pod["metadata"]["name"], gracePeriodSeconds=0)

    with ThreadPoolExecutor(8) as pool:
        list(pool.map(remove_node, ours))
        list(pool.map(remove_pod, [pod for pod in client.items("Pod") if pod["spec"].get("nodeName") in ours]))
    return len(ours)


def _require(client: Client, name: str) -> None:
    node = client.get("Node", "", name)
    if node is None:
        known = [each["metadata"]["name"] for each in client.items("Node", **SELECTOR)]
        raise InputError(f"no sandbox node {quoted(name)}{suggestion(name, known)}")
    if not _is_ours(node):
        raise InputError(f"{name} is a real node, and the sandbox leaves those alone")
