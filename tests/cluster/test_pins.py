"""A pin is a means: it keeps to the scheduler's rules, and gives way when it cannot."""

import json
from collections import Counter

import pytest

from reliplace.api.kubernetes import PREFERRED, REQUIRED
from tests.support.builders import (
    HOSTNAME,
    adopting,
    claim,
    local_class,
    local_volume,
    micro,
    mounting,
    node,
    pod,
    resource,
    service,
    spread,
    template,
    workload,
    zones,
)
from tests.support.harness import consistently, eventually, is_ready, pin_of

HIGH = resource("scheduling.k8s.io/v1", "PriorityClass", "high", value=1000)


def planned_for(cluster, name):
    return sorted(node for (each, _), node in cluster.planned().items() if each == name)


def at_rest(cluster):
    cluster.rolled_out()
    eventually(lambda: (cluster.condition("Degraded")[0], cluster.condition("Progressing")[1]) == ("False", "Settled"))


def test_a_spread_constraint_holds_although_half_its_nodes_are_less_reliable(cluster):
    kinds = {"spot": 0.99, "demand": 0.9999}
    cluster.add_nodes(
        [
            node(f"{kind}{i}", zone=f"z{i}", reliability=r, labels={"kind": kind})
            for kind, r in kinds.items()
            for i in range(4)
        ]
    )
    cluster.start_operator_with_webhook()
    web = workload("web", 4, topologySpreadConstraints=[spread("web", "kind")])
    cluster.deploy(service(adopting(web)), web)
    at_rest(cluster)
    cluster.kubectl("rollout", "restart", "deployment/web")
    at_rest(cluster)
    assert Counter(name[:-1] for name in cluster.homes("web")) == {"spot": 2, "demand": 2}
    assert len(cluster.ready_pods()) == 4, "all are pinned"


def test_claims_that_wait_for_a_pod_are_planned_where_they_can_bind(cluster):
    cluster.add_nodes(zones())
    cluster.apply(local_class(), local_volume("b2"), local_volume("c2"))
    cluster.start_operator_with_webhook()
    db = workload("db", 2, kind="StatefulSet", fields={"volumeClaimTemplates": [claim()]})
    cluster.deploy(service(adopting(db)), db)
    at_rest(cluster)
    assert cluster.homes("db") == planned_for(cluster, "db") == ["b2", "c2"]
    assert (len(cluster.ready_pods()), cluster.events("PendingPodReplaced")) == (2, [])


def test_a_pin_that_is_refused_for_a_reason_that_we_cannot_see_goes_and_stays_gone(cluster):
    """The best node may attach no more volumes."""
    driver, mode = "disks.example.com", "ReadWriteMany"
    disk = local_volume("any", mode=mode)
    disk["spec"] = {k: v for k, v in disk["spec"].items() if k not in ("local", "nodeAffinity")}
    disk["spec"]["csi"] = {"driver": driver, "volumeHandle": "1"}
    full = {"drivers": [{"name": driver, "nodeID": "best", "allocatable": {"count": 0}}]}
    cluster.add_nodes([node("best", reliability=0.99999), node("other", reliability=0.999)])
    cluster.apply(
        resource("storage.k8s.io/v1", "CSINode", "best", spec=full), disk, claim(mode=mode, volumeName="local-any")
    )
    try:
        cluster.start_operator_with_webhook("--cooldown", "1s", "--node-stable", "0s", "--resync", "0.5s")
        theirs = workload("theirs", volumes=mounting())
        cluster.deploy(
            service(micro("ours", "theirs", template=template(volumes=mounting())), adopting(theirs)), theirs
        )
        eventually(lambda: [p["spec"]["nodeName"] for p in cluster.items("Pod") if is_ready(p)] == ["other"] * 2, 20)
        eventually(lambda: "ours/0" in cluster.warnings()["PinRefused"] and cluster.events("PendingPodReplaced"))
        names = {each["metadata"]["name"] for each in cluster.items("Pod") if is_ready(each)}
        consistently(lambda: {each["metadata"]["name"] for each in cluster.items("Pod")} == names, 4)
        assert pin_of(cluster.get("Deployment", "shop-ours-0")) is None
    finally:
        cluster.kubectl("delete", "csinode", "best")


def test_a_preempted_instance_is_pinned_elsewhere_without_waiting_for_a_timeout(cluster):
    cluster.add_nodes([node(name, cpu="1") for name in "abc"])
    cluster.start_operator("--pending-timeout", "1h", "--resync", "1h")
    cluster.apply(HIGH, service(micro("web", cpu="1")))
    home = cluster.settled()["web", 0]
    victim = cluster.pod_names()["web", 0]  # It is slow to go, so the preemptor is only nominated meanwhile.
    cluster.client.patch("Pod", cluster.namespace, victim, {"metadata": {"finalizers": ["example.com/slow"]}})
    cluster.apply(pod("bully", "", cpu="1", priorityClassName="high", nodeSelector={HOSTNAME: home}))
    eventually(lambda: cluster.planned()["web", 0] != home)
    assert cluster.settled()["web", 0] == pin_of(cluster.get("Deployment", "shop-web-0"))
    cluster.client.patch("Pod", cluster.namespace, victim, {"metadata": {"finalizers": None}})


def test_an_instance_of_higher_priority_preempts_only_when_nothing_else_has_room(cluster):
    cluster.add_nodes([node("best", cpu="1", reliability=0.99999), node("free", cpu="1", reliability=0.99)])
    cluster.apply(HIGH, pod("meek", "best", cpu="1"))
    cluster.start_operator()
    web = micro("web", template=template("1", priorityClassName="high"))
    cluster.apply(service(web))
    assert cluster.settled() == {("web", 0): "free"}
    assert cluster.get("Pod", "meek")
    cluster.apply(service(web, budget=1))
    assert cluster.settled() == {("web", 0): "free", ("web", 1): "best"}


@pytest.mark.parametrize("first_size", [3, 1])
def test_a_workload_that_appears_or_grows_is_planned_for_before_its_pods_are_pinned(cluster, first_size):
    cluster.add_nodes(zones())
    cluster.start_operator_with_webhook("--node-stable", "0s")
    api = workload("api", first_size, topologySpreadConstraints=[spread("api")])
    cluster.apply(service(micro("web", "api"), adopting(api), budget=1))
    eventually(lambda: cluster.condition("Placed") == ("False", "WorkloadNotFound"))
    cluster.apply(api)
    at_rest(cluster)
    cluster.kubectl("scale", "deployment/api", "--replicas=3")
    eventually(lambda: len(planned_for(cluster, "api")) == 3)
    at_rest(cluster)
    assert [name[0] for name in cluster.homes("api")] == ["a", "b", "c"]
    assert len({name[0] for name in planned_for(cluster, "web")}) == 2


def test_a_rollout_that_finds_its_planned_nodes_full_still_ends_on_a_plan(cluster):
    cluster.start_up = 1
    cluster.add_nodes(zones(3, 4, cpu="8", reliability=0.999))
    cluster.start_operator_with_webhook()
    apps = [workload(f"m{i}", 2, cpu="1") for i in range(8)]
    cluster.deploy(service(*(adopting(app, *[f"m{i + 1}"] * (i < 7)) for i, app in enumerate(apps))), *apps)
    at_rest(cluster)
    cluster.kubectl("rollout", "restart", "deployments")

    def truthful_and_done():
        found = {each["type"]: each["reason"] for each in cluster.status()["conditions"]}
        if found["Degraded"] != "AsPlanned" and found["Progressing"] == "Settled":
            pytest.fail(f"status says both: {found}")
        return all(cluster.homes(f"m{i}") == planned_for(cluster, f"m{i}") for i in range(8))

    cluster.rolled_out()
    eventually(truthful_and_done)
    at_rest(cluster)


def test_a_preferred_pin_lets_its_node_go_with_no_operator(cluster):
    """An autoscaler asks whether the pod, as it is, would be scheduled elsewhere."""
    cluster.add_nodes(zones())
    operator = cluster.start_operator("--pin", "preferred")
    cluster.apply(service(micro("web")))
    home = cluster.settled()["web", 0]
    affinity = cluster.ready_pods()[0]["spec"]["affinity"]["nodeAffinity"]
    assert (home in json.dumps(affinity[PREFERRED]), REQUIRED in affinity) == (True, False)
    assert operator.stop() == 0
    cluster.kubectl("drain", home, "--timeout=30s")
    pods = eventually(cluster.pod_names)
    cluster.start_operator("--pin", "preferred")
    eventually(lambda: cluster.settled()["web", 0] != home)
    assert cluster.pod_names() == pods
