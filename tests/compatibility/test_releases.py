"""Both promises to the users of each recorded release: their programs work, and what they stored opens."""

import json

import pytest

from tests.compatibility.record import HERE, series
from tests.compatibility.surface import paths, surface
from tests.support.builders import ROOT
from tests.support.harness import eventually, is_ready

releases = pytest.mark.parametrize("release", sorted(HERE.glob("*/surface.json")), ids=lambda path: path.parent.name)


@releases
def test_every_flag_key_value_field_and_signature_is_still_there(release):
    then, now = json.loads(release.read_text()), surface(ROOT)
    assert {name: sorted(set(then[name]) - set(items)) for name, items in now.items()} == {name: [] for name in now}


def restore(cluster, stored):
    """With no controller looking on, so that none makes a pod of its own meanwhile."""
    cluster.add_nodes([{**each, "metadata": _kept(each)} for each in stored if each["kind"] == "Node"])
    cluster.plane.kill("kube-controller-manager")
    uids = {}
    for body in (each for each in stored if each["kind"] != "Node"):
        owners = [each | {"uid": uids[each["uid"]]} for each in body["metadata"].get("ownerReferences", [])]
        home = {"namespace": cluster.namespace} if "namespace" in body["metadata"] else {}
        fresh = body | {"metadata": _kept(body) | home | {"ownerReferences": owners}}
        if body["kind"] == "Service":
            fresh["spec"] = {key: value for key, value in body["spec"].items() if not key.startswith("clusterIP")}
        made = cluster.client.create(fresh)
        uids[body["metadata"]["uid"]] = made["metadata"]["uid"]
        if body["kind"] == "ReliableService":
            cluster.client.replace(made | {"status": body["status"]}, "status")
    cluster.plane.start("kube-controller-manager")
    cluster.rolled_out()


def _kept(body):
    return {key: value for key, value in body["metadata"].items() if key in ("name", "labels", "annotations")}


@releases
def test_the_operator_starts_on_what_was_stored_and_restarts_no_pod(cluster, release):
    stored = [json.loads(line) for line in release.with_name("stored.jsonl").read_text().splitlines()]

    def runs():
        pods = sorted((each["metadata"]["name"], is_ready(each)) for each in cluster.items("Pod"))
        templates = [each["spec"]["template"] for each in cluster.items("Deployment")]
        return pods, templates, [each["spec"] for each in cluster.items("Service")]

    restore(cluster, stored)
    before = runs()
    assert before[0] == sorted((each["metadata"]["name"], True) for each in stored if each["kind"] == "Pod")
    operator = cluster.start_operator_with_webhook("--node-stable", "0s", "--resync", "0.5s")
    eventually(lambda: not set(json.loads(release.read_text())["metrics"]) - set(series(operator)))
    cluster.quiet()
    assert runs() == before
    for old in (each for each in stored if each["kind"] == "ReliableService"):
        new = cluster.get("ReliableService", old["metadata"]["name"])
        assert new["spec"] == old["spec"]
        assert [new["status"][key] for key in ("instances", "routes")] == [
            old["status"][key] for key in ("instances", "routes")
        ]
        assert paths(old["status"]) <= paths(new["status"])
        assert cluster.condition("Ready", old["metadata"]["name"])[0] == "True"
