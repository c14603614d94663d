import signal
import time
from contextlib import contextmanager

import pytest

from hack.bench.probe import leaders_death, until_last_failure
from hack.bench.requests import worst_node
from hack.rig.stage import App, requests_to
from reliplace.api import names
from reliplace.simulation.sandbox import fleet
from tests.support.builders import pod
from tests.support.harness import SYSTEM, conditions, eventually, instance_of, is_ready

PAIR = {"web": [{"to": "db"}], "db": []}


def marked(app):
    return [each for each in app.cluster.items("Pod") if conditions(each)["Ready"].get("reason") == names.SILENT]


def start(stage):
    return stage.cluster.start_operator_with_webhook("--probe-nodes")


def answering(operator):
    eventually(lambda: operator.metric("reliplace_probe_nodes", state="answering") >= 2)
    time.sleep(1)


@contextmanager
def unharmed(*apps):
    """No request fails, and no pod restarts."""
    before = [{each["metadata"]["uid"] for each in app.cluster.items("Pod")} for app in apps]
    with requests_to(apps, 20) as found:
        yield
    assert [each for requests in found for each in requests if each.touched is None] == []
    assert [{each["metadata"]["uid"] for each in app.cluster.items("Pod")} for app in apps] == before
    eventually(lambda: not any(map(marked, apps)))


@pytest.mark.parametrize("placed_by", ["adopted", "Standby"])
def test_requests_stop_failing_long_before_a_lease_runs_out(stage, placed_by):
    operator = start(stage)
    with App(stage, PAIR, placed_by, 2, "Node") as app:
        answering(operator)
        audit, pods = app.audit(), app.cluster.pod_names()
        assert audit["forecast"]["detectionSeconds"] == 2.5
        assert until_last_failure(stage, app, [worst_node(audit)["name"]], watch=8) < 7
        app.settle()
        assert (app.cluster.pod_names(), marked(app)) == (pods, [])
        assert operator.metric("reliplace_probe_verdicts_total", outcome="dead") == 1
        assert app.cluster.events("NodeSilent")


def test_a_standby_takes_traffic_off_the_leaders_node(stage):
    stage.cluster.start_operator()
    with App(stage, PAIR, "Active", 2, "Node") as app:
        assert leaders_death(stage, app) < 8.5


def test_only_spare_managed_pods_are_marked_and_no_mark_outlives_the_operator(stage):
    operator = start(stage)
    with App(stage, PAIR, "adopted", {"web": 2, "db": 1}) as app:
        home = app.cluster.planned()["db", 0]
        app.cluster.apply(pod("stranger", home))
        answering(operator)
        node = app.cluster.client.get("Node", "", home)["status"]
        with stage.dead(home, after_heartbeat=False):
            (only,) = eventually(lambda: marked(app))
            assert instance_of(only)[0] == "web"
            operator.kill()
            stage.cluster.client.delete("Lease", SYSTEM, "reliplace")
            start(stage)
            eventually(lambda: not marked(app), 10)
            assert all(map(is_ready, app.cluster.items("Pod")))
            assert app.cluster.client.get("Node", "", home)["status"] == node


def test_a_silent_lease_takes_traffic_off_a_node_that_still_answers(stage):
    stage.cluster.start_operator_with_webhook("--probe-nodes", "--node-silence", "13s")
    with App(stage, PAIR, "adopted") as app:
        fleet.fail(stage.cluster.client, name := app.cluster.planned()["db", 0], silently=True)
        eventually(lambda: len(app.traffic.endpoints("db")) == 1, 25)
        app.cluster.kubectl("delete", "rsvc", "shop")
        eventually(lambda: not marked(app), 10)
        fleet.restore(stage.cluster.client, name)


def test_a_wrong_verdict_is_cheap(stage):
    """Last, since controllers are slow for a while after its API outage."""
    operator, wall = start(stage), stage.wiring.firewall
    with App(stage, PAIR, "adopted", 2, "Node") as adopted, App(stage, PAIR, "Standby") as standby:
        answering(operator)
        name = adopted.cluster.planned()["db", 0]

        def verdicts(outcome="dead"):
            return operator.metric("reliplace_probe_verdicts_total", outcome=outcome)

        with unharmed(adopted, standby):
            with wall(*stage.nodes, when="numgen random mod 100 < 5"):
                time.sleep(5)
            for _ in range(3):
                with wall(name):
                    time.sleep(0.9)
                time.sleep(1)
            operator.process.send_signal(signal.SIGSTOP)
            time.sleep(4)
            operator.process.send_signal(signal.SIGCONT)
            time.sleep(2)
            assert verdicts() == 0

            with wall(name):
                eventually(lambda: verdicts("wrong") == 1, 15)
                eventually(lambda: operator.metric("reliplace_probe_nodes", state="blocked") == 1)
                time.sleep(3)
            with wall(*stage.nodes):
                time.sleep(5)
            assert verdicts() == 1

            stage.cluster.plane.kill("kube-apiserver")
            time.sleep(3)
            stage.cluster.plane.start("kube-apiserver")
            eventually(lambda: operator.get("/readyz")[0] == 200)
            assert verdicts() == 1
