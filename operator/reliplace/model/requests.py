"""Where requests go: each call picks an endpoint as kube-proxy does, on a new connection, and nothing is retried."""

from collections.abc import Collection, Mapping, Sequence
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from reliplace.model.service import ENTRY, LOAD_BALANCER, Balancing, Locality, Service
from reliplace.model.topology import Topology

MOST_LOAD = 1.5
"""Locality is left off where it would give an instance more than this many times an even share."""

Hosts = Sequence[tuple[int, ...]]
"""As `Placement.hosts`, with the entry last. In Standby, the instance that serves is first."""
Table = NDArray[np.float64]


class Load(NamedTuple):
    localities: list[Locality]
    """For each microservice, the one that holds."""
    busiest: list[float]
    """Its busiest instance's requests, over an even share."""
    refused: dict[int, float]
    """The microservices whose locality is left off, with what `busiest` would have been."""


class _Walk(NamedTuple):
    order: list[int]
    """What the entry reaches, callers first."""
    closing: set[int]
    """Calls that close a cycle. Such a call is made, and goes no further."""


def _walk(service: Service, through_optional: bool) -> _Walk:
    done: list[int] = []
    closing: set[int] = set()

    def visit(path: list[int]) -> None:
        for c in service.calls_from[path[-1]]:
            call = service.calls[c]
            if through_optional or not call.optional:
                if call.callee in path:
                    closing.add(c)
                elif call.callee not in done:
                    visit([*path, call.callee])
        done.append(path[-1])

    visit([ENTRY])
    return _Walk(done[::-1], closing)


class Requests:
    def __init__(self, topology: Topology, service: Service, balancing: Sequence[Balancing] = ()) -> None:
        """`balancing` takes the place of the service's."""
        self.service = service
        self.balancing = balancing or service.balancing or [Balancing()] * len(service.microservices)
        self._zones = service.zones_on(topology)
        self._required, self._all = _walk(service, False), _walk(service, True)
        self._tiers = cache(self._tiers_of)
        self._picks = cache(self._picks_of)

    @cached_property
    def needed(self) -> Table:
        """The share of all requests that depend on each microservice, then on each external, and last on the entry."""
        service, count = self.service, len(self.service.microservices)
        itself = np.eye(count + len(service.externals) + 1)
        misses = 1 - itself
        for e, external in enumerate(service.externals):
            for call in service.required_calls_to(external):
                misses[call.caller, count + e] *= 1 - call.share
        for m in reversed(self._required.order):
            for c in service.calls_from[m]:
                if not (call := service.calls[c]).optional:
                    reaches = itself[call.callee] if c in self._required.closing else 1 - misses[call.callee]
                    misses[m] *= 1 - call.share * reaches
        needed: Table = 1 - misses[ENTRY]
        return needed

    def load(self, hosts: Hosts) -> Load:
        """Optional calls count too. Callers are settled first, since an uneven caller makes its callees uneven."""
        refused: dict[int, float] = {}
        while True:
            found, count = self._load(hosts, refused), len(refused)
            # Only what a closing call adds can have been missed.
            refused |= {m: found.busiest[m] for m in self._all.order[1:] if self._floods(m, found.busiest[m], refused)}
            if len(refused) == count:
                return found

    def _floods(self, m: int, busiest: float, refused: Collection[int]) -> bool:
        own = self.balancing[m]
        return busiest > MOST_LOAD + 1e-9 and m not in refused and own.otherwise not in (None, own.locality)

    def _load(self, hosts: Hosts, refused: dict[int, float]) -> Load:
        service, calls = self.service, self.service.calls
        serving = [nodes[:1] if service.is_standby(m) else nodes for m, nodes in enumerate(hosts[:ENTRY])]
        serving.append(hosts[ENTRY])
        localities = [(m in refused and each.otherwise) or each.locality for m, each in enumerate(self.balancing)]
        flows = {ENTRY: np.ones(len(hosts[ENTRY])) / max(1, len(hosts[ENTRY]))}

        def inflow(m: int, closing: bool) -> Table:
            total = np.zeros(len(serving[m]))
            for c in service.calls_into[m]:
                if (caller := calls[c].caller) in flows and (c in self._all.closing) == closing:
                    total += calls[c].share * flows[caller] @ self._picks(serving[caller], serving[m], localities[m])
            return total

        for m in self._all.order[1:]:
            flows[m] = inflow(m, False)
            if self._floods(m, busiest := _busiest(flows[m]), refused):
                refused[m], localities[m] = busiest, self.balancing[m].otherwise or "Any"
                flows[m] = inflow(m, False)
        ratios = [_busiest(flows[m] + inflow(m, True)) if m in flows else 1.0 for m in range(len(localities))]
        return Load(localities, ratios, refused)

    def failing(
        self,
        hosts: Hosts,
        localities: Sequence[Locality],
        alive: Sequence[Table],
        noticed: Sequence[Table],
        whole: Mapping[int, Table],
    ) -> tuple[Table, NDArray[np.bool_]]:
        """For several cases at once, the share of requests that fail, and whether the service is down.

        The last axis of every table is the case. `alive` is by microservice and instance. `noticed` says for each
        microservice whether traffic has left its dead. `whole` says for some calls which pairs still have a path.
        """
        service, walk = self.service, self._required
        short = np.zeros(len(noticed[ENTRY]), dtype=np.bool_)
        chosen, answers, succeeds = {}, {}, dict[int, Table]()
        for m in walk.order:
            enough = alive[m].sum(axis=0) >= (1 if m == ENTRY else service.microservices[m].min_available)
            short |= ~enough
            answers[m], chosen[m] = alive[m] * enough, np.maximum(alive[m], 1 - noticed[m])
            if service.is_standby(m):
                chosen[m] = chosen[m] * (chosen[m].cumsum(axis=0) == 1)
        for m in reversed(walk.order):
            own = answers[m]
            for c in service.calls_from[m]:
                if not (call := service.calls[c]).optional:
                    to = call.callee
                    good = chosen[to] * (answers[to] if c in walk.closing else succeeds[to])
                    if c in whole:
                        short |= ~(alive[m][:, None] * whole[c] * alive[to]).any(axis=(0, 1))
                    works: Table | float = 0.0
                    for tier in self._tiers(hosts[m], hosts[to], localities[to]):
                        count = tier @ chosen[to]
                        total = (tier[:, :, None] * whole[c] * good).sum(axis=1) if c in whole else tier @ good
                        works = np.where(count > 0, total / np.maximum(count, 1), works)
                    own = own * (1 - call.share + call.share * works)
            succeeds[m] = own
        return 1 - (succeeds[ENTRY] * chosen[ENTRY]).sum(axis=0) / np.maximum(chosen[ENTRY].sum(axis=0), 1), short

    def _tiers_of(self, callers: tuple[int, ...], callees: tuple[int, ...], locality: Locality) -> list[Table]:
        """Who may pick whom, the most preferred last. kube-proxy ignores zones unless every endpoint has one."""
        everyone = np.ones((1, len(callees)))
        if locality == "Any" or callers == (LOAD_BALANCER,):
            return [everyone]
        a, b = np.array(callers, dtype=np.int64), np.array(callees, dtype=np.int64)
        node, zone = (a[:, None] == b) * 1.0, (self._zones[a][:, None] == self._zones[b]) * 1.0
        wider = [everyone, zone] if (self._zones[b] >= 0).all() else [everyone]
        return {"Zone": wider, "Node": [*wider, node], "Local": [node]}[locality]

    def _picks_of(self, callers: tuple[int, ...], callees: tuple[int, ...], locality: Locality) -> Table:
        picks = np.zeros((len(callers), len(callees)))
        for tier in self._tiers(callers, callees, locality):
            count = tier.sum(axis=1, keepdims=True)
            picks = np.where(count > 0, tier / np.maximum(count, 1), picks)
        return picks


def _busiest(flow: Table) -> float:
    loads = flow.tolist()
    return float(max(loads) * len(loads) / total) if (total := sum(loads)) else 1.0
