"""A node is a candidate only if kube-scheduler would accept the pod."""

import pytest

from reliplace.api.kubernetes import PREFERRED, REQUIRED, PodSpec
from tests.support.builders import (
    HOSTNAME,
    ZONE,
    adopting,
    affinity_to,
    claim,
    local_class,
    micro,
    mounting,
    node,
    nodes_of,
    plan,
    pod,
    quota,
    resource,
    service,
    spread,
    template,
    workload,
    zones,
)


def best(**kwargs):
    return node("best", reliability=0.99999, **kwargs)


def where(nodes, *others, **pod_spec):
    spare = node("spare", reliability=0.9, labels={"disk": "ssd", "rank": "5"})
    return nodes_of(plan(*nodes, spare, *others, service(micro("a", template=template("1", "1Gi", **pod_spec)))))[0]


def affinity(*terms):
    return {"nodeAffinity": {REQUIRED: {"nodeSelectorTerms": list(terms)}}}


def term(key, operator, *values):
    return {"matchExpressions": [{"key": key, "operator": operator, "values": list(values)}]}


TAINT = {"key": "gpu", "value": "yes", "effect": "NoSchedule"}
NOT_READY = best() | {"status": best()["status"] | {"conditions": [{"type": "Ready", "status": "Unknown"}]}}


@pytest.mark.parametrize(
    ("first", "pod_spec", "expected"),
    [
        (best(), {}, "best"),
        (NOT_READY, {}, "spare"),
        (best(unschedulable=True), {}, "spare"),
        (best(taints=[TAINT]), {}, "spare"),
        (best(taints=[TAINT | {"effect": "PreferNoSchedule"}]), {}, "best"),
        (best(taints=[TAINT]), {"tolerations": [{"key": "gpu", "value": "yes"}]}, "best"),
        (best(taints=[TAINT]), {"tolerations": [{"key": "gpu", "value": "no"}]}, "spare"),
        (best(taints=[TAINT]), {"tolerations": [{"operator": "Exists"}]}, "best"),
        (best(taints=[TAINT]), {"tolerations": [{"operator": "Exists", "effect": "NoExecute"}]}, "spare"),
        (best(), {"nodeSelector": {"disk": "ssd"}}, "spare"),
        (best(), {"nodeName": "spare"}, "spare"),
        (best(), {"affinity": affinity(term("disk", "Exists"))}, "spare"),
        (best(), {"affinity": affinity(term("rank", "Gt", "4"))}, "spare"),
        (best(), {"affinity": affinity(term("disk", "In", "ssd"), term("disk", "NotIn", "ssd"))}, "best"),
        (best(cpu="999m"), {}, "spare"),
        (best(memory="1023Mi"), {}, "spare"),
        (best(pods=0), {}, "spare"),
    ],
)
def test_node_state_and_pod_constraints(first, pod_spec, expected):
    assert where([first], **pod_spec) == expected


def test_running_pods_take_room_and_finished_ones_do_not():
    other = pod("other", "best", cpu="3500m")
    assert where([best()], other) == "spare"
    assert where([best()], other | {"status": {"phase": "Succeeded"}}) == "best"


def test_pod_anti_affinity_works_both_ways():
    assert where([best()], pod("db", "best", labels={"app": "db"}), affinity=affinity_to("db")) == "spare"
    web = micro("a", template=template() | {"metadata": {"labels": {"app": "web"}}})
    assert nodes_of(plan(best(), node("x"), pod("db", "best", affinity=affinity_to("web")), service(web))) == ["x"]


def test_anti_affinity_and_host_ports_keep_copies_apart():
    lonely = template(affinity=affinity_to("a")) | {"metadata": {"labels": {"app": "a"}}}
    on_host = template(hostNetwork=True)
    for each in (lonely, on_host):
        result = plan(node("x"), node("y"), service(micro("a", template=each), budget=3, refine=False))
        assert sorted(nodes_of(result)) == ["x", "y"]


def test_a_bound_volume_ties_the_pod_to_its_nodes():
    claim = {
        "apiVersion": "v1",
        "kind": "PersistentVolumeClaim",
        "metadata": {"name": "data"},
        "spec": {"volumeName": "v"},
    }
    tied = {"nodeAffinity": {"required": {"nodeSelectorTerms": [term("disk", "Exists")]}}}
    volume = {"apiVersion": "v1", "kind": "PersistentVolume", "metadata": {"name": "v"}, "spec": tied}
    assert where([best()], claim, volume, volumes=[{"persistentVolumeClaim": {"claimName": "data"}}]) == "spare"


def container(cpu, sidecar=False, kind="requests"):
    return {"resources": {kind: {"cpu": cpu}}} | ({"restartPolicy": "Always"} if sidecar else {})


@pytest.mark.parametrize(
    ("spec", "millicores"),
    [
        ({"containers": [container("100m"), container(0.25)]}, 350),
        ({"containers": [container(1, kind="limits")]}, 1000),
        ({"containers": [container(1)], "initContainers": [container(3), container(2)]}, 3000),
        ({"containers": [container(2)], "initContainers": [container(1, sidecar=True)]}, 3000),
        ({"containers": [container(1)], "initContainers": [container(1, sidecar=True), container(3)]}, 4000),
        ({"containers": [container(1)], "initContainers": [container(3), container(1, sidecar=True)]}, 3000),
        ({"containers": [container(1)], "overhead": {"cpu": "50m"}}, 1050),
        ({"containers": [container(1)], "resources": {"requests": {"cpu": 2}}}, 2000),
    ],
)
def test_requests_are_counted_as_the_scheduler_counts_them(spec, millicores):
    assert PodSpec.model_validate(spec).demand["cpu"] == millicores


def test_an_unplaceable_service_names_the_microservice_and_each_constraint():
    nodes = [node("a", unschedulable=True), node("b", cpu="1"), node("c", cpu="1"), node("d", memory="1Mi")]
    result = plan(*nodes, service(micro("big", cpu="2")))
    assert not result["placed"]
    assert result["reason"] == (
        "cannot place microservice big: not enough cpu (2 nodes), cordoned (1 node), not enough memory (1 node)"
    )


def test_a_claim_for_one_node_or_one_pod_limits_the_backups_and_says_so():
    shop = service(micro("a", template=template(volumes=mounting())), budget=1)
    for mode, count in (("ReadWriteOnce", 2), ("ReadWriteOncePod", 1)):
        result = plan(*zones(), claim(mode=mode), shop)
        assert nodes_of(result) == ["a1"] * count
        assert {"kind": "node", "name": "a1"} in result["singlePointsOfFailure"]
        assert f"claim data is {mode}" in result["warnings"][0]["message"]
    assert len(set(nodes_of(plan(*zones(), claim(mode="ReadWriteMany"), shop)))) == 2
    assert set(nodes_of(plan(*zones(), claim(), pod("user", "c2", volumes=mounting()), shop))) == {"c2"}


def test_a_storage_class_provisions_only_where_it_may():
    zonal = local_class() | {
        "provisioner": "x",
        "allowedTopologies": [{"matchLabelExpressions": [{"key": ZONE, "values": ["c"]}]}],
    }
    assert nodes_of(plan(*zones(), zonal, claim(), service(micro("a", template=template(volumes=mounting()))))) == [
        "c1"
    ]


@pytest.mark.parametrize(
    ("keys", "version", "placed"),
    [
        ("matchLabelKeys", "v2", True),
        ("matchLabelKeys", "v1", False),
        ("mismatchLabelKeys", "v1", True),
        ("mismatchLabelKeys", "v2", False),
    ],
)
def test_label_keys_are_merged_into_the_selector(keys, version, placed):
    web = template(affinity=affinity_to("web", **{keys: ["version"]}))
    web["metadata"] = {"labels": {"app": "web", "version": version}}
    old = pod("old", "only", labels={"app": "web", "version": "v1"})
    assert plan(node("only"), old, service(micro("web", template=web)))["placed"] == placed


def test_a_namespace_selector_reads_the_namespaces_labels():
    rival = pod("db", "best", labels={"app": "db"})
    rule = affinity_to("db", namespaceSelector={"matchLabels": {"team": "theirs"}})
    assert where([best()], rival, affinity=rule) == "spare"
    assert where([best()], rival, resource("v1", "Namespace", "default"), affinity=rule) == "best"


def test_soft_taints_and_preferences_count_where_they_cost_nothing():
    tainted = node("a", taints=[TAINT | {"effect": "PreferNoSchedule"}])
    assert nodes_of(plan(tainted, node("b"), service(micro("web")))) == ["b"]
    likes = {"nodeAffinity": {PREFERRED: [{"weight": 1, "preference": term("disk", "Exists")}]}}
    web = service(micro("web", template=template(affinity=likes)))
    assert nodes_of(plan(node("a"), node("b", labels={"disk": "ssd"}), web)) == ["b"]
    assert where([best()], affinity=likes) == "best"


def test_a_pod_that_is_being_resized_takes_the_larger_size():
    shrinking = pod("other", "best", cpu="1")
    assert where([best()], shrinking) == "best"
    still = {"containerStatuses": [{"name": "app", "resources": {"requests": {"cpu": "3500m"}}}]}
    assert where([best()], shrinking | {"status": still}) == "spare"


@pytest.mark.parametrize("refine", [True, False])
def test_spread_constraints_count_other_pods_and_dead_zones(refine):
    def zones_used(replicas, *others, nodes=None, **fields):
        web = workload("web", replicas, topologySpreadConstraints=[spread("web", **fields)])
        stranger = [each | {"metadata": each["metadata"] | {"uid": "1"}} for each in others]
        shop = service(adopting(web, "db"), micro("db"), refine=refine)
        return "".join(sorted(name[0] for name in nodes_of(plan(*(nodes or zones()), *stranger, web, shop), "web")))

    assert zones_used(3) == "abc"
    assert zones_used(2, pod("x", "a1", labels={"app": "web"})) == "bc"
    assert zones_used(6, minDomains=4) == "abc"
    cordoned = [*zones(2), node("c1", zone="c", unschedulable=True)]
    assert (zones_used(4, nodes=cordoned), zones_used(4, nodes=cordoned, nodeTaintsPolicy="Honor")) == ("ab", "aabb")


def test_affinity_to_a_sibling_that_does_not_run_yet_is_foreseen():
    cache = template(nodeSelector={HOSTNAME: "c2"}) | {"metadata": {"labels": {"app": "cache"}}}
    web = template(affinity=affinity_to("cache", "podAffinity"))
    shop = service(micro("cache", "web", template=cache), micro("web", template=web), budget=1)
    assert set(nodes_of(plan(*zones(), shop))) == {"c2"}


def test_quota_goes_to_primaries_first_and_only_within_its_scope():
    shop = service(micro("a", "b"), micro("b"), budget=4)
    assert len(nodes_of(plan(*zones(), quota(**{"requests.cpu": "400m"}), pod("x", "a1"), shop))) == 3
    scoped = quota(pods=2)
    scoped["spec"]["scopes"] = ["BestEffort"]
    assert len(nodes_of(plan(*zones(), scoped, shop))) == 6


def test_priority_takes_room_only_where_there_is_no_other():
    high = resource("scheduling.k8s.io/v1", "PriorityClass", "high", value=10)
    meek, web = pod("meek", "best", cpu="4"), service(micro("web", template=template(priorityClassName="high")))
    assert where([best()], high, meek, priorityClassName="high") == "spare"
    assert nodes_of(plan(best(), high, meek, web)) == ["best"]
    assert not plan(best(), high | {"preemptionPolicy": "Never"}, meek, web)["placed"]
