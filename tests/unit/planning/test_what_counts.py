"""Replicas, quorums, and what a service depends on without placing it."""

from collections import Counter

import pytest

from tests.support.builders import (
    adopting,
    audit,
    cli,
    exposing,
    micro,
    node,
    nodes_of,
    plan,
    pod,
    resource,
    running,
    service,
    spread,
    workload,
    zones,
)

NODES = zones()


def calling(address):
    env = [{"name": "ADDRESS", "value": address}]
    return [{"name": "app", "image": "example/app:1", "env": env, "resources": {"requests": {"cpu": "100m"}}}]


def web(address="db:8080"):
    body, _, *pods = running("web", "a1", "b1", containers=calling(address))
    return [*NODES, body, exposing("web", type="LoadBalancer"), *pods]


def single_points(result):
    return {each["name"] for each in result["singlePointsOfFailure"]}


def gaps(result):
    return {each["name"]: each["kind"] for each in result["gaps"]}


def owned_by(body, kind, name, api_version="apps/v1"):
    owner = {"apiVersion": api_version, "kind": kind, "name": name, "uid": "1", "controller": True}
    return body | {"metadata": body["metadata"] | {"ownerReferences": [owner]}}


def in_namespace(name, bodies):
    return [each | {"metadata": each["metadata"] | {"namespace": name}} for each in bodies]


def budget(**spec):
    return resource("policy/v1", "PodDisruptionBudget", "db", spec={"selector": {"matchLabels": {"app": "db"}}, **spec})


def test_a_hard_spread_constraint_puts_one_pod_in_each_zone():
    found = audit(*NODES, *running("web", "a1", "b1", "c1", topologySpreadConstraints=[spread("web")]))
    assert sorted(node[0] for node in nodes_of(found["plan"])) == ["a", "b", "c"]


def test_replicas_stay_spread_although_something_else_is_single():
    found = audit(*web("api:8080"), *running("api", "a2", "b2", containers=calling("db:8080")), *running("db", "c1"))
    for name in ("web", "api"):
        assert len({node[0] for node in nodes_of(found["plan"], name)}) == 2


@pytest.mark.parametrize(("replicas", "expected"), [(2, [1, 1]), (5, [1, 2, 2]), (7, [2, 2, 3]), (30, [10, 10, 10])])
def test_owned_replicas_are_even_over_zones_and_nodes(replicas, expected):
    nodes = nodes_of(plan(*NODES, service(micro("web", "db", replicas=replicas), micro("db"))), "web")
    assert sorted(Counter(node[0] for node in nodes).values()) == expected
    assert max(Counter(nodes).values()) == -(-replicas // 6)


@pytest.mark.parametrize("owner", [("Database", "db", "example.com/v1"), ("DaemonSet", "db"), ("ReplicaSet", "db-5f7")])
def test_pods_that_cannot_be_steered_count_where_they_stand(owner):
    found = audit(*web(), exposing("db"), owned_by(pod("db-1", "c1", labels={"app": "db"}), *owner))
    assert {"c1", "zone/c"} <= single_points(found)
    assert nodes_of(found["plan"], "db") == ["c1"]


def test_any_version_behind_a_service_will_do():
    versions = []
    for version, on in (("v1", "a2"), ("v2", "b2")):
        labels, body = {"app": "db", "version": version}, workload(f"db-{version}")
        body["spec"]["selector"]["matchLabels"] = body["spec"]["template"]["metadata"]["labels"] = labels
        versions += [body, pod(f"db-{version}-0", on, labels=labels)]
    found = audit(*web(), exposing("db"), *versions)
    assert (single_points(found), sorted(nodes_of(found, "db"))) == (set(), ["a2", "b2"])


@pytest.mark.parametrize("spec", [{"minAvailable": 2}, {"maxUnavailable": 1}, {"minAvailable": "51%"}])
def test_a_quorum_is_guessed_from_a_disruption_budget(spec):
    bodies = [*web(), *running("db", "a1", "a2", "b1", kind="StatefulSet"), budget(**spec)]
    assert "minAvailable: 2  # GUESS" in cli("init", "-f", "-", stdin=bodies).out
    found = audit(*bodies)
    assert (single_points(found), single_points(found["plan"])) == ({"zone/a"}, set())


def test_a_store_that_has_lost_its_majority_is_down():
    store, *rest = running("db", "a1", "b1", "c1", kind="StatefulSet")
    for each in rest[-2:]:
        each["status"] = {"phase": "Running", "conditions": [{"type": "Ready", "status": "False"}]}
    found = audit(*NODES, store, *rest, service(adopting(store, minAvailable="majority")))
    assert (found["reliability"]["exact"], found["exit"]) == (0, 1)
    assert "db has 1 ready and needs 2" in found["reason"]
    assert audit(*NODES, store, *rest, service(adopting(store)))["exit"] == 0


def test_a_callee_that_is_scaled_to_zero_is_down():
    found = audit(*web(), *running("db"))
    assert (found["reliability"]["exact"], found["exit"]) == (0, 1)
    assert "db has no pod" in found["reason"]


def test_a_worker_that_nothing_calls_is_named():
    bodies = [*web(), *running("db", "a1", "b1"), workload("worker"), pod("worker-0", "c1", labels={"app": "worker"})]
    assert gaps(audit(*bodies)) == {"worker": "NotCalled"}
    assert "Left out: no call from the entry reaches worker" in cli("audit", "-f", "-", stdin=bodies).out


def test_another_namespace_counts_where_it_can_be_read_and_is_named_where_not():
    bodies = web("auth.identity.svc:8080")
    seen = cli("audit", "-f", "-", "-n", "default", stdin=[*bodies, *in_namespace("identity", running("auth", "c2"))])
    assert "node c2" in seen.out
    assert any("auth" in name for name in gaps(audit(*bodies)))


def test_what_is_outside_the_cluster_counts_or_is_named():
    books = resource("v1", "Service", "books", spec={"type": "ExternalName", "externalName": "books.example.com"})
    assert gaps(audit(*web("books:443"), books)) == {"books": "ExternalName"}

    def shop(**external):
        return plan(*NODES, service(micro("web", "books", replicas=3), micro("books", external=external)))

    assert shop(reliability=0.9995)["reliability"]["unreliability"] == pytest.approx(5e-4, rel=1e-3)
    assert (single_points(shop(reliability=0.9995)), gaps(shop())) == ({"books"}, {"books": "External"})


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"replicas": 2, "minAvailable": 3}, "minAvailable: 3 is more than its 2 replicas"),
        ({"minAvailable": "most"}, "or majority"),
        ({"replicas": 2, "serviceRef": {"name": "db"}}, "replicas: goes with a template"),
    ],
)
def test_counts_that_make_no_sense_are_refused(fields, words):
    run = cli("plan", "-f", "-", stdin=[*NODES, service(micro("db", **fields))])
    assert run.status == 2
    assert words in run.err


def test_replicas_that_do_not_fit_are_named():
    (warning,) = plan(node("n1", pods=2), service(micro("web", replicas=3)))["warnings"]
    assert warning["message"] == "only 2 of web's 3 replicas fit"
