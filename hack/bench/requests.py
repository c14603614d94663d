"""The forecast beside real requests, in the rig.   hack/benchmark requests [SECTION...]"""

import random
import statistics
import time

from hack.bench import cases
from hack.bench.output import table
from hack.rig.stage import DISTRIBUTIONS, App, requests_to, rig
from hack.rig.traffic import failed_share, touches
from reliplace.api.units import yearly_downtime
from reliplace.simulation.sandbox import fleet
from tests.support.harness import eventually

NEEDS_THE_RIG = True
BOUTIQUE = cases.graph_of(cases.boutique())
UNEVEN = {"frontend": 3, "catalog": 4, "cart": 3, "currency": 3}
_RATE, _REQUESTS = 80, 320


def _with_shares(graph, seed):
    rng = random.Random(seed)
    return {name: [call | {"share": rng.choice([1, 0.6, 0.3, 0.1])} for call in calls] for name, calls in graph.items()}


GRAPHS = {
    "Online Boutique": BOUTIQUE,
    "Random, 9 microservices, shares of 0.1 to 1": _with_shares(cases.graph_of(cases.random_service(9, seed=3)), 1),
    "A chain of 5, with shares and a cycle": {
        "web": [{"to": "api"}],
        "api": [{"to": "auth", "share": 0.5}, {"to": "orders", "share": 0.8}],
        "auth": [{"to": "api", "share": 0.4}],
        "orders": [{"to": "db"}],
        "db": [],
    },
}


def worst_node(audit):
    return next(each for each in audit["exposure"] if each["kind"] == "node")


def cut_share(stage, app, name, client="fresh", count=_REQUESTS, rate=_RATE):
    if client == "kept":
        app.traffic.send(rate, rate, client)
    with stage.wiring.cut(*stage.nodes_in(name)):
        return failed_share(app.traffic.send(count, rate, client))


def compare():
    """Online Boutique with every call made. What a request touches is traced, and the worst node is then cut off."""
    rows = []
    with rig() as stage:
        stage.cluster.start_operator_with_webhook()
        for title, placed_by, locality, replicas in (
            ("kube-scheduler", "default", "Any", 2),
            ("kube-scheduler, zone spread", "spread", "Node", 2),
            ("kube-scheduler, zone spread and pod affinity", "affinity", "Node", 2),
            ("reliplace", "adopted", "Any", 2),
            ("reliplace", "adopted", "Node", 2),
            ("reliplace, Standby", "Standby", "Any", 2),
            ("kube-scheduler, zone spread", "spread", "Node", 3),
            ("kube-scheduler, zone spread and pod affinity", "affinity", "Node", 3),
            ("reliplace", "adopted", "Node", 3),
            ("kube-scheduler, zone spread and pod affinity", "affinity", "Node", UNEVEN),
            ("reliplace", "adopted", "Node", UNEVEN),
        ):
            with App(stage, BOUTIQUE, placed_by, replicas, locality) as app:
                audit, (nodes, zones) = app.audit(), touches(app.traffic.send(200, _RATE))
                worst, forecast = worst_node(audit), audit["forecast"]
                rows.append([
                    title, replicas if isinstance(replicas, int) else "2 to 4", locality,
                    f"{forecast['nodesTouched']:.1f} / {nodes:.1f}", f"{zones:.1f}",
                    f"{worst['requestsHit']:.2f} / {cut_share(stage, app, worst['name']):.2f}",
                    f"{audit['load'][0]['busiest']:.2f}", forecast["failedPerYear"],
                ])  # fmt: skip
    titles = ["Nodes touched", "Zones touched", "Hit by the worst node", "Busiest instance", "Failed a year"]
    table(["Placed by", "Replicas", "Locality", *titles], rows)


def accuracy():
    """For each graph, placer and locality: four nodes and two zones that hold an instance, drawn at random."""
    rows, rng = [], random.Random(0)
    with rig() as stage:
        stage.cluster.start_operator_with_webhook()
        for title, graph in GRAPHS.items():
            for placed_by in ("default", "adopted"):
                errors, replicas = [], {name: 2 if graph is BOUTIQUE else rng.choice([2, 3, 3]) for name in graph}
                with App(stage, graph, placed_by, replicas) as app:
                    for locality in DISTRIBUTIONS:
                        app.set_locality(locality)
                        exposure = app.audit()["exposure"]
                        for kind, count in (("node", 4), ("domain", 2)):
                            held = [each for each in exposure if each["kind"] == kind]
                            for each in rng.sample(held, min(count, len(held))):
                                rate = _RATE if graph is BOUTIQUE else 2 * _RATE
                                errors.append(abs(cut_share(stage, app, each["name"], rate=rate) - each["requestsHit"]))
                placer = "reliplace" if placed_by == "adopted" else "kube-scheduler"
                rows.append([title, placer, len(errors), f"{statistics.mean(errors):.3f}", f"{max(errors):.3f}"])
    table(["Call graph", "Placed by", "Cuts", "Mean error", "Largest"], rows)


def deaths():
    """Three deployments side by side. Each one's worst node dies in turn, and all three are measured each time."""
    rows, rate = [], 12
    with rig(pods=12) as stage:
        stage.cluster.start_operator_with_webhook()
        ways = (("adopted", "Node"), ("Standby", "Any"), ("default", "Any"))
        apps = [App(stage, BOUTIQUE, placed_by, 2, locality) for placed_by, locality in ways]
        for victim in apps:
            audits = [app.audit() for app in apps]
            name = worst_node(audits[apps.index(victim)])["name"]
            with requests_to(apps, rate) as found, stage.dead(name):
                time.sleep(62)
            for app, audit, requests in zip(apps, audits, found, strict=True):
                if said := sum(each["secondsLost"] for each in audit["exposure"] if each["name"] == name):
                    lost = failed_share(requests) * len(requests) / rate
                    rows.append([app.placed_by, name, f"{said:.1f}", f"{lost:.1f}", f"{said / lost - 1:+.0%}"])
                app.settle()
    table(["Placed by", "Node", "Seconds lost, forecast", "Measured", "Error"], rows)


def clients():
    """Clients that the forecast does not model, over the first 4 s of a cut of the worst node."""
    rows = []
    with rig() as stage:
        stage.cluster.start_operator_with_webhook()
        for title, placed_by, locality in (("kube-scheduler", "default", "Any"), ("reliplace", "adopted", "Node")):
            with App(stage, BOUTIQUE, placed_by, 2, locality) as app:
                worst = worst_node(app.audit())
                shares = [cut_share(stage, app, worst["name"], client) for client in ("fresh", "kept", "retry")]
                rows.append([title, locality, *(f"{each:.2f}" for each in (worst["requestsHit"], *shares))])
    table(["Placed by", "Locality", "Forecast", "New connections", "Kept alive", "One retry"], rows)


def cells():
    """Nodes and zones that a request touches. Pods take 2 s to be ready."""
    rows = []
    with rig(start_up=2.0) as stage:
        stage.cluster.start_operator_with_webhook()
        for replicas in (2, 3):
            with App(stage, BOUTIQUE, "adopted", replicas, "Node") as app:
                found = [touches(app.traffic.send(200, _RATE))]
                app.cluster.kubectl("rollout", "restart", "deployments")
                app.cluster.rolled_out()
                app.settle()
                found.append(touches(app.traffic.send(200, _RATE)))
                fleet.fail(stage.cluster.client, dead := worst_node(app.audit())["name"])
                eventually(lambda app=app, dead=dead: dead not in app.cluster.planned().values())
                app.settle()
                found.append(touches(app.traffic.send(200, _RATE)))
                fleet.restore(stage.cluster.client, dead)
                rows.append([replicas, *(f"{nodes:.2f} nodes, {zones:.2f} zones" for nodes, zones in found)])
    table(["Replicas", "At first", "After a rollout", "After a repair"], rows)


def findings():
    """Online Boutique with one replica of each, and then the findings in their order. Each node is cut off in turn."""
    rows = []
    with rig() as stage, App(stage, BOUTIQUE, "default", 1) as app:

        def measure(title, promised):
            audit = app.audit()
            nodes = [each for each in audit["exposure"] if each["kind"] == "node"]
            hit = sum(cut_share(stage, app, each["name"], count=160) for each in nodes)
            down = sum(each["kind"] == "node" for each in audit["singlePointsOfFailure"])
            now = audit["forecast"]
            rows.append([title, promised, now["failedPerYear"], f"{now['nodesTouched']:.2f}", f"{hit:.2f}", down])

        found = app.audit()["findings"]
        measure("None", "")
        singles = [each for each in found if each["rule"] == "SingleReplica"]
        for each in singles:
            app.scale(each["subject"]["name"], each.get("fix", {"patch": {"spec": {"replicas": 2}}})["patch"])
        app.settle()
        measure("SingleReplica, all eleven", yearly_downtime(singles[-1]["failedShareAfter"]))
        stage.cluster.start_operator_with_webhook()
        app.adopt("Node")
        measure("NoCells", yearly_downtime(next(f for f in found if f["rule"] == "NoCells")["failedShareAfter"]))
    titles = ["Failed a year, promised", "As it then ran", "Hit, summed over nodes: forecast", "Measured"]
    table(["Findings followed", *titles, "Nodes that it cannot do without"], rows)


SECTIONS = [compare, accuracy, deaths, clients, cells, findings]
