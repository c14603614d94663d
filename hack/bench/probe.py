"""`--probe-nodes` with real requests, in the rig.   hack/benchmark probe [SECTION...]"""

import random
import statistics
import subprocess
import threading
import time
from contextlib import ExitStack

from hack.bench.output import table
from hack.bench.requests import BOUTIQUE, worst_node
from hack.rig.stage import App, requests_to, rig
from hack.rig.traffic import failed_share
from reliplace.cluster.nodes import read_node
from reliplace.controller.detection.prober import Prober
from tests.support.harness import eventually

NEEDS_THE_RIG = True
_RATE = 25
_HEADER = ["What dies", "Deaths", "Median seconds to the last failed request", "Most"]
_random = random.Random(0)


def until_last_failure(stage, app, nodes, watch=4.5, **how):
    """Seconds from a silent death, at a random moment, to the sending of the last request that failed."""
    with ExitStack() as death, requests_to([app], _RATE) as (requests,):
        time.sleep(0.3 + _random.random())
        died = death.enter_context(stage.dead(*nodes, after_heartbeat=False, **how))
        time.sleep(watch)
    failed = [each.sent - died for each in requests if each.touched is None]
    assert failed, "the death cost nothing"
    return max(failed)


def _serving(app, kind):
    return [each["name"] for each in app.audit()["exposure"] if each["kind"] == kind and each["requestsHit"]]


def _row(title, times):
    return [title, len(times), f"{statistics.median(times):.2f}", f"{max(times):.2f}"]


def detection():
    rows = []
    with rig() as stage:
        stage.cluster.start_operator_with_webhook("--probe-nodes")
        for title, placed_by, kind in (
            ("A node, adopted", "adopted", "node"),
            ("A node, Active", "Active", "node"),
            ("A node, Standby", "Standby", "node"),
            ("A zone, adopted", "adopted", "domain"),
        ):
            with App(stage, BOUTIQUE, placed_by, 2, "Node") as app:
                times, names = [], []
                for _ in range(20):
                    names = names if names and placed_by != "Standby" else _serving(app, kind)
                    times.append(until_last_failure(stage, app, stage.nodes_in(_random.choice(names))))
                    app.settle(pause=0.5)
                rows.append(_row(title, times))
    table(_HEADER, rows)


def leaders_death(stage, app):
    """The leader runs on the application's worst node, and a standby elsewhere."""
    name = worst_node(app.audit())["name"]
    stage.cluster.stop_operators()
    leader = stage.start_operator_on(name, "--probe-nodes")
    eventually(leader.leads)
    standby = stage.cluster.start_operator("--probe-nodes", lead=False)
    eventually(lambda: standby.metric("reliplace_probe_nodes", state="answering"))
    time.sleep(1.5)
    seconds = until_last_failure(stage, app, [name], watch=9, bridges=("data", "api"))
    assert not standby.leads()
    app.settle()
    return seconds


def leader():
    rows = []
    with rig() as stage:
        stage.cluster.start_operator()
        for placed_by in ("Active", "Standby"):
            with App(stage, BOUTIQUE, placed_by, 2, "Node") as app:
                rows.append(_row(f"The leader's node, {placed_by}", [leaders_death(stage, app) for _ in range(3)]))
    table(_HEADER, rows)


def beside_plain():
    """Every node dies in turn, under both deployments at once, until Kubernetes has noticed."""
    rate, measured, forecast = 20, [[], []], [[], []]
    with rig() as stage:
        stage.cluster.start_operator_with_webhook("--probe-nodes", "--cooldown", "1h")
        apps = [App(stage, BOUTIQUE, "adopted", 2, "Node"), App(stage, BOUTIQUE, "default", 2)]
        audits = [app.audit() for app in apps]
        # Our nodes die last, and a repair takes pods only to nodes that have had their turn.
        for name in sorted(stage.nodes, key=lambda name: name in str(audits[0]["exposure"])):
            with requests_to(apps, rate) as found, stage.dead(name, after_heartbeat=False):
                eventually(lambda name=name: not read_node(stage.cluster.client.get("Node", "", name)).ready, 90, 0.5)
                time.sleep(3)
            for i, (audit, requests) in enumerate(zip(audits, found, strict=True)):
                measured[i].append(failed_share(requests) * len(requests) / rate)
                forecast[i].append(sum(each["secondsLost"] for each in audit["exposure"] if each["name"] == name))
            for app in apps:
                app.settle(pause=0.5)
    columns = [[how(each) for each in figures] for how in (max, sum) for figures in (forecast, measured)]
    rows = [
        ["reliplace, with cells and probes", *(f"{ours:.2f}" for ours, _ in columns)],
        ["Plain Kubernetes", *(f"{plain:.1f}" for _, plain in columns)],
        ["Times fewer", *(f"{plain / ours:.0f}" for ours, plain in columns)],
    ]
    table(["Seconds of requests lost", "Worst node, forecast", "Measured", "All nodes, forecast", "Measured"], rows)


def cost():
    """The prober alone, for ten seconds. Each address refuses, and the kernel's side of that is counted too."""
    rows = []
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    for count in (100, 1000):
        prober, stop = Prober(), threading.Event()
        prober.watch({f"n{i}": (f"127.1.{i // 250}.{1 + i % 250}", 10250) for i in range(count)})
        threading.Timer(10, stop.set).start()
        started = time.process_time()
        prober.run(stop)
        assert all(each.answered and not each.is_quiet for each in prober.targets.values())
        rows.append([count, f"{(time.process_time() - started) / 10:.3f}"])
    table(["Loopback addresses", "Cores"], rows)


SECTIONS = [detection, leader, beside_plain, cost]
