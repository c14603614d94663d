"""A topology with what is reserved on it. Amounts are integers, so a release undoes a reservation exactly."""

import copy
from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from reliplace.model.paths import Route, disjoint_paths
from reliplace.model.placement import Pair, Placement
from reliplace.model.service import Microservice
from reliplace.model.topology import UNLIMITED, Topology

_MAX_CACHED_ROUTES = 50_000


class Claim(NamedTuple):
    """A backup's share of a link."""

    backup: tuple[str, int, int]
    bandwidth: int
    inactive: float
    """The probability that an earlier instance works, so that the backup stays idle: sigma' in Algorithm 4."""


class Network:
    """Load, the bandwidth ledger, and the failure probabilities that follow from them."""

    def __init__(self, topology: Topology) -> None:
        self.topology = topology
        self.cpu_used = np.zeros(len(topology.names), dtype=np.int64)
        self._free: dict[str, NDArray[np.int64]] = {}
        self.own_down: list[float] = topology.low_load_down.tolist()
        """Each vertex's probability of failing at its present load, its domains aside."""
        self._domain_down: list[float] = topology.domain_down.tolist()
        self.down = [q + d - q * d for q, d in zip(self.own_down, self._domain_down, strict=True)]
        """The same with its domains: 1 - r_n."""
        self.link_down = [1 - link.reliability for link in topology.links]
        self.protected = [0] * len(topology.links)
        self.shared = [0] * len(topology.links)
        ratio = topology.shared_bandwidth_ratio
        self.shared_capacity = [b if b == UNLIMITED else b * ratio for b in topology.bandwidth]
        self.claims: dict[int, dict[tuple[str, Pair], Claim]] = {}
        """By link, for those that have any."""
        self.placements: dict[str, Placement] = {}
        """What is reserved here, by service name."""
        self._routes: dict[tuple[int, int, int], Route] = {}

    def copy(self) -> Self:
        """One that can be reserved on without changing this one."""
        other = copy.copy(self)
        for name in ("cpu_used", "own_down", "down", "protected", "shared", "placements"):
            setattr(other, name, getattr(self, name).copy())
        other._free = {resource: left.copy() for resource, left in list(self._free.items())}
        other.claims = {e: claims.copy() for e, claims in self.claims.items()}
        return other

    def free(self, resource: str) -> NDArray[np.int64]:
        """What each vertex has left of a resource other than CPU."""
        if resource not in self._free:
            self._free[resource] = self.topology.capacity(resource)
        return self._free[resource]

    def room_for(self, microservice: Microservice) -> NDArray[np.bool_]:
        """The vertices that allow one more instance and have the resources for it."""
        fits = self.topology.is_node if microservice.allowed is None else microservice.allowed
        fits = fits & (self.cpu_used + microservice.cpu <= self.topology.cpu) if microservice.cpu else fits.copy()
        for resource, amount in microservice.resources.items():
            if amount:
                fits &= self.free(resource) >= amount
        return fits

    def is_overcommitted(self, node: int, microservice: Microservice) -> bool:
        """Whether more is charged to a node than it has, of anything that the microservice needs."""
        if microservice.cpu and self.cpu_used[node] > self.topology.cpu[node]:
            return True
        return any(amount and self.free(resource)[node] < 0 for resource, amount in microservice.resources.items())

    def down_with(self, cpu: int) -> NDArray[np.float64]:
        """1 - r'_n: what `down` would be on each vertex with `cpu` more on it."""
        topology = self.topology
        hot = self.cpu_used + cpu > topology.low_load_limit
        own = np.where(hot, topology.high_load_down, topology.low_load_down)
        down: NDArray[np.float64] = own + topology.domain_down * (1 - own)
        return down

    def lifelines(self) -> NDArray[np.float64]:
        """For each vertex with one link, the probability that the link or what it leads to is down."""
        ends = [next(iter(links.items())) if len(links) == 1 else None for links in self.topology.link_between]
        return np.array([self.link_down[end[1]] + self.own_down[end[0]] if end else 0.0 for end in ends])

    def charge(self, node: int, cpu: int, resources: Mapping[str, int], sign: int = 1) -> None:
        """Add load to a node, whether or not it fits, or take it away with a `sign` of -1."""
        self.cpu_used[node] = used = self.cpu_used.item(node) + sign * cpu
        for resource, amount in resources.items():
            self.free(resource)[node] -= sign * amount
        self.own_down[node] = own = self.topology.down_at(node, used)
        self.down[node] = own + self._domain_down[node] - own * self._domain_down[node]

    def paths(self, a: int, b: int, limit: int) -> Route:
        """Disjoint paths between two vertices, whatever is reserved on them. Cached."""
        key = (a, b, limit) if a < b else (b, a, limit)
        route = self._routes.get(key)
        if route is None:
            if len(self._routes) >= _MAX_CACHED_ROUTES:
                self._routes.clear()
            route = self._routes[key] = disjoint_paths(self.topology, *key, self.topology.adjacency)
        return route

    def ledger(self, shared: bool) -> tuple[list[int], list[float]]:
        """The bandwidth used on each link and its limit, for the shared pool or the protected one."""
        return (self.shared, self.shared_capacity) if shared else (self.protected, self.topology.bandwidth)

    def book(self, placement: Placement, pair: Pair, route: Route, sign: int = 1) -> None:
        """Reserve a pair's bandwidth on every path of its route, or return it with a `sign` of -1."""
        service = placement.service
        bandwidth = service.calls[pair[0]].bandwidth
        if not bandwidth or not route[0].links:
            return
        backup = placement.standby_end(pair)
        links = [e for path in route for e in path.links]
        used = self.shared if backup else self.protected
        for e in links:
            used[e] += sign * bandwidth
        if backup is None:
            return
        key = (service.name, pair)
        if sign < 0:
            for e in links:
                del self.claims[e][key]
                if not self.claims[e]:
                    del self.claims[e]
            return
        m, position = backup
        active, software = 1.0, service.microservices[m].reliability
        for node in placement.hosts[m][:position]:
            active *= 1 - software * (1 - self.down[node])
        claim = Claim((service.name, m, position), bandwidth, 1 - active)
        for e in links:
            self.claims.setdefault(e, {})[key] = claim

    def reserve(self, placement: Placement) -> None:
        """Take what a placement needs, without checking that it fits."""
        if placement.service.name in self.placements:
            raise ValueError(f"{placement.service.name} is already placed")
        self._account(placement, 1)
        self.placements[placement.service.name] = placement

    def release(self, placement: Placement) -> None:
        """Leave the network as it would be had the placement never been made."""
        if self.placements.get(placement.service.name) is not placement:
            raise ValueError(f"this placement of {placement.service.name} is not reserved")
        del self.placements[placement.service.name]
        self._account(placement, -1)

    def _account(self, placement: Placement, sign: int) -> None:
        microservices = placement.service.microservices
        for m, _, node in placement.instances():
            self.charge(node, microservices[m].cpu, microservices[m].resources, sign)
        for pair, route in placement.routes.items():
            self.book(placement, pair, route, sign)
