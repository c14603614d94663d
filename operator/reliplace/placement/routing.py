"""Choosing the paths for one call between two nodes, within its bandwidth and its deadline."""

from collections.abc import Sequence

from reliplace.model import Network
from reliplace.model.paths import DIRECT, Route, disjoint_paths, fastest_paths
from reliplace.model.placement import Keep, Placement
from reliplace.model.service import LOAD_BALANCER, Service


class Router:
    """Finds routes for one service against the network's present ledger. It reserves nothing."""

    def __init__(self, network: Network, service: Service, max_paths: int | None = None) -> None:
        self._network = network
        self.service = service
        self._limit = max_paths or network.topology.max_paths
        self._open_links: dict[tuple[int, bool], list[int]] = {}

    def rebooked(self, route: Route) -> None:
        """Call when bandwidth has been taken or returned along a route."""
        for (bandwidth, shared), adjacency in self._open_links.items():
            used, capacity = self._network.ledger(shared)
            for e in (e for path in route for e in path.links):
                a, b = self._network.topology.ends[e]
                if (used[e] + bandwidth <= capacity[e]) != adjacency[a] >> b & 1:
                    adjacency[a] ^= 1 << b
                    adjacency[b] ^= 1 << a

    def route(self, c: int, a: int, b: int, shared: bool | None) -> Route:
        """Paths for call `c` from node `a` to node `b`, or none.

        `shared` names the pool that must have room on every link; None ignores bandwidth.
        """
        allowance = self.service.latency_allowance[c]
        if allowance < 0:
            return ()
        if a == LOAD_BALANCER:
            return DIRECT
        topology = self._network.topology
        route = self._network.paths(a, b, self._limit)
        if a == b or not route:
            return route
        bandwidth = self.service.calls[c].bandwidth if shared is not None else 0
        if bandwidth and not self.has_room(route, bandwidth, bool(shared)):
            route = disjoint_paths(topology, a, b, self._limit, self._with_room(bandwidth, bool(shared)))
        for path in route:
            if path.latency <= allowance:
                return route
        adjacency = self._with_room(bandwidth, bool(shared)) if bandwidth else topology.adjacency
        route = route and fastest_paths(topology, a, b, self._limit, adjacency)
        return route if route and route[0].latency <= allowance else ()

    def fill_in(self, placement: Placement) -> None:
        """Route the pairs that have no route, as far as the bandwidth goes for all of them together."""
        found = {}
        for c in range(len(self.service.calls)):
            for pair, a, b in placement.pairs(c):
                shared = placement.standby_end(pair) is not None
                if pair not in placement.routes and (route := self.route(c, a, b, shared)):
                    found[pair] = route
                    self._network.book(placement, pair, route)
                    self.rebooked(route)
        for pair, route in found.items():
            self._network.book(placement, pair, route, -1)
            self.rebooked(route)
        placement.routes |= found

    def has_room(self, route: Route, bandwidth: int, shared: bool) -> bool:
        used, capacity = self._network.ledger(shared)
        for path in route:
            for e in path.links:
                if used[e] + bandwidth > capacity[e]:
                    return False
        return True

    def obstacle(self, c: int, a: int, b: int) -> str:
        """The constraint that leaves a call with no route."""
        if a != LOAD_BALANCER and not self._network.paths(a, b, self._limit):
            return "no path"
        return "not enough bandwidth" if self.route(c, a, b, None) else "deadline missed"

    def _with_room(self, bandwidth: int, shared: bool) -> Sequence[int]:
        if (bandwidth, shared) not in self._open_links:
            topology = self._network.topology
            adjacency = list(topology.adjacency)
            for (a, b), used, capacity in zip(topology.ends, *self._network.ledger(shared), strict=True):
                if used + bandwidth > capacity:
                    adjacency[a] ^= 1 << b
                    adjacency[b] ^= 1 << a
            self._open_links[bandwidth, shared] = adjacency
        return self._open_links[bandwidth, shared]


def survey(router: Router, layout: Keep) -> Placement:
    """Instances that already run, with the routes that they have. Nothing is admitted or reserved."""
    service = router.service
    placement = Placement(service, [*map(list, layout), list(service.entry_nodes)])
    for c in range(len(service.calls)):
        for pair, a, b in placement.pairs(c):
            if route := router.route(c, a, b, None):
                placement.routes[pair] = route
    return placement
