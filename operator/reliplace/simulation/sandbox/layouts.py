"""Node manifests for the sandbox."""

import json
from collections.abc import Mapping

from reliplace.api import names
from reliplace.api.errors import Json
from reliplace.simulation.topologies import Site

PREFIX = "sandbox-"


def node(name: str, cpu: str, memory: str, pods: int, labels: Mapping[str, str]) -> Json:
    capacity = {"cpu": cpu, "memory": memory, "pods": str(pods), "ephemeral-storage": "100Gi"}
    standard = {names.SANDBOX: "true", names.HOSTNAME: name, "kubernetes.io/os": "linux"}
    return {
        "apiVersion": "v1",
        "kind": "Node",
        "metadata": {"name": name, "labels": {**standard, **labels}, "annotations": {}},
        "spec": {},
        "status": {"capacity": capacity, "allocatable": capacity},
    }


def zoned(count: int, zones: int, cpu: str = "8", memory: str = "32Gi", pods: int = 110) -> list[Json]:
    """Identical nodes, dealt out over zones, with no annotations."""
    width = len(str(count - 1))
    return [
        node(f"{PREFIX}{i:0{width}d}", cpu, memory, pods, {names.ZONE: f"zone-{i % zones + 1}"}) for i in range(count)
    ]


def linked(site: Site, memory: str = "32Gi", pods: int = 110) -> list[Json]:
    """The nodes of a topology without junctions, with their reliabilities as labels and links as annotations."""
    topology, bodies = site.topology, []
    for v, each in topology.nodes.items():
        labels = {
            names.RELIABILITY: f"{each.reliability:.8f}",
            names.HIGH_LOAD_RELIABILITY: f"{each.high_load_reliability:.8f}",
            names.LOAD_THRESHOLD: f"{each.load_threshold:f}".rstrip("0").rstrip("."),
        } | ({names.ACCESS: "true"} if v in site.access else {})
        links = [
            {
                "to": topology.names[peer],
                "bandwidth": f"{link.bandwidth / 1e6:.0f}Mbps",
                "latency": f"{link.latency * 1000:.2f}ms",
                "reliability": round(link.reliability, 10),
            }
            for peer, e in topology.link_between[v].items()
            if peer > v
            for link in [topology.links[e]]
        ]
        bodies.append(node(each.name, f"{each.cpu}m", memory, pods, labels))
        if links:
            bodies[-1]["metadata"]["annotations"][names.LINKS] = json.dumps(links)
    return bodies
