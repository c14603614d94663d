"""A node is a candidate only if kube-scheduler would accept the pod."""

import pytest

from reliplace.manifests.core import REQUIRED, PodSpec
from tests.support.builders import micro, node, nodes_of, plan, pod, service, template


def best(**kwargs):
    return node("best", reliability=0.99999, **kwargs)


def where(nodes, *others, **pod_spec):
    spare = node("spare", reliability=0.9, labels={"disk": "ssd", "rank": "5"})
    return nodes_of(plan(*nodes, spare, *others, service(micro("a", template=template("1", "1Gi", **pod_spec)))))[0]


def affinity(*terms):
    return {"nodeAffinity": {REQUIRED: {"nodeSelectorTerms": list(terms)}}}


def term(key, operator, *values):
    return {"matchExpressions": [{"key": key, "operator": operator, "values": list(values)}]}


def repelling(app):
    rule = {"topologyKey": "kubernetes.io/hostname", "labelSelector": {"matchLabels": {"app": app}}}
    return {"podAntiAffinity": {REQUIRED: [rule]}}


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
    assert where([best()], pod("db", "best", labels={"app": "db"}), affinity=repelling("db")) == "spare"
    web = micro("a", template=template() | {"metadata": {"labels": {"app": "web"}}})
    assert nodes_of(plan(best(), node("x"), pod("db", "best", affinity=repelling("web")), service(web))) == ["x"]


def test_anti_affinity_and_host_ports_keep_copies_apart():
    lonely = template(affinity=repelling("a")) | {"metadata": {"labels": {"app": "a"}}}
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
    assert PodSpec.model_validate(spec).demand()["cpu"] == millicores


def test_an_unplaceable_service_names_the_microservice_and_each_constraint():
    nodes = [node("a", unschedulable=True), node("b", cpu="1"), node("c", cpu="1"), node("d", memory="1Mi")]
    result = plan(*nodes, service(micro("big", cpu="2")))
    assert not result["placed"]
    assert result["reason"] == (
        "cannot place microservice big: not enough cpu (2 nodes), cordoned (1 node), not enough memory (1 node)"
    )
