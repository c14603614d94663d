"""The leading terms of a layout's probability of being down, each cached by the few nodes that it depends on.

They steer the search; only the exact figure decides. What sets them apart from the paper's r_G is that a set of
nodes and domains whose failure takes down several microservices is counted once.
"""

import math
from collections.abc import Sequence
from functools import cache
from itertools import combinations
from typing import NamedTuple

from reliplace.model import Network
from reliplace.model.paths import bits
from reliplace.model.service import ENTRY, LOAD_BALANCER, Service
from reliplace.model.work import Work
from reliplace.placement.routing import Router

Site = tuple[int, float]
"""A node, and its own probability of failing at the load that the layout gives it."""
Sites = tuple[Site, ...]

UNROUTED = 1.0
"""Added for each instance that lacks a route, so that a search can start from an infeasible layout."""

_MOST_CUTS = 48


class _Way(NamedTuple):
    """How the route between two nodes can fail."""

    fatal: int
    """The parts on every path."""
    otherwise: float


class Terms:
    """The network must not have the service on it, and must be the same whenever a method is called."""

    def __init__(self, network: Network, service: Service, work: Work) -> None:
        self._network = network
        self._service = service
        self._work = work
        self._router = Router(network, service)
        self._domains = network.topology.domains
        self._required_calls = set(service.required_calls)
        self._flags: dict[int, int] = {}
        self._down: list[float] = []
        self.software = cache(self._software)
        self.call = cache(self._call)
        self.infrastructure = cache(self._infrastructure)
        self._cuts = cache(self._cuts_of)
        self._needs = cache(self._needs_of)
        self._way = cache(self._way_of)
        self._mass = cache(self._mass_of)
        self._all_dead = cache(self._all_dead_of)

    def _software(self, m: int, sites: Sites) -> float:
        """Too many instances are dead, and not through nodes and domains alone."""
        if m not in self._service.required:
            return 0.0
        sets, dead = self.fatal_sets(m, sites), self._all_dead
        return sum(dead(self._members(m, each), ()) - dead(self._members(ENTRY, each), ()) for each in sets)

    def fatal_sets(self, m: int, sites: Sites) -> list[Sites]:
        """The least sets of instances that a microservice cannot lose."""
        least = 1 if m == ENTRY else self._service.microservices[m].min_available
        return [sites] if least == 1 else list(combinations(sites, max(1, len(sites) - least + 1)))

    def _infrastructure(self, groups: frozenset[Sites], fatal: int) -> float:
        """Nodes and domains take down every site of some group, or a part in `fatal` fails."""
        cuts = {1 << bit: self._down[bit] for bit in bits(fatal)}
        for sites in groups:
            cuts.update(self._cuts(tuple(dict.fromkeys(sites)), 0))
        singles = sum(mask for mask in cuts if not mask & mask - 1)
        self._work.spend(3 + len(cuts) // 3)
        return math.fsum([p for mask, p in cuts.items() if not mask & singles or not mask & mask - 1])

    def _call(self, c: int, callers: Sites, callees: Sites) -> tuple[float, int]:
        """The call has live instances at both ends, but no working pair. Also the parts that break every pair."""
        call = self._service.calls[c]
        self._work.spend(5 + 5 * len(callers) * len(callees))
        ways = [[self._way(c, a, b) for b, _ in callees] for a, _ in callers]
        unrouted = 0
        if not all(map(all, ways)):
            unrouted = sum(not any(column) for column in zip(*ways, strict=True))
            unrouted += 0 if call.caller == ENTRY else sum(not any(row) for row in ways)
        if c not in self._required_calls:
            return UNROUTED * unrouted, 0

        fatal = -1
        for (a, _), row in zip(callers, ways, strict=True):
            for (b, _), way in zip(callees, row, strict=True):
                if way:
                    fatal &= self._needs(a) | self._needs(b) | way.fatal
        fatal, software = max(fatal, 0), 1 - call.reliability
        broken = [[software + w.otherwise + self._mass(w.fatal & ~fatal) if w else 1.0 for w in row] for row in ways]
        left, right = self._members(call.caller, callers), self._members(call.callee, callees)
        total = math.prod(map(math.prod, broken)) if len(left) > 1 and len(right) > 1 else 0.0
        for i, (a, _) in enumerate(callers):
            others = left[:i] + left[i + 1 :]
            if len(right) > 1:
                total += math.prod(broken[i]) * self._all_dead(others, (a,))
            for j, (b, _) in enumerate(callees):
                if broken[i][j]:
                    total += broken[i][j] * self._all_dead(others + right[:j] + right[j + 1 :], (a, b))
        if len(left) > 1:
            for j, (b, _) in enumerate(callees):
                total += math.prod(row[j] for row in broken) * self._all_dead(right[:j] + right[j + 1 :], (b,))
        return total + UNROUTED * unrouted, fatal

    def _members(self, m: int, sites: Sites) -> tuple[tuple[int, float, float], ...]:
        software = 0.0 if m == ENTRY else 1 - self._service.microservices[m].reliability
        return tuple([(node, down, software) for node, down in sites])

    def _all_dead_of(self, members: tuple[tuple[int, float, float], ...], alive: tuple[int, ...]) -> float:
        """Instances, as (node, its down, software down), are all dead though the `alive` nodes are up."""
        self._work.spend(2 + 2 * len(members))
        own, domains = self._network.own_down, self._domains
        spared = {v for node in alive if node != LOAD_BALANCER for v in (node, *domains[node])}
        on_node: dict[Site, float] = {}
        for node, down, software in members:
            on_node[node, down] = on_node.get((node, down), 1.0) * software
        inside: dict[tuple[int, ...], float] = {(): 1.0}
        for (node, down), dead in on_node.items():
            chain = domains[node] if node != LOAD_BALANCER else ()
            inside[chain] = inside.get(chain, 1.0) * (dead if node in spared else down + dead * (1 - down))
        while len(inside) > 1:
            chain = max(inside, key=len)
            dead, down = inside.pop(chain), 0.0 if chain[-1] in spared else own[chain[-1]]
            inside[chain[:-1]] = inside.get(chain[:-1], 1.0) * (down + dead * (1 - down))
        return inside[()]

    def _cuts_of(self, sites: Sites, level: int) -> dict[int, float]:
        """The likeliest minimal sets of nodes, and of domains from `level` inwards, that hold all the sites."""
        branches: dict[int, list[Site]] = {}
        for node, down in sites:
            if node == LOAD_BALANCER:
                return {}
            chain = self._domains[node]
            branches.setdefault(chain[level] if level < len(chain) else node, []).append((node, down))
        cuts = {0: 1.0}
        for vertex, inside in branches.items():
            options = (
                {self._flag(vertex): inside[0][1]}
                if vertex == inside[0][0]
                else {self._flag(vertex): self._network.own_down[vertex], **self._cuts(tuple(inside), level + 1)}
            )
            cuts = {a | b: p * q for a, p in cuts.items() for b, q in options.items() if q}
            self._work.spend(3 + len(cuts))
            if len(cuts) > _MOST_CUTS:
                cuts = dict(sorted(cuts.items(), key=lambda item: -item[1])[:_MOST_CUTS])
        return cuts

    def _way_of(self, c: int, a: int, b: int) -> _Way | None:
        route = self._router.route(c, a, b, False)
        self._work.spend(10 + 8 * sum(len(path.links) for path in route))
        if not route:
            return None
        ends, fatal, paths = self._needs(a) | self._needs(b), -1, []
        for path in route:
            mask = sum(self._flag(~e) for e in path.links if self._network.link_down[e])
            for vertex in path.interior:
                mask |= self._needs(vertex)
            paths.append(mask & ~ends)
            fatal &= paths[-1]
        return _Way(fatal, math.prod(self._mass(mask & ~fatal) for mask in paths))

    def _needs_of(self, vertex: int) -> int:
        return 0 if vertex == LOAD_BALANCER else sum(map(self._flag, (vertex, *self._domains[vertex])))

    def _mass_of(self, mask: int) -> float:
        return min(1.0, sum([self._down[bit] for bit in bits(mask)]))

    def _flag(self, part: int) -> int:
        """A bit for a vertex or, as ~link, for a link."""
        if part not in self._flags:
            self._flags[part] = 1 << len(self._down)
            self._down.append(self._network.own_down[part] if part >= 0 else self._network.link_down[~part])
        return self._flags[part]


def unavoidable(network: Network, service: Service, candidates: Sequence[int]) -> float:
    """What no placement escapes: the entry being down, or a domain that holds every candidate node."""
    domains, own = network.topology.domains, network.own_down
    entries = [] if service.entry_nodes == (LOAD_BALANCER,) else service.entry_nodes
    fatal = set.intersection(*map(set, {domains[node] for node in candidates} or [()]))
    if entries:
        fatal |= set.intersection(*({node, *domains[node]} for node in entries))
    return math.fsum(own[vertex] for vertex in fatal)
