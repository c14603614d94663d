"""The paper's network-aware reliability model (section III-D), which treats shared parts as independent.

Functions return the probability of being down, the complement of the paper's symbol. Two misprints are
corrected: r_p runs over a path's interior vertices, and sigma_m is 1 - prod(1 - r_n sigma_mn).
"""

import math
from collections.abc import Container
from functools import reduce

import numpy as np

from reliplace.model.network import Network
from reliplace.model.paths import Path, Route, path_through, shortest_first
from reliplace.model.placement import Placement
from reliplace.model.service import ENTRY, LOAD_BALANCER
from reliplace.model.topology import any_of


def path_down(network: Network, path: Path, critical: Container[int] = ()) -> float:
    """1 - r_p. Critical nodes are left out, since r_G counts each of them once."""
    down, link_down, total = network.down, network.link_down, 0.0
    for v in path.interior:
        if v not in critical:
            total += down[v] * (1 - total)
    for e in path.links:
        total += link_down[e] * (1 - total)
    return total


def route_down(network: Network, route: Route, critical: Container[int] = ()) -> float:
    """1 - r_P: every path is down."""
    total = 1.0
    for path in route:
        total *= path_down(network, path, critical)
    return total


def microservice_down(network: Network, placement: Placement, m: int, critical: Container[int]) -> float:
    """1 - sigma_m: too few instances are alive, on a live node, and reachable from each of its callers."""
    service = placement.service
    software = 0.0 if m == ENTRY else 1 - service.microservices[m].reliability
    on_node: dict[int, list[float]] = {}
    for j, node in enumerate(placement.hosts[m]):
        instance = software
        for c in service.calls_into[m]:
            call = service.calls[c]
            callers = placement.hosts[call.caller]
            if (
                not callers
                or c in service.unlisted_calls
                or (m in service.required and (call.optional or call.caller not in service.required))
            ):
                continue
            cut_off = 1.0
            for i in range(len(callers)):
                broken = route_down(network, placement.routes.get((c, i, j), ()), critical)
                cut_off *= broken + (1 - call.reliability) * (1 - broken)  # 1 - kappa
            instance += cut_off * (1 - instance)
        on_node.setdefault(node, []).append(instance)
    least = 1 if m == ENTRY else service.microservices[m].min_available
    few = np.ones(1)  # The probability of each number of live instances below `least`.
    total = 1.0
    for node, instances in on_node.items():
        host = 0.0 if node in critical or node == LOAD_BALANCER else network.down[node]
        total *= host + math.prod(instances) * (1 - host)
        if least > 1:
            alive = reduce(np.convolve, ([dead, 1 - dead] for dead in instances), np.ones(1)) * (1 - host)
            alive[0] += host
            few = np.convolve(few, alive)[:least]
    return min(1.0, float(few.sum())) if least > 1 else total


def estimated_down(network: Network, placement: Placement) -> float:
    """1 - r_G, with the placement's load on the network."""
    critical = placement.critical_nodes()
    parts = [network.down[node] for node in sorted(critical)]
    parts += [microservice_down(network, placement, m, critical) for m in sorted(placement.service.required)]
    parts += [1 - each.reliability for each in placement.service.externals if placement.service.required_calls_to(each)]
    return any_of(parts)


class ReliabilityMatrix:
    """The network-aware reliability matrix R^(k). Each entry is computed when it is read.

    `matrix[a, b]` is the reliability of the internally disjoint paths of at most `max_hops` links, shorter
    paths taking precedence as in the paper's matrix addition.

    >>> from reliplace.model.topology import Link, Node, Topology
    >>> links = [Link("a", "b", 0.9), Link("a", "c", 1), Link("c", "b", 1)]
    >>> network = Network(Topology([Node(name, 1000, reliability=0.8) for name in "abc"], links))
    >>> [round(ReliabilityMatrix(network, hops)["a", "b"], 6) for hops in (1, 2)]
    [0.9, 0.98]
    """

    def __init__(self, network: Network, max_hops: int) -> None:
        self._network = network
        self._max_hops = max_hops

    def __getitem__(self, ends: tuple[str, str]) -> float:
        topology = self._network.topology
        a, b = sorted(topology.index[name] for name in ends)
        if a == b:
            return 1.0
        walks = shortest_first(topology.adjacency, topology.transit, a, b, len(topology.link_between[a]))
        route = tuple(path_through(topology, walk) for walk in walks if len(walk) - 1 <= self._max_hops)
        return 1 - route_down(self._network, route)
