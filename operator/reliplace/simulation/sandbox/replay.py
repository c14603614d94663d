"""The simulator's workload, played against a running operator: requests become ReliableServices, and nodes fail."""

import threading
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

from reliplace.api import names
from reliplace.api.errors import InputError
from reliplace.cluster.documents import Document
from reliplace.cluster.records import read_service
from reliplace.cluster.snapshot import from_documents
from reliplace.kube.client import Client, Json
from reliplace.model import ENTRY, Service, Topology
from reliplace.simulation.engine import generator
from reliplace.simulation.parameters import Parameters
from reliplace.simulation.sandbox import fleet
from reliplace.simulation.sites import site_from
from reliplace.simulation.workload import draw_hardware_faults, draw_requests

_REPLAYED = {"labelSelector": f"{names.SANDBOX}=replay"}
_LAST_LOOK = 20.0


@dataclass
class Tally:
    """Services by name. They are looked at once a step, so a briefer outage is missed."""

    requests: int = 0
    placed: set[str] = field(default_factory=set)
    ready: set[str] = field(default_factory=set)
    interrupted: set[str] = field(default_factory=set)
    failed_nodes: list[str] = field(default_factory=list)


def manifest(service: Service, topology: Topology, namespace: str, algorithm: str) -> Json:
    def name_of(m: int) -> str:
        return f"{service.name}-{service.name_of(m)}"  # Each names a Service, so they must differ between requests.

    def calls_from(m: int) -> list[Json]:
        return [
            {
                "to": name_of(call.callee),
                "bandwidth": f"{call.bandwidth}bps",
                "payload": f"{call.payload}B",
                "deadline": f"{call.deadline:.6f}s",
                "reliability": call.reliability,
            }
            for call in (service.calls[c] for c in service.calls_from[m])
        ]

    def template(cpu: int) -> Json:
        container = {
            "name": "app",
            "image": "none",
            "ports": [{"containerPort": 8080}],
            "resources": {"requests": {"cpu": f"{cpu}m"}},
        }
        return {"spec": {"containers": [container], "nodeSelector": {names.SANDBOX: "true"}}}

    spec = {
        "algorithm": algorithm.removesuffix("+"),
        "refine": algorithm.endswith("+"),
        "backups": {"budget": service.backup_budget, "mode": "Standby" if service.shared_backup_paths else "Active"},
        "entry": {"nodes": [topology.names[node] for node in service.entry_nodes], "calls": calls_from(ENTRY)},
        "microservices": [
            {
                "name": name_of(m),
                "template": template(each.cpu),
                "reliability": each.reliability,
                "processingTime": f"{each.processing_time:.6f}s",
                "calls": calls_from(m),
            }
            for m, each in enumerate(service.microservices)
        ],
    }
    metadata = {"name": service.name, "namespace": namespace, "labels": {names.SANDBOX: "replay"}}
    return {"apiVersion": names.API_VERSION, "kind": "ReliableService", "metadata": metadata, "spec": spec}


@dataclass
class Replay:
    client: Client
    namespace: str
    parameters: Parameters
    algorithm: str
    shared_paths: bool
    seed: int
    step_seconds: float
    fault_scale: float

    def play(self, stop: threading.Event, say: Callable[[str], None]) -> Tally:
        """Afterwards, or when stopped, the services are deleted and the failed nodes restored."""
        nodes = self.client.items("Node", **fleet.SELECTOR)
        if not nodes:
            raise InputError("the cluster has no sandbox nodes; run `reliplace sandbox up` first")
        site, _ = site_from(from_documents(Document("cluster", node) for node in nodes), self.parameters)
        topology, tally = site.topology, Tally()
        requests = draw_requests(self.parameters, site.access, self.shared_paths, generator(self.seed, "requests"))
        steps = requests[-1].arrives
        faults = draw_hardware_faults(topology, steps, generator(self.seed, "faults"), self.fault_scale)
        try:
            for step in range(1, steps + 1):
                for request in requests:
                    if request.expires == step:
                        self.client.delete("ReliableService", self.namespace, request.service.name)
                load, _ = self._look(tally)
                for v, draw in faults.vertex_draws.get(step, ()):
                    name = topology.names[v]
                    if (
                        v in topology.nodes
                        and name not in tally.failed_nodes
                        and draw < topology.down_at(v, load[name])
                    ):
                        tally.failed_nodes.append(name)
                        fleet.fail(self.client, name)
                        say(f"Step {step}: {name} fails.")
                for request in requests:
                    if request.arrives == step:
                        self.client.create(manifest(request.service, topology, self.namespace, self.algorithm))
                        tally.requests += 1
                if step % 10 == 0:
                    say(f"Step {step} of {steps}: {tally.requests} requests, {len(tally.ready)} have been ready.")
                if stop.wait(self.step_seconds):
                    return tally
            deadline = time.monotonic() + _LAST_LOOK
            while self._look(tally)[1] and time.monotonic() < deadline and not stop.wait(0.5):
                pass
            return tally
        finally:
            for body in self.client.items("ReliableService", self.namespace, **_REPLAYED):
                self.client.delete("ReliableService", self.namespace, body["metadata"]["name"])
            for name in tally.failed_nodes:
                fleet.restore(self.client, name)

    def _look(self, tally: Tally) -> tuple[Counter[str], int]:
        """Update the tally. Returns the CPU planned on each node, and how many services are still starting."""
        load: Counter[str] = Counter()
        starting = 0
        for record in map(read_service, self.client.items("ReliableService", self.namespace, **_REPLAYED)):
            name = record.meta.name
            holds = {condition.type: condition.status == "True" for condition in record.status.conditions}
            if holds.get("Placed"):
                tally.placed.add(name)
            if holds.get("Ready"):
                tally.ready.add(name)
            elif name in tally.ready:
                tally.interrupted.add(name)
            starting += holds.get("Placed", True) and not holds.get("Ready")
            if record.spec:
                for instance in record.status.instances:
                    load[instance.node] += record.spec.by_name[instance.microservice].pod.spec.demand["cpu"]
        return load, starting
