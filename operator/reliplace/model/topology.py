"""The part of a cluster that placing a service never changes: its vertices and the links between them.

Vertices are numbered in an order that depends on their names alone, so equal input gives equal plans.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

UNLIMITED = math.inf
REPAIR_TIME = 600.0


@dataclass(frozen=True, slots=True)
class Node:
    """A machine that runs instances. Its reliability is the paper's two-step function of load, r_n(c(n))."""

    name: str
    cpu: int
    """Capacity C(n), in millicores."""
    reliability: float = 0.9999
    high_load_reliability: float = 0.999
    load_threshold: float = 0.5
    """The paper's xi(n), as a fraction of `cpu`."""
    domains: tuple[str, ...] = ()
    """The junctions whose failure takes this node down, outermost first."""
    resources: Mapping[str, int] = field(default_factory=dict)
    """Capacity in everything but CPU, such as memory and pod count."""
    repair_time: float = REPAIR_TIME
    """The mean length of a failure, in seconds."""


@dataclass(frozen=True, slots=True)
class Junction:
    """A vertex that runs nothing: a switch, a failure domain or the cluster's root."""

    name: str
    reliability: float = 1.0
    repair_time: float = REPAIR_TIME


@dataclass(frozen=True, slots=True)
class Link:
    """An undirected link. Latency is in seconds and bandwidth, BW(e), in bits a second."""

    a: str
    b: str
    reliability: float = 0.99999
    latency: float = 0.0
    bandwidth: float = UNLIMITED


class Topology:
    """An indexed, immutable infrastructure graph, the paper's G = (N, E). Built in O(|N| + |E|) steps."""

    def __init__(
        self,
        nodes: Iterable[Node],
        links: Iterable[Link] = (),
        junctions: Iterable[Junction] = (),
        *,
        max_paths: int = 3,
        shared_bandwidth_ratio: float = 1.0,
    ) -> None:
        # Junctions come first: most nodes touch only those, which keeps their adjacency masks short.
        hubs = sorted(junctions, key=lambda junction: junction.name)
        machines = sorted(nodes, key=lambda node: node.name)
        self.vertices: tuple[Node | Junction, ...] = (*hubs, *machines)
        self.names = [vertex.name for vertex in self.vertices]
        self.index = {name: i for i, name in enumerate(self.names)}
        if len(self.index) < len(self.names):
            raise ValueError("two vertices have the same name")
        self.nodes = dict(enumerate(machines, start=len(hubs)))
        self.max_paths = max_paths
        self.shared_bandwidth_ratio = shared_bandwidth_ratio

        self.domains: list[tuple[int, ...]] = [()] * len(hubs)
        self.domains += [tuple(self.index[name] for name in node.domains) for node in machines]
        self.is_node = np.arange(len(self.names)) >= len(hubs)
        padding = [0] * len(hubs)
        self.cpu = np.array(padding + [node.cpu for node in machines], dtype=np.int64)
        # The epsilon keeps a load of exactly 0.29 * 100 on the low side of its threshold.
        limits = [int(node.cpu * node.load_threshold + 1e-6) for node in machines]
        self.low_load_limit = np.array(padding + limits, dtype=np.int64)
        self.low_load_down = np.array([1 - vertex.reliability for vertex in self.vertices])
        self.high_load_down = self.low_load_down.copy()
        self.high_load_down[len(hubs) :] = [1 - node.high_load_reliability for node in machines]
        self.domain_down = np.array([any_of(1 - hubs[d].reliability for d in ds) for ds in self.domains])
        self._index_links(links)

    def _index_links(self, links: Iterable[Link]) -> None:
        by_ends: dict[tuple[int, int], Link] = {}
        for link in links:
            a, b = sorted((self.index[link.a], self.index[link.b]))
            if a == b or (a, b) in by_ends:
                raise ValueError(f"the link {link.a} - {link.b} is a loop or is given twice")
            by_ends[a, b] = link
        self.ends = sorted(by_ends)
        self.links = [by_ends[ends] for ends in self.ends]
        self.bandwidth = [link.bandwidth for link in self.links]
        self.latency = [link.latency for link in self.links]
        self.link_between: list[dict[int, int]] = [{} for _ in self.names]
        self.adjacency = [0] * len(self.names)
        for i, (a, b) in enumerate(self.ends):
            self.link_between[a][b] = self.link_between[b][a] = i
            self.adjacency[a] |= 1 << b
            self.adjacency[b] |= 1 << a
        self.transit = sum(1 << v for v, links in enumerate(self.link_between) if len(links) > 1)

    def down_at(self, vertex: int, cpu: int) -> float:
        """A vertex's own probability of failing with this much CPU requested on it (equation 2)."""
        table = self.high_load_down if cpu > self.low_load_limit.item(vertex) else self.low_load_down
        down: float = table.item(vertex)
        return down

    def link_name(self, link: int) -> str:
        a, b = self.ends[link]
        return f"{self.names[a]}--{self.names[b]}"

    def capacity(self, resource: str) -> NDArray[np.int64]:
        """What each vertex has of a resource other than CPU."""
        if resource not in self._capacities:
            capacity = np.zeros(len(self.names), dtype=np.int64)
            capacity[self.is_node] = [node.resources.get(resource, 0) for node in self.nodes.values()]
            self._capacities[resource] = capacity
        return self._capacities[resource].copy()

    @cached_property
    def _capacities(self) -> dict[str, NDArray[np.int64]]:
        return {}

    @cached_property
    def innermost_domain(self) -> NDArray[np.int64]:
        return np.array([domains[-1] if domains else -1 for domains in self.domains], dtype=np.int64)

    @cached_property
    def is_domain_tree(self) -> bool:
        """Nodes hang off their domains by perfect links, so two live ones need nothing else to reach each other."""
        parents: dict[int, int] = {}
        for v in self.nodes:
            chain = (-1, *self.domains[v], v)
            if any(parents.setdefault(child, parent) != parent for parent, child in pairwise(chain)):
                return False
        roots = [v for v in range(len(self.names)) if v not in parents and self.link_between[v]]
        up = {child: roots[0] if parent < 0 and roots else parent for child, parent in parents.items()}
        return (
            len(roots) <= 1
            and all(self.vertices[v].reliability == 1 for v in roots)
            and all(link.reliability == 1 for link in self.links)
            and all(up.get(a) == b or up.get(b) == a for a, b in self.ends)
        )

    @cached_property
    def twin_class(self) -> list[int]:
        """For each vertex, the first one that the rest of the network cannot tell from it.

        Twins have the same domains and the same neighbours over equal, unlimited links. A search needs to
        look at only the best few nodes of each class.
        """
        first: dict[object, int] = {}
        classes = []
        for v, neighbours in enumerate(self.link_between):
            links = [(peer, self.links[e]) for peer, e in neighbours.items()]
            if v in self.nodes and all(link.bandwidth == UNLIMITED for _, link in links):
                key = (self.domains[v], *((peer, link.reliability, link.latency) for peer, link in links))
                classes.append(first.setdefault(key, v))
            else:
                classes.append(v)
        return classes

    @cached_property
    def island(self) -> dict[int, int]:
        """For each vertex, the lowest vertex that it is connected to."""
        island: dict[int, int] = {}
        for start in range(len(self.names)):
            waiting = [start]
            while waiting:
                if (v := waiting.pop()) not in island:
                    island[v] = start
                    waiting += self.link_between[v]
        return island


def any_of(probabilities: Iterable[float]) -> float:
    """The probability that at least one independent event happens: the paper's circled plus.

    It never subtracts from 1, so tiny probabilities keep their digits.

    >>> any_of([1e-20, 1e-20])
    2e-20
    """
    total = 0.0
    for p in probabilities:
        total += p - total * p
    return total


def exponential_reliability(failure_rate: float, age: float) -> float:
    """exp(-lambda t): the reliability of a link, instance or call whose failures are a Poisson process."""
    return math.exp(-failure_rate * age)
