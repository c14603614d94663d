"""Placing replicas: as evenly over zones and then nodes as they can be, and within that in cells.

A cell is one replica of each microservice, on as few nodes of one zone as is worth it. Cells are filled one after
another, so the work grows with the number of replicas and not with its square.
"""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray

from reliplace.model.network import Network
from reliplace.model.placement import Keep, Placement
from reliplace.model.service import ENTRY, Service
from reliplace.model.topology import Topology
from reliplace.placement.draft import Draft, realise
from reliplace.placement.reliance import harm_of_overload

Unevenness = tuple[int, int]

_NEXT_TO_NOTHING = 1e-15


def unevenness(service: Service, topology: Topology, m: int, nodes: Sequence[int]) -> Unevenness:
    """Sums of squares over zones and over nodes, of those of the instances that make the most even set of replicas."""
    zones, count = service.zones_on(topology), service.microservices[m].base_replicas
    if count == 1:
        return 1, 1
    squares = []
    for places in ([zones.item(node) for node in nodes], nodes):
        steps = sorted(2 * i + 1 for held in Counter(places).values() for i in range(held))
        squares.append(sum(steps[:count]))
    return squares[0], squares[1]


def fill_cells(draft: Draft, counts: Sequence[int], headroom: float = 0.0) -> None:
    """Bring each microservice up to its count, as far as they fit. `headroom` is a share of a node to leave free."""
    cells, service = _Cells(draft, headroom), draft.service
    waiting = list(service.order)
    for cell in range(max(counts)):
        members = [m for m in waiting if len(draft.hosts[m]) <= cell < counts[m]]
        for i, m in enumerate(members):
            if not cells.add(m, members[i:]):
                waiting.remove(m)


def evened(network: Network, service: Service, layout: Keep, movable: Collection[int]) -> Placement | None:
    """The layout, reserved, with as few replicas moved as make it more even. None if it cannot be more so."""
    zones, best = service.zones_on(network.topology), [list(nodes) for nodes in layout]
    trial = Draft(network.copy(), service)
    for m, node in ((m, node) for m, nodes in enumerate(layout) for node in nodes):
        trial.put(m, node)
    cells = _Cells(trial, 0.0)
    for m in movable:
        nodes, each, measure = (
            trial.hosts[m],
            service.microservices[m],
            partial(unevenness, service, network.topology, m),
        )
        while each.base_replicas > 1 and nodes:
            in_zone, on_node = Counter(zones[nodes].tolist()), Counter(nodes)
            crowding = [(in_zone[zones.item(v)], on_node[v], i) for i, v in enumerate(nodes)]
            before, worst = measure(nodes), nodes.pop(max(crowding)[2])
            target = next(cells.choices(m, [m]), worst)
            if measure([*nodes, target]) >= before:
                nodes.append(worst)
                break
            trial.put(m, target)
            best[m].remove(worst)
            best[m].append(target)
    staying = [list((Counter(old) & Counter(new)).elements()) for old, new in zip(layout, best, strict=True)]
    return None if best == [list(nodes) for nodes in layout] else realise(network, service, best, staying)


class _Cells:
    def __init__(self, draft: Draft, headroom: float) -> None:
        self._draft = draft
        self._network = network = draft.network
        self._microservices = draft.service.microservices
        self._headroom = headroom
        topology = network.topology
        self._zone = draft.service.zones_on(topology) + 1
        self._harm = np.zeros(len(topology.names))
        harm = harm_of_overload(network)
        self._harm[list(harm)] = list(harm.values())
        self._lifeline = 0.0 if topology.is_domain_tree else network.lifelines()
        self._island = np.array([topology.island[v] for v in range(len(topology.names))])
        self._capacity = {"cpu": topology.cpu}
        for resource in {resource for each in self._microservices for resource in each.resources}:
            self._capacity[resource] = topology.capacity(resource)
        self._guests, self._most_on_node = np.zeros((2, len(topology.names)), dtype=np.int64)
        self._most_in_zone = np.zeros(self._zone.max(initial=0) + 1, dtype=np.int64)
        for m, nodes in enumerate(draft.hosts[:ENTRY]):
            np.add.at(self._guests, nodes, 1)
            self._note(m)

    def add(self, m: int, rest: Sequence[int]) -> bool:
        for node in self.choices(m, rest):
            if self._draft.add(m, node):
                self._guests[node] += 1
                self._note(m)
                return True
        return False

    def choices(self, m: int, rest: Sequence[int]) -> Iterator[int]:
        """Best first. `rest` is what the cell still has to take, `m` included."""
        hosts, microservice = self._draft.hosts[m], self._microservices[m]
        fits = self._draft.candidates(m)
        if hosts and self._draft.service.unlisted_calls:  # Those have no routes to say so.
            fits &= self._island == self._island[hosts[0]]
        on_node, in_zone = self._counts(m)
        in_zone, joins_zone = in_zone[self._zone], (self._most_in_zone > in_zone)[self._zone]
        joins_node = (self._most_on_node > on_node) & (self._room([m]) >= 1)

        # What each node would add to the chance that a part of this cell is down.
        topology, used = self._network.topology, self._network.cpu_used
        was_hot, hot = used > topology.low_load_limit, used + microservice.cpu > topology.low_load_limit
        heating = (topology.high_load_down - topology.low_load_down + self._harm) * (hot & ~was_hot)
        share, cpu = np.clip(self._room(rest), 1e-9, 1), max(1, sum(self._microservices[i].cpu for i in rest))
        cool_share = np.clip((topology.low_load_limit - used) / cpu, 1e-9, share)
        opening = np.minimum(
            np.where(hot, np.inf, (topology.low_load_down + self._lifeline + _NEXT_TO_NOTHING) / cool_share),
            (topology.high_load_down + self._lifeline + self._harm * ~was_hot + _NEXT_TO_NOTHING) / share,
        )
        cost = np.where(joins_node, heating, opening) + ~joins_zone * (topology.domain_down + _NEXT_TO_NOTHING)
        keys = (in_zone, on_node, cost, np.where(joins_node, -self._guests, self._guests))
        while (left := fits.nonzero()[0]).size:
            for key in keys:
                values = key[left]
                left = left[values <= values.min() + abs(values.min()) * 1e-9]
            yield (node := int(left[0]))
            fits[node] = False

    def _room(self, members: Sequence[int]) -> NDArray[np.float64]:
        """How many times each node holds these microservices, short of its headroom."""
        network, wanted = self._network, Counter[str]()
        for each in (self._microservices[i] for i in members):
            wanted.update(each.resources, cpu=each.cpu)
        room = np.full(len(self._zone), np.inf)
        for resource, amount in wanted.items():
            if amount:
                capacity = self._capacity[resource]
                free = capacity - network.cpu_used if resource == "cpu" else network.free(resource)
                room = np.minimum(room, (free - self._headroom * capacity) / amount)
        return room

    def _counts(self, m: int) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        nodes = np.array(self._draft.hosts[m], dtype=np.int64)
        return np.bincount(nodes, minlength=len(self._zone)), np.bincount(
            self._zone[nodes], minlength=len(self._most_in_zone)
        )

    def _note(self, m: int) -> None:
        on_node, in_zone = self._counts(m)
        np.maximum(self._most_on_node, on_node, out=self._most_on_node)
        np.maximum(self._most_in_zone, in_zone, out=self._most_in_zone)
