import re
import socket

import pytest

from reliplace.simulation.engine import generator
from reliplace.simulation.parameters import Parameters
from reliplace.simulation.sandbox import layouts
from reliplace.simulation.topologies import erdos_renyi
from tests.support.builders import ROOT, micro, node, pod, service, template, zones
from tests.support.harness import RELIPLACE, conditions, consistently, eventually, is_ready


def test_leaves_real_nodes_and_other_pods_alone(cluster):
    cluster.client.create(node("real", cpu="10m"))
    cluster.apply(
        pod("theirs", "real", cpu="1m"), {"apiVersion": "v1", "kind": "Pod", "metadata": {"name": "new"}, **template()}
    )
    cluster.add_nodes(zones(2, 1))
    cluster.start_operator()
    cluster.apply(service(micro("web"), budget=1))
    assert "real" not in cluster.settled().values()
    consistently(lambda: not is_ready(cluster.get("Pod", "theirs")), 1)
    assert "nodeName" not in cluster.get("Pod", "new")["spec"]

    refused = cluster.run(*RELIPLACE, "sandbox", "fail", "real")
    assert (refused.returncode, "is a real node" in refused.stderr) == (2, True)
    for command, expected in (("fail", "False"), ("restore", "True")):
        assert cluster.run(*RELIPLACE, "sandbox", command, "a1").returncode == 0
        eventually(
            lambda wanted=expected: conditions(cluster.client.get("Node", "", "a1"))["Ready"]["status"] == wanted
        )

    assert cluster.run(*RELIPLACE, "sandbox", "down").returncode == 0
    assert [each["metadata"]["name"] for each in cluster.client.items("Node")] == ["real"]
    assert cluster.get("Pod", "theirs")


def test_with_cluster_exits_as_its_command_did_and_stops_everything(cluster):
    script = 'helm version --short && kubectl get serviceaccount default && cat "$KUBECONFIG" >&2; exit 7'
    done = cluster.run(ROOT / "hack/with-cluster", "sh", "-c", script)
    assert done.returncode == 7
    assert "default" in done.stdout
    port = int(re.search(r"127\.0\.0\.1:(\d+)", done.stderr)[1])
    with pytest.raises(ConnectionRefusedError):
        socket.create_connection(("127.0.0.1", port))


def test_replays_the_simulators_workload_against_the_operator(cluster):
    cluster.add_nodes(layouts.linked(erdos_renyi(Parameters(nodes=20, edge_probability=0.4), generator(0, "topology"))))
    cluster.start_operator()
    flags = ["--requests", 6, "--microservices", 2, "--lifetime", 100, "--step", "0.5s", "--fault-scale", 200]
    done = cluster.run(*RELIPLACE, "sandbox", "replay", "-n", cluster.namespace, *flags)
    requests, placed, ready, _, failed = map(int, done.stdout.splitlines()[-1].split())
    assert (done.returncode, requests) == (0, 6)
    assert min(placed, ready) >= 4
    assert failed >= 1
    assert cluster.items("ReliableService") == []
    assert all(conditions(each)["Ready"]["status"] == "True" for each in cluster.client.items("Node"))


def test_the_demo_script(cluster):
    cluster.start_operator()
    config = cluster.plane.folder / "demo"
    cluster.plane.write_kubeconfig(config, cluster.plane.token, cluster.namespace)
    done = cluster.run("env", f"KUBECONFIG={config}", "UV_NO_SYNC=1", ROOT / "hack/demo")
    assert done.returncode == 0, done.stdout + done.stderr
    assert "Failover" in done.stdout
    assert cluster.client.items("Node") == []
