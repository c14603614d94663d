import json
import urllib.error
import urllib.request
from collections import Counter

import pytest
import yaml

from hack.controlplane.cluster import free_port
from reliplace.simulation.sandbox import fleet
from tests.support.builders import ROOT, micro, node, online_boutique_path, service, workload, zones
from tests.support.harness import RELIPLACE, consistently, eventually, is_ready
from tests.support.witness import Witness

APP = ROOT / "examples/adopted/app.yaml"


def reliplace(cluster, *arguments, stdin=None):
    done = cluster.run(*RELIPLACE, *arguments, "-n", cluster.namespace, stdin=stdin)
    assert done.returncode == 0, done.stderr
    return done.stdout


def adopt(cluster, *flags):
    cluster.kubectl("apply", "-f", "-", stdin=reliplace(cluster, "init", "--name", "app", *flags))
    eventually(lambda: cluster.status("app")["instances"])


def workloads(cluster):
    return cluster.items("Deployment") + cluster.items("StatefulSet")


def running(cluster):
    """Once every workload has exactly its replicas, all ready: where they are."""

    def rolled_out():
        for each in workloads(cluster):
            status, replicas = each["status"], each["spec"]["replicas"]
            assert status["observedGeneration"] == each["metadata"]["generation"]
            assert status["updatedReplicas"] == status["readyReplicas"] == status["replicas"] == replicas
        pods = cluster.items("Pod")
        assert all(map(is_ready, pods))
        return Counter((pod["metadata"]["labels"]["app"], pod["spec"]["nodeName"]) for pod in pods)

    return eventually(rolled_out)


def on_plan(cluster):
    return running(cluster) == Counter((i["microservice"], i["node"]) for i in cluster.status("app")["instances"])


def test_online_boutique_from_audit_to_adoption(cluster):
    cluster.add_nodes(zones(3, 4))
    cluster.kubectl("apply", "-f", online_boutique_path())
    cluster.kubectl("scale", "deployments", "--all", "--replicas=2")
    running(cluster)
    proposed = yaml.safe_load(reliplace(cluster, "init"))["spec"]
    assert sum(len(each.get("calls", [])) for each in proposed["microservices"]) == 16

    def audited():
        return json.loads(reliplace(cluster, "audit", "-o", "json"))["services"][0]

    before = audited()
    assert Counter((i["microservice"], i["node"]) for i in before["instances"]) == running(cluster)
    assert before["gain"] > 1.1  # The scheduler breaks ties at random; about 1.3 is usual.

    cluster.start_operator_with_webhook()
    specs = [each["spec"] for each in workloads(cluster)]
    adopt(cluster)
    assert [each["spec"] for each in workloads(cluster)] == specs
    cluster.kubectl("rollout", "restart", "deployments")
    eventually(lambda: on_plan(cluster))
    after = audited()
    assert after["reliability"]["unreliability"] < before["reliability"]["unreliability"] / 1.1
    assert after["gain"] == pytest.approx(1, abs=0.06)
    print("down before and after:", before["reliability"]["unreliability"], after["reliability"]["unreliability"])


def test_rollouts_scaling_a_drain_a_dead_node_and_a_stopped_operator_leave_no_pod_stuck(cluster):
    cluster.add_nodes(zones())
    operator = cluster.start_operator_with_webhook()
    cluster.kubectl("apply", "-f", APP)
    adopt(cluster)
    cluster.kubectl("rollout", "restart", "deployments,statefulsets")
    eventually(lambda: on_plan(cluster))
    assert {each["replicas"] for each in cluster.status("app")["recommendations"]} == {2}
    for replicas in (5, 2):
        cluster.kubectl("scale", "deployment/api", "statefulset/cache", f"--replicas={replicas}")
        eventually(lambda: on_plan(cluster))
    cluster.kubectl("wait", "--for=condition=Degraded=False", "rsvc/app")

    drained = cluster.planned("app")["web", 0]
    cluster.kubectl("drain", drained, "--timeout=60s")
    eventually(lambda: on_plan(cluster))

    dead = cluster.planned("app")["web", 0]
    fleet.fail(cluster.client, dead)
    eventually(
        lambda: (
            sum(
                is_ready(p) and p["spec"]["nodeName"] != dead
                for p in cluster.items("Pod")
                if p["metadata"]["labels"]["app"] == "web"
            )
            == 2
        )
    )
    fleet.restore(cluster.client, dead)
    running(cluster)

    cluster.kubectl("rollout", "restart", "deployments")
    assert operator.stop() == 0
    running(cluster)
    cluster.kubectl("scale", "deployment/web", "--replicas=4")
    assert running(cluster).total() == 10


def test_strays_are_evicted_to_their_places_but_never_while_only_observing(cluster):
    cluster.add_nodes([node("crowded", cpu="16")])
    cluster.kubectl("apply", "-f", APP)
    before = running(cluster)
    cluster.add_nodes(zones())
    cluster.start_operator_with_webhook("--cooldown", "1s", "--resync", "0.5s")
    adopt(cluster, "--observe-only")
    status = cluster.status("app")
    assert status["observed"]["reliability"]["exact"] < 0.9999 < status["reliability"]["exact"]
    consistently(lambda: running(cluster) == before, 2.5)
    cluster.kubectl("delete", "pod", "cache-1")
    running(cluster)
    assert not any("affinity" in pod["spec"] for pod in cluster.items("Pod"))

    with Witness(cluster, group=lambda labels: labels.get("app")):
        adopt(cluster)
        eventually(lambda: cluster.status("app")["observed"]["reliability"]["exact"] > 0.99999)
    assert cluster.events("Moving")


def test_a_rollout_on_full_nodes_and_pods_with_their_own_node_or_gate_are_not_held_up(cluster):
    cluster.add_nodes([node("best", cpu="1", reliability=0.99999), node("other", cpu="1")])
    cluster.operator_environment = cluster.plane.environment  # Outside a cluster, it registers the webhook by URL.
    operator = cluster.start_operator("--webhook-port", free_port())
    eventually(lambda: cluster.client.get("MutatingWebhookConfiguration", "", "reliplace"))
    names = ("big", "fixed", "gated")
    cluster.apply(service(*(micro(name, workloadRef={"name": name}) for name in names), name="app"))
    eventually(lambda: cluster.condition("Placed", "app") == ("False", "WorkloadNotFound"))
    cluster.apply(
        workload("big", cpu="1"),
        workload("fixed", cpu="0", nodeName="other"),
        workload("gated", cpu="0", schedulingGates=[{"name": "example.com/theirs"}]),
    )

    (gated,) = eventually(lambda: [p for p in cluster.items("Pod", "app") if p["metadata"]["labels"]["app"] == "gated"])
    assert gated["spec"]["schedulingGates"] == [{"name": "example.com/theirs"}]
    cluster.client.patch("Pod", cluster.namespace, gated["metadata"]["name"], {"spec": {"schedulingGates": None}})
    assert running(cluster)["big", "best"] == 1
    cluster.kubectl("rollout", "restart", "deployment/big")
    assert running(cluster)["big", "other"] == 1
    assert operator.stop() == 0
    assert cluster.client.get("MutatingWebhookConfiguration", "", "reliplace") is None


def test_audit_needs_only_read_rights_and_works_as_a_kubectl_plugin(cluster):
    cluster.add_nodes(zones())
    cluster.kubectl("apply", "-f", APP)
    running(cluster)
    cluster.kubectl(
        "create", "clusterrole", "auditor", "--verb=list", "--resource=nodes,pods,deployments,statefulsets,services"
    )
    cluster.kubectl(
        "create",
        "clusterrolebinding",
        "auditor",
        "--clusterrole=auditor",
        f"--serviceaccount={cluster.namespace}:default",
    )
    config = cluster.plane.folder / "auditor"
    cluster.plane.write_kubeconfig(config, cluster.kubectl("create", "token", "default").strip(), cluster.namespace)
    live = cluster.run(
        "env", f"KUBECONFIG={config}", "kubectl", "reliplace", "audit", "-o", "json", "--fail-below", "0.999999999"
    )
    assert live.returncode == 1, live.stderr
    dump = cluster.kubectl("get", "nodes,pods,deployments,statefulsets,services", "-o", "yaml")
    dumped = json.loads(reliplace(cluster, "audit", "-f", "-", "-o", "json", stdin=dump))
    assert json.loads(live.stdout)["services"][0]["reliability"] == dumped["services"][0]["reliability"]


def post(port, path, body):
    request = urllib.request.Request(
        f"http://127.0.0.1:{port}{path}", body if isinstance(body, bytes) else json.dumps(body).encode()
    )
    try:
        with urllib.request.urlopen(request, timeout=10) as response:
            return json.load(response)
    except urllib.error.HTTPError as error:
        return error.code


def test_the_real_scheduler_with_the_extender(cluster):
    port, plane = free_port(), cluster.plane
    config = yaml.safe_load((ROOT / "examples/scheduler-config.yaml").read_text())
    config |= {"clientConnection": {"kubeconfig": str(plane.kubeconfig)}, "leaderElection": {"leaderElect": False}}
    config["extenders"][0]["urlPrefix"] = f"http://127.0.0.1:{port}"
    (plane.folder / "scheduler.json").write_text(json.dumps(config))
    usual = plane.arguments["kube-scheduler"]
    plane.kill("kube-scheduler")
    plane.start("kube-scheduler", "--secure-port=0", f"--config={plane.folder}/scheduler.json")
    try:
        cluster.add_nodes(zones(3, 4))
        operator = cluster.start_operator("--extender-port", port)
        cluster.kubectl("apply", "-f", APP)
        adopt(cluster)
        cluster.kubectl("rollout", "restart", "deployments,statefulsets")
        eventually(lambda: on_plan(cluster))
        pods = cluster.items("Pod")
        assert not any("affinity" in pod["spec"] for pod in pods)

        stranger, names = {"metadata": {"name": "x", "namespace": "default"}}, ["a1", "b1"]
        assert post(port, "/filter", {"Pod": stranger, "NodeNames": names})["NodeNames"] == names
        assert post(port, "/prioritize", {"Pod": stranger, "NodeNames": names}) == [
            {"Host": n, "Score": 0} for n in names
        ]
        whole = [node(name) for name in ("elsewhere", pods[0]["spec"]["nodeName"])]
        assert post(port, "/filter", {"Pod": pods[0], "Nodes": {"items": whole}})["Nodes"]["items"] == whole[1:]
        assert post(port, "/filter", {"Pod": pods[0], "NodeNames": ["elsewhere"]})["NodeNames"] == ["elsewhere"]
        assert [post(port, "/filter", body) for body in (b"{", b"[]", b"{}")] == [400] * 3

        cluster.kubectl("create", "deployment", "other", "--image=x", "--replicas=12")
        assert len({on for app, on in running(cluster) if app == "other"}) > 4
        operator.kill()
        cluster.kubectl("scale", "deployment/web", "--replicas=3")
        running(cluster)
    finally:
        plane.kill("kube-scheduler")
        plane.start("kube-scheduler", *usual)
