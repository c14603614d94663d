"""Random infrastructure networks with the paper's parameters."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import networkx as nx
import numpy as np

from reliplace.api.errors import InputError
from reliplace.model import Link, Node, Topology, exponential_reliability
from reliplace.simulation.parameters import BITS_PER_MB, Parameters

_TRIES = 200


@dataclass(frozen=True)
class Site:
    """A topology, and the nodes at which requests arrive."""

    topology: Topology
    access: tuple[int, ...]


def erdos_renyi(parameters: Parameters, rng: np.random.Generator, prefix: str = "n") -> Site:
    """G(n, p), drawn again until it is connected."""
    n, p = parameters.nodes, parameters.edge_probability
    names = [f"{prefix}{i:0{len(str(n - 1))}d}" for i in range(n)]
    for _ in range(_TRIES):
        graph = nx.fast_gnp_random_graph(n, p, seed=int(rng.integers(2**32)))
        if nx.is_connected(graph):
            return equipped(names, [(names[a], names[b]) for a, b in graph.edges], parameters, rng)
    raise InputError(f"{n} nodes with an edge probability of {p} are almost never connected; raise either")


def equipped(
    names: Sequence[str], edges: Iterable[tuple[str, str]], parameters: Parameters, rng: np.random.Generator
) -> Site:
    """A bare graph, with capacities and reliabilities drawn from the parameters."""
    p = parameters
    nodes = [
        Node(
            name,
            cpu=round(rng.uniform(*p.node_cpu) * 1000),
            reliability=rng.uniform(*p.low_load_reliability),
            high_load_reliability=rng.uniform(*p.high_load_reliability),
            load_threshold=p.load_threshold,
        )
        for name in sorted(names)
    ]
    links = [
        Link(
            a,
            b,
            reliability=exponential_reliability(p.link_failure_rate, 1),
            latency=rng.uniform(*p.link_latency) / 1000,
            bandwidth=round(rng.uniform(*p.link_bandwidth) * BITS_PER_MB),
        )
        for a, b in sorted({(min(edge), max(edge)) for edge in edges if edge[0] != edge[1]})
    ]
    topology = Topology(nodes, links, max_paths=p.max_paths, shared_bandwidth_ratio=p.shared_bandwidth_ratio)
    return Site(topology, lowest_degree(topology, p.access_fraction))


def lowest_degree(topology: Topology, fraction: float) -> tuple[int, ...]:
    ranked = sorted(topology.nodes, key=lambda v: len(topology.link_between[v]))
    return tuple(sorted(ranked[: max(1, round(len(ranked) * fraction))]))
