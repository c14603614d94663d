import json
import re
import subprocess

import pytest
import yaml

from tests.support.builders import ROOT, micro, node, online_boutique_path, plan, pod, service, zones
from tests.support.harness import RELIPLACE, consistently, eventually, pin_of

OWNED = ("Deployment", "Pod", "Service", "PodDisruptionBudget")


def check_whole_life(cluster, operator, name):
    planned = cluster.settled(name)
    cluster.kubectl("wait", "--for=condition=Ready", f"reliableservice/{name}")
    status = cluster.status(name)
    headings, row = (line.split() for line in cluster.kubectl("get", "reliableservices").splitlines())
    shown = float(row[headings.index("RELIABILITY")])
    assert 0.99 < shown < 1
    assert shown == status["reliability"]["exact"] == operator.metric("reliplace_service_reliability", service=name)
    assert status["observed"]["reliability"] == status["reliability"]
    assert operator.metric("reliplace_placement_duration_seconds_count") >= 1
    assert eventually(lambda: cluster.events("Placed"))

    dump = cluster.kubectl("get", "nodes,reliableservices", "-o", "json")
    offline = cluster.run(*RELIPLACE, "plan", "-f", "-", "-o", "json", stdin=dump)
    assert json.loads(offline.stdout)["services"][0]["instances"] == status["instances"]

    cluster.kubectl("delete", "reliableservice", name)
    eventually(lambda: not any(cluster.items(kind, name) for kind in OWNED))
    eventually(lambda: not [s for s in operator.samples() if s.labels.get("service") == name or "link" in s.labels])
    return planned


def test_an_example_on_fifty_sandbox_nodes(cluster):
    sandbox = subprocess.Popen([*RELIPLACE, "sandbox", "up", "--nodes", "50"], env=cluster.plane.environment)
    try:
        eventually(lambda: len(cluster.client.items("Node")) == 50)
        cluster.wait_for_nodes()
        operator = cluster.start_operator()
        cluster.kubectl("apply", "-f", ROOT / "examples/cloud/shop.yaml")
        eventually(lambda: operator.metric("reliplace_node_reliability", node="sandbox-07"))
        assert len(check_whole_life(cluster, operator, "shop")) == 9
    finally:
        sandbox.terminate()
        assert sandbox.wait(60) == 0
    assert cluster.client.items("Node") == []
    assert operator.stop() == 0


def test_online_boutique_on_three_zones(cluster):
    bodies = [body for body in yaml.safe_load_all(online_boutique_path().read_text()) if body]
    templates = {b["metadata"]["name"]: b["spec"]["template"] for b in bodies if b["kind"] == "Deployment"}
    del templates["loadgenerator"]
    microservices = [
        micro(name, *(to for to in templates if re.search(f'"{to}:[0-9]+"', json.dumps(each))), template=each)
        for name, each in templates.items()
    ]
    assert sum(len(each["calls"]) for each in microservices) == 15
    cluster.add_nodes(zones(3, 4))
    operator = cluster.start_operator()
    cluster.apply(*(body for body in bodies if body["kind"] == "ServiceAccount"))
    cluster.apply(service(*microservices, name="boutique", budget=11))
    eventually(lambda: {each["metadata"]["name"] for each in cluster.items("Service")} == set(templates))
    assert len(check_whole_life(cluster, operator, "boutique")) == 22


def test_follows_spec_changes_and_moves_nothing_else(cluster):
    cluster.add_nodes(zones())
    cluster.start_operator()
    cluster.apply(service(micro("web", "db"), micro("db")))
    first = cluster.settled()
    assert (cluster.serving("web"), cluster.items("PodDisruptionBudget")) == ("0", [])

    cluster.apply(service(micro("web", "cache"), micro("cache"), budget=2, mode="Active"))
    second = cluster.settled()
    assert set(second) == {("web", 0), ("web", 1), ("cache", 0), ("cache", 1)}
    assert second["web", 0] == first["web", 0]
    assert (cluster.serving("web"), cluster.get("Service", "db")) == (None, None)
    assert len(cluster.items("PodDisruptionBudget")) == 2

    cluster.apply(service(micro("web", "cache"), micro("cache")))
    assert cluster.settled().items() < second.items()
    assert (cluster.serving("web"), cluster.items("PodDisruptionBudget")) == ("0", [])


def test_services_applied_together_never_overbook(cluster):
    cluster.add_nodes([node(name, cpu="2") for name in "abc"])
    cluster.apply(pod("other", "a", cpu="1"))
    cluster.start_operator()
    names = [f"s{i}" for i in range(8)]
    cluster.apply(*(service(micro(name, cpu="1"), name=name) for name in names))
    eventually(lambda: len(cluster.items("Deployment")) == 8)
    consistently(lambda: not cluster.overbooked(), 2)
    assert sorted(filter(None, map(pin_of, cluster.items("Deployment")))) == ["a", "b", "b", "c", "c"]
    refused = [name for name in names if cluster.condition("Placed", name) == ("False", "Unplaceable")]
    assert len(refused) == 3
    assert "not enough cpu" in cluster.status(refused[0])["unpinned"][0]["reason"]

    cluster.kubectl("delete", "pod", "other")
    eventually(lambda: sum(cluster.condition("Placed", name)[0] == "True" for name in names) == 6)
    assert not cluster.overbooked()


def test_never_takes_over_what_it_does_not_own(cluster):
    cluster.add_nodes(zones())
    cluster.kubectl("create", "service", "clusterip", "web", "--tcp=80")
    cluster.kubectl("create", "deployment", "shop-db-0", "--image=theirs", "--replicas=0")
    theirs = [("Service", "web"), ("Deployment", "shop-db-0")]
    before = [cluster.get(*each)["spec"] for each in theirs]
    cluster.start_operator()
    cluster.apply(service(micro("web", "db"), micro("db")))
    eventually(lambda: cluster.condition("Ready") == ("False", "NameConflict"))
    cluster.kubectl("delete", "reliableservice", "shop")
    eventually(lambda: not cluster.items("Deployment", "shop"))
    assert [cluster.get(*each)["spec"] for each in theirs] == before


def test_the_scheduler_accepts_a_pod_that_just_fits_by_our_count(cluster):
    sidecar = {"name": "proxy", "image": "x", "restartPolicy": "Always", "resources": {"requests": {"cpu": "300m"}}}
    init = {"name": "init", "image": "x", "resources": {"limits": {"cpu": "700m"}}}
    web = micro("web")
    web["template"]["spec"]["initContainers"] = [sidecar, init]
    nodes = [
        node("short", cpu="999m", reliability=0.99999),
        node("exact", cpu="1", labels={"kubernetes.io/hostname": "h"}),
    ]
    assert plan(*nodes, service(web))["instances"][0]["node"] == "exact"
    cluster.add_nodes(nodes)
    cluster.start_operator()
    cluster.apply(service(web))
    assert cluster.settled() == {("web", 0): "exact"}


@pytest.mark.parametrize("field", ["spec.backups.budget", "spec.microservices.calls.bandwidth", "status.reliability"])
def test_kubectl_explain_has_descriptions(plane, field):
    def explained():
        done = subprocess.run(
            ["kubectl", "explain", f"rsvc.{field}"], env=plane.environment, capture_output=True, text=True
        )
        return "DESCRIPTION" in done.stdout and "<empty>" not in done.stdout

    eventually(explained)
