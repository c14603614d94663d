"""The operator with 500 nodes, 100 services and 5,000 other pods.   hack/benchmark operator"""

import subprocess
import threading
import time
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from hack.bench import cases
from hack.bench.output import table
from hack.bench.stage import stage
from reliplace.kube.cache import Cache
from reliplace.simulation.sandbox import fleet
from tests.support.builders import micro, pod, service
from tests.support.harness import RELIPLACE, conditions, eventually, pin_of

NODES, SERVICES, OTHER_PODS = 500, 100, 5000
MICROSERVICES = 5


class Stopwatch:
    """When each Deployment appeared and each Service switched, as a watch saw it."""

    def __init__(self, client, stop):
        self.created, self.switched = defaultdict(list), {}
        deployments = Cache(
            client,
            "Deployment",
            lambda body: body["metadata"]["labels"].get("reliplace.dev/service"),
            self._deployment,
            "default",
        )
        self.services = Cache(
            client,
            "Service",
            lambda b: (b["metadata"]["name"], b["spec"].get("selector", {}).get("reliplace.dev/instance")),
            self._service,
            "default",
        )
        for cache in (deployments, self.services):
            threading.Thread(target=cache.follow, args=(stop,), daemon=True).start()

    def _deployment(self, old, new):
        if new and not old:
            self.created[new].append(time.monotonic())

    def _service(self, old, new):
        if old and new:
            self.switched[new[0]] = time.monotonic()


def _service(number):
    body = cases.random_service(MICROSERVICES, seed=number, name=f"s{number}")
    for each in body["spec"]["microservices"]:
        each["name"] = f"s{number}-{each['name']}"
        each["calls"] = [{"to": f"s{number}-{call['to']}"} for call in each["calls"]]
    body["metadata"]["namespace"] = "default"
    return body


def _settle(cluster):
    def settled():
        found = [conditions(each) for each in cluster.items("ReliableService")]
        return all((each["Ready"]["status"], each["Degraded"]["status"]) == ("True", "False") for each in found)

    eventually(settled, 300, every=1)


def _serving_by_node(cluster, watch):
    found = defaultdict(list)
    for body in cluster.items("ReliableService"):
        for each in body["status"]["instances"]:
            if watch.services.get(("default", each["microservice"]))[1] == str(each["index"]):
                found[each["node"]].append(each["microservice"])
    return found


def _switch_times(watch, names, since):
    eventually(lambda: all(watch.switched.get(name, 0) > since for name in names), 90, every=0.02)
    return [watch.switched[name] - since for name in names]


def _spread(name, values, goal):
    return [name, len(values), *(f"{np.percentile(values, p):.2f}" for p in (50, 95, 100)), goal]


def _measure(cluster, watch):
    client = cluster.client
    leader, standby = cluster.start_operator(), cluster.start_operator(lead=False)
    creation = []
    for number in range(SERVICES):
        started = time.monotonic()
        client.create(_service(number))
        eventually(lambda name=f"s{number}": len(watch.created[name]) >= 2 * MICROSERVICES, every=0.02)
        creation.append(watch.created[f"s{number}"][-1] - started)
        time.sleep(0.5)
    _settle(cluster)

    reported = []
    for turn in range(20):
        node, names = sorted(_serving_by_node(cluster, watch).items())[turn]
        started = time.monotonic()
        fleet.fail(client, node)
        reported += _switch_times(watch, names, started)
        eventually(
            lambda node=node: (
                node not in str([each["status"]["instances"] for each in cluster.items("ReliableService")])
            ),
            every=0.5,
        )
        _settle(cluster)

    # Each falls silent just after a heartbeat, which is the worst moment. Their backups are on other nodes.
    silent, serving = [], _serving_by_node(cluster, watch)
    for node in sorted(serving)[-3:]:
        names = _serving_by_node(cluster, watch)[node]
        beat = client.get("Lease", fleet.LEASES, node)["spec"]
        eventually(lambda node=node, beat=beat: client.get("Lease", fleet.LEASES, node)["spec"] != beat)
        started = time.monotonic()
        fleet.fail(client, node, silently=True)
        silent += _switch_times(watch, names, started)
        fleet.restore(client, node)
    _settle(cluster)

    peaks, takeovers = [], []
    for _ in range(2):
        status = Path(f"/proc/{leader.process.pid}/status").read_text()
        peaks.append(int(status.partition("VmHWM:")[2].split()[0]) / 1024)
        started = time.monotonic()
        leader.kill()
        eventually(standby.leads)
        takeovers.append(time.monotonic() - started)
        leader, standby = standby, cluster.start_operator(lead=False)
    rows = [
        _spread("Node reported not ready, to its Services switched", reported, "1 (p95)"),
        _spread("Node silent, to its Services switched", silent, 25),
        _spread("Service applied, to its last Deployment made", creation, "2 (p95)"),
        _spread("Leader killed, to the standby leading", takeovers, 20),
    ]
    table(["Seconds from", "Samples", "Median", "p95", "Most", "Goal"], rows)
    print(f"The leader's peak resident memory: {max(peaks):.0f} MB (goal: 400).\n")


def at_scale():
    with stage() as cluster:
        command = [*RELIPLACE, "sandbox", "up", "--nodes", str(NODES), "--zones", "3", "--keep"]
        sandbox, stop = (
            subprocess.Popen(command, env=cluster.plane.environment, stdout=subprocess.DEVNULL),
            threading.Event(),
        )
        try:
            eventually(lambda: len(cluster.client.items("Node")) == NODES, every=1)
            cluster.wait_for_nodes()
            cluster.kubectl("create", "namespace", "others")
            eventually(lambda: cluster.run("kubectl", "-n", "others", "get", "serviceaccount/default").returncode == 0)
            others = [
                pod(f"other-{i}", f"sandbox-{i % NODES:03}", labels={"app": f"app-{i // 10}"})
                for i in range(OTHER_PODS)
            ]
            with ThreadPoolExecutor(4) as pool:
                list(
                    pool.map(
                        lambda body: cluster.client.create(
                            body | {"metadata": body["metadata"] | {"namespace": "others"}}
                        ),
                        others,
                    )
                )
            eventually(
                lambda: not cluster.client.items("Pod", "others", fieldSelector="status.phase=Pending"), 300, every=2
            )
            _measure(cluster, Stopwatch(cluster.client, stop))
        finally:
            stop.set()
            sandbox.kill()
            sandbox.wait()


def beside_a_search():
    """A node dies a moment after another service, of 20 microservices with 50 replicas each, is applied."""
    with stage() as cluster:
        cluster.add_nodes(cases.zoned(100, cpu="16"))
        cluster.start_operator()
        cluster.apply(service(micro("web", "db"), micro("db"), budget=2))
        waits = []
        for turn in range(6):
            dead = cluster.settled()["web", 0]
            large = cases.random_service(20, seed=turn, name="large", observeOnly=True)
            for each in large["spec"]["microservices"]:
                each["replicas"] = 50
            cluster.apply(large)
            time.sleep(0.05 * turn)
            started = time.monotonic()
            fleet.fail(cluster.client, dead)
            eventually(lambda dead=dead: dead not in map(pin_of, cluster.items("Deployment", "shop")), every=0.02)
            waits.append(time.monotonic() - started)
            eventually(lambda: cluster.status("large"))
            cluster.kubectl("delete", "reliableservice", "large")
    rows = [_spread("Node reported not ready, to its Deployments repinned", waits, 2)]
    table(["Seconds from", "Samples", "Median", "p95", "Most", "Goal"], rows)


SECTIONS = [at_scale, beside_a_search]
