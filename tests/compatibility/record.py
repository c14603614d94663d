"""Records a release, once: hack/uv run python -m tests.compatibility.record COMMIT"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

from hack.controlplane.cluster import ControlPlane
from tests.support import harness
from tests.support.builders import adopting, micro, network, node, service, workload, zones
from tests.support.harness import Harness

HERE = Path(__file__).parent
KINDS = ["Node", "ClusterNetwork", "ReliableService", "Deployment", "StatefulSet", "ReplicaSet", "ControllerRevision"]
KINDS += ["Pod", "Service", "PodDisruptionBudget"]
"""Owners first."""


def series(operator):
    return sorted(
        {f"{each.name}{sorted(each.labels)}" for each in operator.samples() if each.name.startswith("reliplace")}
    )


def _stored(cluster):
    """A Standby service that books bandwidth and has failed over, an Active one, and adopted workloads."""
    gateway = node("gateway", cpu="10m", links=[{"to": "cluster/root", "bandwidth": "1Gbps"}])
    cluster.add_nodes([gateway, *zones(3, 2, reliability=0.9995)])
    operator = cluster.start_operator_with_webhook()
    entry = {"nodes": ["gateway"], "calls": [{"to": "front", "bandwidth": "10M"}]}
    apps = [workload("api", 3), workload("cache", 2, kind="StatefulSet")]
    cluster.apply(network(nodeDefaults={"reliability": 0.999}))
    cluster.apply(service(micro("front", "db"), micro("db"), budget=2, entry=entry, target=0.999))
    cluster.apply(service(micro("worker"), name="active", budget=1, mode="Active"))
    cluster.deploy(service(adopting(apps[0], "cache"), adopting(apps[1]), name="adopted", budget=2), *apps)
    cluster.settled("active")
    cluster.kubectl("rollout", "restart", "deployment/active-worker-0")
    lost = cluster.settled()["db", 0]
    cluster.kubectl("drain", lost, "--timeout=60s")
    cluster.kubectl("uncordon", lost)
    cluster.settled()
    cluster.kubectl("wait", "--for=condition=Degraded=False", "rsvc", "--all")
    cluster.quiet()
    items = json.loads(cluster.kubectl("get", ",".join(KINDS), "-o", "json"))["items"]
    return [each for each in items if each["metadata"]["name"] != "kubernetes"], series(operator)


def record(commit):
    with tempfile.TemporaryDirectory() as checkout, ControlPlane() as plane:
        subprocess.run(f"git archive {commit} | tar -x -C {checkout}", shell=True, check=True)
        subprocess.run([f"{checkout}/hack/uv", "sync", "--quiet"], check=True)
        harness.RELIPLACE[0], harness.CHART = f"{checkout}/.venv/bin/python", Path(checkout, "charts/reliplace")
        printed = subprocess.run(
            [harness.RELIPLACE[0], HERE / "surface.py"], cwd=checkout, stdout=subprocess.PIPE, check=True
        )
        cluster = Harness(plane)
        cluster.install()
        try:
            stored, metrics = _stored(cluster)
        finally:
            cluster.stop()
    (HERE / commit).mkdir(exist_ok=True)
    (HERE / commit / "surface.json").write_text(
        json.dumps(json.loads(printed.stdout) | {"metrics": metrics}, indent=0) + "\n"
    )
    (HERE / commit / "stored.jsonl").write_text(
        "".join(json.dumps(each, separators=(",", ":")) + "\n" for each in stored)
    )


if __name__ == "__main__":
    record(sys.argv[1])
