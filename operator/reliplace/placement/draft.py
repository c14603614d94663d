"""A placement under construction. Every algorithm builds through it, so all keep the same constraints."""

from collections import Counter
from collections.abc import Iterator, Sequence
from types import TracebackType
from typing import Self

import numpy as np
from numpy.typing import NDArray

from reliplace.model import ENTRY, Network, Service
from reliplace.model.placement import Keep, Pair, Placement
from reliplace.model.rules import is_kept, open_to
from reliplace.placement.routing import Router


class UnplaceableError(Exception):
    """No node can take a microservice. The network is as it was before the attempt."""

    def __init__(self, microservice: str, constraints: str) -> None:
        super().__init__(f"cannot place microservice {microservice}: {constraints}")
        self.microservice = microservice


class Draft:
    """A transaction: leaving its `with` block without `commit` returns everything that it reserved."""

    def __init__(self, network: Network, service: Service, max_paths: int | None = None) -> None:
        if service.name in network.placements:
            raise ValueError(f"{service.name} is already placed")
        self.network = network
        self.service = service
        self.placement = Placement.empty(service)
        self.hosts = self.placement.hosts
        self.router = Router(network, service, max_paths)
        self._rules = service.all_rules
        self._committed = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: TracebackType | None) -> None:
        if not self._committed:
            self.network.release(self.commit())

    def commit(self) -> Placement:
        self._committed = True
        self.network.placements[self.service.name] = self.placement
        return self.placement

    def candidates(self, m: int) -> NDArray[np.bool_]:
        """The nodes with room for one more instance of `m`, routes aside."""
        fits = self.network.room_for(self.service.microservices[m])
        for rule in self._rules:
            if m in rule.members:
                fits &= open_to(rule, m, self.hosts)
        return fits

    def connections(self, m: int, node: int) -> Iterator[list[tuple[Pair, int, int]]]:
        """For each call whose other end is placed, the pairs that a new instance of `m` on `node` forms."""
        calls, hosts, position = self.service.calls, self.hosts, len(self.hosts[m])
        for c in self.service.calls_into[m]:
            if others := self._listed(c, hosts[calls[c].caller], position):
                yield [((c, i, position), other, node) for i, other in enumerate(others)]
        for c in self.service.calls_from[m]:
            if others := self._listed(c, hosts[calls[c].callee], position):
                yield [((c, position, j), node, other) for j, other in enumerate(others)]

    def _listed(self, c: int, others: list[int], position: int) -> list[int]:
        return others[: position == 0] if c in self.service.unlisted_calls else others

    def add(self, m: int, node: int) -> bool:
        """Put an instance on one of `candidates(m)` and route its calls, or change nothing and say no.

        A primary must reach the primary at the other end of each call, a backup any instance there.
        """
        placement, network, router = self.placement, self.network, self.router
        connections = list(self.connections(m, node))
        is_primary = not self.hosts[m]
        self.put(m, node)
        for pairs in connections:
            routed = False
            for pair, a, b in pairs:
                if route := router.route(pair[0], a, b, placement.standby_end(pair) is not None):
                    routed = True
                    placement.routes[pair] = route
                    if a != b:
                        network.book(placement, pair, route)
                        router.rebooked(route)
                elif is_primary and not routed and self.service.calls[pair[0]].caller != ENTRY:
                    break
            if not routed:
                self.remove_last(m)
                return False
        return True

    def put(self, m: int, node: int) -> None:
        """Put an instance on a node with no checks and no routes."""
        microservice = self.service.microservices[m]
        self.hosts[m].append(node)
        self.network.charge(node, microservice.cpu, microservice.resources)

    def try_add(self, m: int, node: int) -> bool:
        return bool(self.candidates(m)[node]) and self.add(m, node)

    def add_first(self, m: int, ranked: Sequence[int]) -> bool:
        """Add an instance on the first of the ranked candidates from which its calls can be routed."""
        return any(self.add(m, node) for node in ranked)

    def remove_last(self, m: int) -> None:
        node = self.hosts[m].pop()
        for pairs in self.connections(m, node):
            for pair, _, _ in pairs:
                if route := self.placement.routes.pop(pair, None):
                    self.network.book(self.placement, pair, route, -1)
                    self.router.rebooked(route)
        microservice = self.service.microservices[m]
        self.network.charge(node, microservice.cpu, microservice.resources, -1)

    def failure(self, m: int) -> UnplaceableError:
        """Why no node takes `m` now, with the number of nodes that each constraint rules out."""
        network, microservice = self.network, self.service.microservices[m]
        topology = network.topology
        reasons = Counter(microservice.refusals)
        left = topology.is_node if microservice.allowed is None else microservice.allowed
        checks = {"not enough cpu": topology.cpu - network.cpu_used >= microservice.cpu} if microservice.cpu else {}
        checks |= {f"not enough {r}": network.free(r) >= n for r, n in microservice.resources.items() if n}
        for rule in (rule for rule in self._rules if m in rule.members):
            checks[rule.reason] = checks.get(rule.reason, left) & open_to(rule, m, self.hosts)
        for reason, passes in checks.items():
            reasons[reason] += int(np.count_nonzero(left & ~passes))
            left = left & passes
        reasons.update(self._blocked_call(m, node) for node in np.flatnonzero(left).tolist())
        counts = [f"{reason} ({n} node{'s' * (n > 1)})" for reason, n in reasons.most_common() if n]
        return UnplaceableError(microservice.name, ", ".join(counts) or "the cluster has no nodes")

    def _blocked_call(self, m: int, node: int) -> str:
        for pairs in self.connections(m, node):
            if not any(self.router.route(pair[0], a, b, False) for pair, a, b in pairs):
                (c, _, _), a, b = pairs[0]
                call, name_of = self.service.calls[c], self.service.name_of
                return f"{self.router.obstacle(c, a, b)} for {name_of(call.caller)} -> {name_of(call.callee)}"
        return "not enough bandwidth for all of its calls together"


def lay_out(draft: Draft, layout: Keep, keep: Keep = ()) -> int:
    """Add the instances of a layout, primaries first. Returns how many did not fit or had no route.

    Instances that are also in `keep` already run, so they need routes but are not asked whether they fit. The
    service's rules are left to the caller, since a layout may keep one that a part of it does not.
    """
    waiting = [list(nodes) for nodes in layout]
    running = Counter((m, node) for m, nodes in enumerate(keep) for node in nodes)
    refused = 0
    while any(waiting):
        for m in draft.service.order:
            while waiting[m]:
                node = waiting[m].pop(0)
                running[m, node] -= 1
                fits = running[m, node] >= 0 or draft.network.room_for(draft.service.microservices[m])[node]
                if fits and draft.add(m, node):
                    break
                refused += 1
    return refused


def realise(network: Network, service: Service, layout: Keep, keep: Keep = ()) -> Placement | None:
    """Reserve exactly this layout, or nothing if it breaks a constraint."""
    if not all(is_kept(rule, layout, keep) for rule in service.all_rules):
        return None
    with Draft(network, service) as draft:
        return None if lay_out(draft, layout, keep) else draft.commit()
