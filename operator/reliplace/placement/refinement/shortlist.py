"""The few nodes that are worth trying, so that a search costs about the same on 5,000 nodes as on 50."""

from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from functools import cache
from itertools import chain, islice, zip_longest

import numpy as np
from numpy.typing import NDArray

from reliplace.model import Microservice
from reliplace.placement.refinement.scoring import Scorer

_EVERY_NODE = 12
"""With no more candidates than this, all are tried."""
_MOST_DOMAINS = 6
_FRESH = 6
_NEAR = 6
_NEIGHBOURHOOD = 60


class Shortlist:
    def __init__(self, scorer: Scorer) -> None:
        self._scorer = scorer
        network, service = scorer.network, scorer.service
        self._topology = topology = network.topology
        self._harm = np.zeros(len(topology.names))
        self._harm[list(scorer.harm)] = list(scorer.harm.values())
        self._kinds: dict[bytes, list[Microservice]] = {}
        """Microservices that may run on the same nodes."""
        for each in service.microservices:
            self._kinds.setdefault(b"" if each.allowed is None else each.allowed.tobytes(), []).append(each)
        self._fits = [np.any([network.room_for(each) for each in kind], axis=0) for kind in self._kinds.values()]
        self.candidates: list[int] = np.any(self._fits, axis=0).nonzero()[0].tolist()
        self._resources = sorted({resource for each in service.microservices for resource in each.resources})
        self._depth = sum(each.due for each in service.microservices) + service.backup_budget + 1
        self._single = network.down_with(max(each.cpu for each in service.microservices))
        self.rankings = [
            self._by_domain(keys, fits)
            for kind, fits in zip(self._kinds.values(), self._fits, strict=True)
            for keys in self._merits(kind)
        ]
        """Each is some domains, best first and far apart, as lists of their best nodes."""
        self._signature = cache(self._signature_of)
        self._near = cache(self._near_of)

    def fresh(self, used: Collection[int]) -> list[int]:
        """Unused nodes to try next to the used ones. Of nodes that are interchangeable, only one."""
        entries = [node for node in self._scorer.service.entry_nodes if node >= 0]
        if len(self.candidates) <= _EVERY_NODE:
            return self._distinct([*entries, *self.candidates], used)
        best: list[int] = []
        for ranking in self.rankings:
            each = max(1, _FRESH // 2 // len(ranking)) if ranking else 0
            for nodes in ranking:
                best += self._distinct(islice((node for node in nodes if node not in used), 2 * each), used)[:each]
        nearby = chain.from_iterable(zip_longest(*map(self._near, [*entries, *used])))
        near = self._distinct((node for node in nearby if node is not None), used)[:_NEAR]
        return self._distinct([*entries, *best, *near], used)

    def _distinct(self, nodes: Iterable[int], used: Collection[int]) -> list[int]:
        first: dict[object, int] = {}
        for node in nodes:
            if node not in used:
                first.setdefault(self._signature(node), node)
        return list(first.values())

    def _signature_of(self, node: int) -> object:
        network, topology, service = self._scorer.network, self._topology, self._scorer.service
        if node in service.entry_nodes:
            return node
        numbers = (
            topology.cpu,
            network.cpu_used,
            topology.low_load_limit,
            topology.low_load_down,
            topology.high_load_down,
        )
        tables = [*numbers, self._harm, *map(network.free, self._resources), *self._fits]
        return topology.twin_class[node], *(table.item(node) for table in tables)

    def _near_of(self, start: int) -> list[int]:
        """Candidates a few hops away, where links are declared: reliable and well connected ones first."""
        between, hops = self._topology.link_between, {start: 0}
        queue = [start]
        for vertex in queue:
            if len(hops) > _NEIGHBOURHOOD or hops[vertex] == 3:
                break
            if vertex == start or len(between[vertex]) <= _NEIGHBOURHOOD:
                for peer in between[vertex].keys() - hops.keys():
                    hops[peer] = hops[vertex] + 1
                    queue.append(peer)
        found = [v for v in hops if v != start and any(fits[v] for fits in self._fits)]
        limit = self._topology.max_paths
        return sorted(found, key=lambda v: (self._single.item(v) * hops[v], -min(len(between[v]), limit), v))[:_NEAR]

    def _merits(self, kind: Sequence[Microservice]) -> list[list[NDArray[np.float64]]]:
        """Sort keys, least significant first: for holding a whole copy cheaply, and for holding one instance."""
        network, topology = self._scorer.network, self._topology
        cpu = max(1, sum(each.cpu for each in kind))
        share = (topology.cpu - network.cpu_used) / cpu
        for resource in self._resources:
            if amount := sum(each.resources.get(resource, 0) for each in kind):
                share = np.minimum(share, network.free(resource) / amount)
        cool = np.minimum(share, (topology.low_load_limit - network.cpu_used) / cpu)
        # A node with one link is only as good as that link and what it leads to.
        exposure = topology.domain_down + network.lifelines()
        per_copy = np.minimum(
            (topology.low_load_down + exposure + 1e-12) / np.clip(cool, 1e-9, 1),
            (topology.high_load_down + exposure + self._harm + 1e-12) / np.clip(share, 1e-9, 1),
        )
        smallest = min(each.cpu for each in kind)
        overloads = network.cpu_used + smallest > topology.low_load_limit
        per_instance = network.down_with(smallest) + exposure - topology.domain_down + self._harm * overloads
        degree = -np.minimum([len(links) for links in topology.link_between], 2 * topology.max_paths).astype(float)
        return [[-cool, degree, per_copy], [-cool, degree, per_instance]]

    def _by_domain(self, keys: list[NDArray[np.float64]], fits: NDArray[np.bool_]) -> list[list[int]]:
        nodes, domains = fits.nonzero()[0], self._topology.domains
        groups: dict[tuple[int, ...], list[int]] = {}
        for node in nodes[np.lexsort([key[nodes] for key in keys])].tolist():
            groups.setdefault(domains[node], []).append(node)
        chosen: list[list[int]] = []
        uses: Counter[int] = Counter()
        while groups and len(chosen) < _MOST_DOMAINS:
            apart = min(groups, key=lambda chain: sum(uses[domain] for domain in chain))
            uses.update(apart)
            chosen.append(groups.pop(apart)[: self._depth])
        return chosen
