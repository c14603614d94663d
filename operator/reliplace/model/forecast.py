"""How many requests fail. Traffic goes on to a dead instance until someone notices, and one dead callee fails the
whole request, so this is far more than the share of time for which the service is down."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from reliplace.model.network import Network
from reliplace.model.requests import Hosts, Load, Requests
from reliplace.model.service import ENTRY, LOAD_BALANCER, Balancing, Locality, Service
from reliplace.model.topology import any_of


class Exposure(NamedTuple):
    """What the death of one node or domain costs."""

    vertex: int
    requests_hit: float
    seconds_lost: float


@dataclass(frozen=True)
class Forecast:
    failed_share: float
    detection: float
    """The longest among the required microservices."""
    exposures: list[Exposure]
    load: Load


class Forecaster:
    """For any layout of one service. Single failures are followed request by request. Whatever else takes the service
    down counts as failing every request."""

    def __init__(self, network: Network, service: Service, balancing: Sequence[Balancing] = ()) -> None:
        self._network, self._service = network, service
        self.requests = Requests(network.topology, service, balancing)
        times = [each.detection for each in self.requests.balancing]
        self._detection = max((times[m] for m in service.required - {ENTRY}), default=max(times))
        self._times = [*times, self._detection]
        self._phases = sorted({0.0, *self._times})
        self._guarded = any(each.otherwise not in (None, each.locality) for each in self.requests.balancing)
        self._cut_by = cache(self._cut_by_of)

    def forecast(self, hosts: Hosts, down: float) -> Forecast:
        """`down` is the probability of being down. The layout's load must be on the network."""
        hosts = [tuple(v for v in nodes if v == LOAD_BALANCER or self._network.own_down[v] < 1) for nodes in hosts]
        load = self.requests.load(hosts)
        failed_share, exposures = self._failures(hosts, load.localities, down, {})
        return Forecast(failed_share, self._detection, exposures, load)

    def failed_share(self, hosts: Hosts, down: float, own_down: Mapping[int, float]) -> float:
        """For a search, whose load is not on the network: `own_down` has what it would make of the nodes."""
        given = [each.locality for each in self.requests.balancing]
        return self._failures(hosts, self.requests.load(hosts).localities if self._guarded else given, down, own_down)[
            0
        ]

    def _failures(
        self, hosts: Hosts, localities: Sequence[Locality], down: float, own_down: Mapping[int, float]
    ) -> tuple[float, list[Exposure]]:
        network, topology = self._network, self._network.topology
        used = sorted({v for nodes in hosts for v in nodes})
        holders = sorted({u for v in used if v != LOAD_BALANCER for u in (v, *topology.domains[v])})
        cuts = {} if topology.is_domain_tree else self._cuts(hosts)
        on_paths = {part for pairs in cuts.values() for parts in pairs.values() for part in parts or ()}
        # Case 0 has nothing dead. A link e is the part ~e.
        parts = [*holders, *sorted(on_paths.difference(holders))]
        case, phases = {part: i for i, part in enumerate(parts, start=1)}, len(self._phases)

        lives = np.ones((len(used), phases, len(parts) + 1))
        for i, v in enumerate(used):
            for u in () if v == LOAD_BALANCER else (v, *topology.domains[v]):
                lives[i, :, case[u]] = 0
        row, flat = {v: i for i, v in enumerate(used)}, lives.reshape(len(used), phases * (len(parts) + 1))
        whole = {}
        for c, pairs in cuts.items():
            call = self._service.calls[c]
            table = np.ones((len(hosts[call.caller]), len(hosts[call.callee]), len(parts) + 1))
            for (i, j), cut in pairs.items():
                table[i, j, slice(None) if cut is None else [case[part] for part in cut]] = 0
            whole[c] = np.tile(table, phases)
        noticed = np.repeat(np.array(self._times)[:, None] <= np.array(self._phases), len(parts) + 1, axis=1) * 1.0
        alive = [flat[[row[v] for v in nodes]] for nodes in hosts]
        failing, short = self.requests.failing(hosts, localities, alive, list(noticed), whole)
        failing = failing.reshape(phases, -1).clip(0, 1)

        repair = np.array([topology.vertices[part].repair_time if part >= 0 else 1.0 for part in parts])
        spans = np.array(
            [(np.minimum(repair, end) - start).clip(0) for start, end in pairwise([*self._phases, np.inf])]
        )
        lost = (spans * (failing[:, 1:] - failing[:, :1]).clip(0)).sum(axis=0)
        q = np.array([own_down.get(p, network.own_down[p]) if p >= 0 else network.link_down[~p] for p in parts])
        is_fatal = short[: len(parts) + 1] | (failing[-1] > 1 - 1e-9)
        software = self._software(hosts)
        fatal = any_of([float(is_fatal[0]), *q[is_fatal[1:]].tolist(), *(p for p, _ in software)])
        together = max(0.0, down - fatal) / (1 - fatal) if fatal < 1 else 0.0
        terms = [failing.item(0), *(q * lost / repair).tolist(), *(p * share for p, share in software), together]
        return any_of(terms), list(map(Exposure, holders, failing[0, 1:].tolist(), lost.tolist()))

    def _software(self, hosts: Hosts) -> list[tuple[float, float]]:
        """Instances, calls and externals that nothing can stand in for: each one's chance of being down, and the
        share of requests that need it. Traffic is taken to leave any other at once."""
        service, needed, found = self._service, self.requests.needed.tolist(), []
        for m, each in enumerate(service.microservices):
            if m in service.required and len(hosts[m]) == each.min_available:
                found += [(1 - each.reliability, needed[m])] * len(hosts[m])
        made = [service.calls[c] for c in service.required_calls if len(hosts[service.calls[c].callee]) == 1]
        for e, external in enumerate(service.externals, start=len(service.microservices)):
            if calls := service.required_calls_to(external):
                found.append((1 - external.reliability, needed[e]))
                made += calls
        return found + [(1 - c.reliability, needed[c.caller] * c.share) for c in made if len(hosts[c.caller]) == 1]

    def _cuts(self, hosts: Hosts) -> dict[int, dict[tuple[int, int], frozenset[int] | None]]:
        """For each pair of each call, the parts that lie on all of its paths. None if it has no path."""
        service, cuts = self._service, {}
        for c in set(service.required_calls) - service.unlisted_calls:
            callers, callees = hosts[service.calls[c].caller], hosts[service.calls[c].callee]
            pairs = {(i, j): self._cut_by(a, b) for i, a in enumerate(callers) for j, b in enumerate(callees)}
            if pairs := {pair: parts for pair, parts in pairs.items() if parts is None or parts}:
                cuts[c] = pairs
        return cuts

    def _cut_by_of(self, a: int, b: int) -> frozenset[int] | None:
        if a in (b, LOAD_BALANCER):
            return frozenset()
        network, domains = self._network, self._network.topology.domains
        each = [
            {*(u for v in path.interior for u in (v, *domains[v]) if network.own_down[u])}
            | {~e for e in path.links if network.link_down[e]}
            for path in network.paths(a, b, network.topology.max_paths)
        ]
        return frozenset(set.intersection(*each) - {*domains[a], *domains[b]}) if each else None
