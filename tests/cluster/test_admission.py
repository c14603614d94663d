"""Plans are made from pods as the API server admits them, and within quota."""

import json

import pytest

from reliplace.simulation.sandbox import fleet
from tests.support.builders import micro, node, nodes_of, plan, quota, resource, service, template, zones
from tests.support.harness import consistently, eventually, pin_of

TAINT = {"key": "sandboxed", "effect": "NoSchedule"}
BARE = {"spec": {"containers": [{"name": "app", "image": "app:1"}]}}
DEFAULTS = resource(
    "v1", "LimitRange", "defaults", spec={"limits": [{"type": "Container", "default": {"cpu": "600m"}}]}
)
HEAVY = resource("node.k8s.io/v1", "RuntimeClass", "heavy", handler="x", overhead={"podFixed": {"cpu": "600m"}})


def made_once(cluster):
    return all(each["metadata"]["generation"] == 1 and pin_of(each) for each in cluster.items("Deployment"))


def test_a_toleration_from_a_runtime_class_or_a_mutating_policy_counts(cluster):
    api, tolerations = "admissionregistration.k8s.io/v1", [TAINT | {"operator": "Exists"}]
    runtime = resource("node.k8s.io/v1", "RuntimeClass", "safe", handler="x", scheduling={"tolerations": tolerations})
    value = "Object.spec.tolerations{key: 'sandboxed', operator: 'Exists'}"
    patch = {"expression": f"[JSONPatch{{op: 'add', path: '/spec/tolerations/-', value: {value}}}]"}
    policy = {
        "matchConstraints": {
            "resourceRules": [
                {"apiGroups": [""], "apiVersions": ["v1"], "operations": ["CREATE"], "resources": ["pods"]}
            ],
            "objectSelector": {"matchLabels": {"reliplace.dev/microservice": "mutated"}},
        },
        "reinvocationPolicy": "Never",
        "mutations": [{"patchType": "JSONPatch", "jsonPatch": patch}],
    }
    cluster.apply(
        runtime,
        resource(api, "MutatingAdmissionPolicy", "tolerate", spec=policy),
        resource(api, "MutatingAdmissionPolicyBinding", "tolerate", spec={"policyName": "tolerate"}),
    )
    probe = ["run", "x", "--image=x", "--labels=reliplace.dev/microservice=mutated", "--dry-run=server", "-o", "json"]
    eventually(lambda: "sandboxed" in cluster.kubectl(*probe))
    nodes, there = [node("plain"), node("special", taints=[TAINT], labels={"kind": "special"})], {"kind": "special"}
    cluster.add_nodes(nodes)
    cluster.start_operator()
    by_class = micro("classy", template=template(nodeSelector=there, runtimeClassName="safe"))
    cluster.apply(service(by_class, micro("mutated", template=template(nodeSelector=there))))
    assert set(cluster.settled().values()) == {"special"}
    assert made_once(cluster)
    assert nodes_of(plan(*nodes, runtime, service(by_class))) == ["special"]


@pytest.mark.parametrize(
    ("policy", "spec"), [(DEFAULTS, {}), (HEAVY, {"runtimeClassName": "heavy"})], ids=["LimitRange", "overhead"]
)
def test_what_admission_adds_takes_room_and_the_service_comes_to_rest(cluster, policy, spec):
    nodes, pod = [node(name, cpu="1") for name in "abc"], {"spec": BARE["spec"] | spec}
    shop = service(micro("web", "db", template=pod), micro("db", template=pod))
    cluster.apply(policy)
    cluster.add_nodes(nodes)
    cluster.start_operator("--resync", "0.5s")
    cluster.apply(shop)
    assert len(set(cluster.settled().values())) == len(set(nodes_of(plan(*nodes, policy, shop)))) == 2
    consistently(lambda: made_once(cluster), 2)


def test_a_full_quota_limits_backups_and_holds_up_neither_a_rollout_nor_a_repair(cluster):
    def shop(image):
        return service(micro("web", template=template(image=image, terminationGracePeriodSeconds=3)), budget=3)

    cluster.apply(quota(pods=2))
    eventually(lambda: cluster.get("ResourceQuota", "limit")["status"]["used"])
    cluster.add_nodes(zones())
    cluster.start_operator()
    cluster.apply(shop("app:1"))
    assert len(cluster.settled()) == 2
    assert "ResourceQuota limit has no more pods" in cluster.warnings()["BackupsLimited"]

    cluster.apply(shop("app:2"))
    eventually(lambda: json.dumps([pod["spec"] for pod in cluster.ready_pods()]).count("app:2") == 2)
    dead = cluster.settled()["web", 0]
    fleet.fail(cluster.client, dead)
    eventually(lambda: dead not in cluster.settled(timeout=30).values(), 30)
