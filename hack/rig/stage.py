"""The whole rig, and applications on it."""

import json
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from hack.controlplane.cluster import ControlPlane, free_port
from hack.rig.traffic import Graph, Request, Traffic, failed_share
from hack.rig.wiring import API_ADDRESS, Wiring
from reliplace.simulation.sandbox import fleet
from tests.support.builders import HOSTNAME, adopting, exposing, micro, service, spread, workload, zones
from tests.support.harness import RELIPLACE, STEERED, Harness, Operator, eventually

DISTRIBUTIONS = {"Any": None, "Zone": "PreferSameZone", "Node": "PreferSameNode"}
_LONGEST_WATCH = 900


class Rig:
    def __init__(self, cluster: Harness, wiring: Wiring) -> None:
        self.cluster, self.wiring = cluster, wiring
        self.nodes = [each["metadata"]["name"] for each in cluster.client.items("Node")]

    def nodes_in(self, name: str) -> list[str]:
        """Of a node or of zone/NAME."""
        return [each for each in self.nodes if name in (each, f"zone/{each[0]}")]

    def start_operator_on(self, node: str, *flags: str) -> Operator:
        """In that node's namespace, so that it dies with it."""
        port, address = free_port(), self.wiring.address(node)
        run = [*RELIPLACE, "run", "--address", address, "--metrics-port", port, "--node-name", node, *flags]
        operator = Operator(self.cluster, (), self.wiring.on(node, *run), port, address)
        self.cluster.operators.append(operator)
        eventually(lambda: operator.get("/readyz")[0] == 200)
        return operator

    @contextmanager
    def dead(self, *nodes: str, bridges: Sequence[str] = ("data",), after_heartbeat: bool = True) -> Iterator[float]:
        """A silent death, by default at the worst moment: just after the first one's heartbeat. Gives its time."""
        client = self.cluster.client
        beat = client.get("Lease", fleet.LEASES, nodes[0])["spec"]
        eventually(lambda: not after_heartbeat or client.get("Lease", fleet.LEASES, nodes[0])["spec"] != beat)
        for name in nodes:
            fleet.fail(client, name, silently=True)
        with self.wiring.cut(*nodes, bridges=bridges):
            yield time.monotonic()
        for name in nodes:
            fleet.restore(client, name)


@contextmanager
def rig(each: int = 4, pods: int = 8, start_up: float = 0.0) -> Iterator[Rig]:
    """Three zones of so many nodes, with the chart installed and no operator running yet."""
    nodes = zones(3, each, pods=pods, cpu="16")
    wiring = Wiring([body["metadata"]["name"] for body in nodes])
    with ControlPlane(API_ADDRESS) as plane:
        cluster = Harness(plane)
        cluster.start_up = start_up
        cluster.install(probe=True)
        cluster.add_nodes([wiring.described(body) for body in nodes])
        wiring.start(plane.kubeconfig)
        try:
            yield Rig(cluster, wiring)
        finally:
            cluster.stop()


def _pod_spec(name: str, placed_by: str) -> dict:
    together = {"topologyKey": HOSTNAME, "labelSelector": {"matchExpressions": [{"key": "app", "operator": "Exists"}]}}
    affinity = {
        "podAffinity": {
            "preferredDuringSchedulingIgnoredDuringExecution": [{"weight": 100, "podAffinityTerm": together}]
        }
    }
    over_zones = {"topologySpreadConstraints": [spread(name)]}
    return {"spread": over_zones, "affinity": over_zones | {"affinity": affinity}}.get(placed_by, {})


class App:
    """`placed_by` is kube-scheduler ("default", "spread" over zones, or that with pod "affinity"), or reliplace
    ("adopted", "Active" or "Standby"). A context manager, in a namespace of its own."""

    def __init__(
        self, rig: Rig, graph: Graph, placed_by: str, replicas: int | Mapping[str, int] = 2, locality: str = "Any"
    ) -> None:
        self.cluster = Harness(rig.cluster.plane, f"{placed_by.lower()}-{time.monotonic_ns() % 10**8}")
        self._graph, self._stop, self.placed_by = graph, threading.Event(), placed_by
        self._counts = {name: replicas if isinstance(replicas, int) else replicas.get(name, 2) for name in graph}
        self._is_ours = placed_by in ("adopted", "Active", "Standby")
        if placed_by in ("Active", "Standby"):
            budget, others = sum(self._counts.values()) - len(graph), []
            self._service = service(
                *(micro(name, *calls) for name, calls in graph.items()), budget=budget, mode=placed_by
            )
        else:
            others = [workload(name, count, **_pod_spec(name, placed_by)) for name, count in self._counts.items()]
            self._service = service(*(adopting(body, *graph[body["metadata"]["name"]]) for body in others))
            others += map(exposing, graph)
        self._service["spec"]["entry"] = {"calls": [{"to": next(iter(graph))}]}
        if self._is_ours:
            self._service["spec"]["traffic"] = {"locality": locality}
            self.cluster.kubectl("label", "namespace", self.cluster.namespace, f"{STEERED}=enabled")
            self.cluster.deploy(self._service, *others) if others else self.cluster.apply(self._service)
        else:
            self.cluster.apply(*others)
        eventually(lambda: len(self.cluster.items("Service")) == len(graph))
        self.traffic = Traffic(self.cluster.client, self.cluster.namespace, graph, self._stop)
        self.set_locality(locality)

    def __enter__(self) -> "App":
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        self.cluster.kubectl("delete", "reliableservices,deployments,services", "--all", "--wait=false")
        self.cluster.kubectl("delete", "replicasets,pods", "--all", "--force")

    def scale(self, name: str, patch: dict) -> None:
        self._counts[name] = self.cluster.client.patch("Deployment", self.cluster.namespace, name, patch)["spec"][
            "replicas"
        ]

    def adopt(self, locality: str) -> None:
        """As the manual says: apply the ReliableService, and restart the Deployments."""
        self._is_ours, self._service["spec"]["traffic"] = True, {"locality": locality}
        self.cluster.kubectl("label", "namespace", self.cluster.namespace, f"{STEERED}=enabled")
        self.cluster.apply(self._service)
        eventually(lambda: self.cluster.status()["instances"])
        self.cluster.kubectl("rollout", "restart", "deployments")
        self.cluster.rolled_out()
        self.settle()

    def set_locality(self, locality: str) -> None:
        if self._is_ours:
            self._service["spec"]["traffic"] = {"locality": locality}
            self.cluster.apply(self._service)
        for name in () if self._is_ours else self._graph:
            change = {"spec": {"trafficDistribution": DISTRIBUTIONS[locality]}}
            self.cluster.client.patch("Service", self.cluster.namespace, name, change, manager="by-hand")
        self.settle()

    def settle(self, pause: float = 2.0) -> None:
        """Until every pod is ready, in its place if it has one, and requests get through."""
        if self._is_ours:
            eventually(self.cluster.at_rest, 120)
        serving = dict.fromkeys(self._graph, 1) if self.placed_by == "Standby" else self._counts
        eventually(lambda: all(len(self.traffic.endpoints(name)) == count for name, count in serving.items()))
        time.sleep(pause)  # kube-proxy writes its rules at most once a second.
        eventually(lambda: not failed_share(self.traffic.send(20, 40)))

    def audit(self) -> dict:
        files = [] if self._is_ours else ["-f", "-"]
        command = [*RELIPLACE, "audit", "-n", self.cluster.namespace, "-o", "json", *files]
        done = self.cluster.run(*command, stdin=json.dumps(self._service))
        assert done.returncode < 2, done.stderr
        return json.loads(done.stdout)["services"][0]


@contextmanager
def requests_to(apps: Sequence[App], rate: float, client: str = "fresh") -> Iterator[list[list[Request]]]:
    """A steady stream to each while the block runs. The lists are filled when it ends."""
    over, found = threading.Event(), [[] for _ in apps]
    with ThreadPoolExecutor(len(apps)) as pool:
        streams = [pool.submit(app.traffic.send, int(_LONGEST_WATCH * rate), rate, client, over) for app in apps]
        try:
            yield found
        finally:
            over.set()
    for requests, stream in zip(found, streams, strict=True):
        requests += stream.result()
