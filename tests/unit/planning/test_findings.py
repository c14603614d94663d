import copy
import random

import pytest

from reliplace.planning.advice import recommendations
from reliplace.planning.state import ClusterState
from tests.support.builders import (
    HOSTNAME,
    ZONE,
    adopting,
    affinity_to,
    audit,
    exposing,
    micro,
    node,
    plan,
    pod,
    resource,
    running,
    service,
    snapshot,
    workload,
    zones,
)  # fmt: skip


def rules(found):
    return [(each["rule"], each["subject"]["name"]) for each in found["findings"]]


def finding(found, rule):
    return next(each for each in found["findings"] if each["rule"] == rule)


def app(*bodies, nodes=None, **fields):
    """web calls api."""
    api = next(body for body in bodies if body["kind"] in ("Deployment", "StatefulSet"))
    spec = service(adopting(workload("web"), api["metadata"]["name"]), adopting(api, **fields))
    return [*(nodes or zones()), *running("web", "a1", "b1"), *bodies, spec]


def budget(app, **spec):
    return resource("policy/v1", "PodDisruptionBudget", app, spec={"selector": {"matchLabels": {"app": app}}, **spec})


def merged(body, patch):
    if not isinstance(patch, dict):
        return patch
    both = dict(body or {}) | {key: merged((body or {}).get(key), value) for key, value in patch.items()}
    return {key: value for key, value in both.items() if value is not None}


def followed(bodies, finding, with_pods=True):
    """With its patch, or by hand where it has none, and with pods where it says that they are taken to land."""
    subject, patch = (finding["subject"]["kind"], finding["subject"]["name"]), finding.get("fix", {}).get("patch", {})
    if not patch and subject[1] in finding["assumedNodes"]:
        patch = {"spec": {"replicas": len(finding["assumedNodes"][subject[1]])}}
    bodies = [merged(b, patch) if (b["kind"], b["metadata"]["name"]) == subject else b for b in bodies]
    for name, nodes in finding["assumedNodes"].items() if with_pods else ():
        (own,) = [b["spec"] for b in bodies if b["metadata"]["name"] == name and "replicas" in b["spec"]]
        assert own["replicas"] == len(nodes)
        bodies = [b for b in bodies if not (b["kind"] == "Pod" and b["metadata"]["labels"]["app"] == name)]
        bodies += [pod(f"{name}-{i}", on, labels={"app": name}) for i, on in enumerate(nodes)]
    return [*bodies, finding["manifest"]] if "manifest" in finding else bodies


def random_application(rng):
    nodes = zones(3, rng.choice([1, 2, 3]), cpu=rng.choice(["2", "8"]))
    names, bodies, microservices = [each["metadata"]["name"] for each in nodes], [], []
    aligned = rng.random() < 0.4
    for i in range(size := rng.randint(2, 4)):
        count = rng.choice([1, 2, 2, 3, 4])
        homes = ["a1", "b1"] if aligned else rng.choices(names[: rng.choice([1, 3, 9])], k=count)
        own = running(f"m{i}", *homes, kind=rng.choice(["Deployment", "Deployment", "StatefulSet"]))
        own[1] = exposing(f"m{i}", **rng.choice([{}, {}, {"trafficDistribution": "PreferSameZone"}]))
        calls = [
            {"to": f"m{j}", "share": rng.choice([1, 0.5])}
            for j in range(i + 1, size)
            if j == i + 1 or rng.random() < 0.4
        ]
        microservices.append(adopting(own[0], *calls, minAvailable=rng.choice([1, max(1, len(homes) - 1)])))
        bodies += [*own, *[budget(f"m{i}", minAvailable=len(homes))] * (rng.random() < 0.3)]
    return [*nodes, *bodies, service(*microservices)]


def test_following_the_findings_gives_the_figures_that_they_promised():
    patched = set()
    for seed in range(24):
        bodies = random_application(random.Random(seed))
        for each in audit(*bodies)["findings"]:
            if each["needsOperator"]:
                break
            bodies = followed(bodies, each)
            if each["gain"] or "fix" in each:
                after = audit(*bodies)
                assert 1 - after["reliability"]["exact"] == pytest.approx(1 - each["reliabilityAfter"], rel=1e-3)
                assert after["forecast"]["failedShare"] == pytest.approx(each["failedShareAfter"], rel=1e-3)
                assert (each["rule"], each["subject"]["name"]) not in rules(after) or each[
                    "rule"
                ] == "CapacityAfterZoneLoss"
                patched |= {each["rule"]} if "fix" in each else set()
            assert not (each["subject"]["kind"] == "StatefulSet" and "fix" in each)
    assert patched >= {"SingleReplica", "ReplicasOnOneNode", "CapacityAfterZoneLoss", "LocalityWouldHelp"}


def test_manifests_without_pods_or_nodes_keep_the_promise_with_the_patch_alone():
    bodies = [body for name in ("web", "api", "ads") for body in (workload(name), exposing(name))]
    found = audit(*bodies)
    assert (len(found["assumed"]), found["exit"]) == (2, 0)
    assert [rule for rule, _ in rules(found)[:3]] == ["SingleReplica"] * 3
    for each in found["findings"][:3]:
        assert (each["fix"]["patch"], each["extra"]) == ({"spec": {"replicas": 2}}, {"cpu": "100m", "memory": "64Mi"})
        bodies = followed(bodies, each, with_pods=False)
        assert audit(*bodies)["forecast"]["failedShare"] == pytest.approx(each["failedShareAfter"], rel=1e-3)


def test_assumed_pods_keep_their_constraints_and_a_dump_without_pods_is_down():
    picky = workload("web", 3, affinity=affinity_to("web", key=HOSTNAME), nodeSelector={ZONE: "b"})
    found = audit(*zones(2, 3), picky)
    assert sorted(each["node"] for each in found["instances"]) == ["b1", "b2", "b3"]
    owned = [*zones(), service(micro("web"), budget=1)]
    assert audit(*owned)["instances"] == plan(*owned)["instances"]
    dumped = audit(*zones(), merged(workload("web", 3), {"metadata": {"uid": "1"}}))
    assert (dumped["exit"], dumped["assumed"], rules(dumped)[0]) == (1, [], ("NotReady", "web"))


def test_cells_are_what_the_operator_would_plan():
    bodies = app(*running("api", "b2", "c1"))
    cells = finding(audit(*bodies), "NoCells")
    planned = plan(*bodies[:-1], merged(bodies[-1], {"spec": {"traffic": {"locality": "Node"}}}))
    assert planned["forecast"]["failedShare"] == pytest.approx(cells["failedShareAfter"], rel=0.02)
    assert finding(audit(*bodies), "SlowDetection")["failedShareAfter"] < cells["failedShareAfter"] / 10


@pytest.mark.parametrize(
    "store",
    [
        running("api", "a1", kind="StatefulSet"),
        running("api", "a1", image="example.com/library/redis:7"),
        running("api", "a1", volumes=[{"name": "v", "persistentVolumeClaim": {"claimName": "data"}}]),
        running("api", "a1", fields={"strategy": {"type": "Recreate"}}),
        running("orders-db", "a1"),
    ],
)
def test_nothing_resizes_a_store(store):
    bodies = app(*store)
    assert "fix" not in finding(audit(*bodies), "SingleReplica")
    bodies[-1]["spec"]["backups"]["budget"] = 5
    state = ClusterState(snapshot(*bodies))
    (advice,) = recommendations(state.service(state.keys[0]))
    assert (advice.microservice, advice.replicas >= 2) == ("web", True)


def test_an_autoscaled_workload_gets_its_autoscaler_patched():
    target = {"scaleTargetRef": {"kind": "Deployment", "name": "api"}, "maxReplicas": 5}
    single = finding(
        audit(*app(*running("api", "a1"), resource("autoscaling/v2", "HorizontalPodAutoscaler", "h", spec=target))),
        "SingleReplica",
    )
    assert (single["subject"]["name"], single["fix"]["patch"]) == ("h", {"spec": {"minReplicas": 2}})


def test_quorums_room_overload_and_budgets():
    quorum = audit(*app(*running("api", "a1", "a2", "b1", kind="StatefulSet"), minAvailable="majority"))
    assert rules(quorum)[0] == ("QuorumInOneZone", "api")
    assert {name[0] for name in quorum["findings"][0]["assumedNodes"]["api"]} == set("abc")
    full = [node("a1", zone="a", pods=2), node("b1", zone="b", pods=2)]
    assert (
        "2 of its pods"
        in finding(audit(*app(*running("api", "a1", "b1"), nodes=full)), "NoRoomAfterZoneLoss")["message"]
    )
    flooded = running("api", "a1", "b1", "b2", "b2")
    flooded[1] = exposing("api", trafficDistribution="PreferSameZone")
    assert finding(audit(*app(*flooded)), "LocalityOverloads")["fix"]["patch"] == {
        "spec": {"trafficDistribution": None}
    }
    found = audit(*app(*running("api", "a1", "b1"), budget("api", minAvailable="100%")))
    assert {("BlockingDisruptionBudget", "api"), ("MissingDisruptionBudget", "web")} <= set(rules(found))


def test_a_budgets_fix_does_not_change_what_is_inferred():
    bodies = [*zones(), *running("web", "a1", "b1", "c1"), budget("web", maxUnavailable=0)]
    before = audit(*bodies)
    after = audit(*followed(bodies, finding(before, "BlockingDisruptionBudget")))
    assert after["reliability"] == before["reliability"]
    assert "BlockingDisruptionBudget" not in dict(rules(after))


def test_a_waived_finding_is_listed_apart_and_not_assumed():
    bodies = app(*running("api", "a1"))
    waived = copy.deepcopy(bodies)
    next(b for b in waived if b["metadata"]["name"] == "api")["metadata"]["annotations"] = {
        "reliplace.dev/waive": "X, SingleReplica"
    }
    found = audit(*waived)
    assert [each["rule"] for each in found["waived"]] == ["SingleReplica"]
    assert "SingleReplica" not in dict(rules(found))
    assert found["proposed"]["forecast"]["failedShare"] > 10 * audit(*bodies)["proposed"]["forecast"]["failedShare"]
