"""Layouts under search: whether a change fits on the nodes, and roughly what it would be worth."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, partial, reduce
from operator import or_

from reliplace.model import Network
from reliplace.model.placement import Keep, Layout
from reliplace.model.rules import is_kept
from reliplace.model.service import LOAD_BALANCER, Service
from reliplace.model.work import Work
from reliplace.placement.cells import unevenness
from reliplace.placement.refinement.terms import Sites, Terms
from reliplace.placement.reliance import harm_of_overload

Move = Mapping[int, tuple[int, ...]]
"""New nodes, sorted, for some microservices."""

BACKUP_PRICE = 1e-4
"""A backup is worth its pod if it cuts the downtime by this fraction."""
NEGLIGIBLE = 1e-13
"""Three microseconds a year. No backup is spent on less."""


@dataclass(slots=True)
class State:
    layout: Layout
    guests: dict[int, int]
    """What each used node holds: a count for each microservice, packed into one number."""
    sites: list[Sites]
    """As `Placement.hosts`, with the entry last."""
    software: list[float]
    calls: list[float]
    fatal: list[int]
    backups: int
    down: float
    harm: float
    """The downtime that it adds to other services."""
    cost: float


def cost_of(down: float, harm: float, backups: int, price: float = BACKUP_PRICE) -> float:
    return (down + harm + NEGLIGIBLE / BACKUP_PRICE) * (1 + price * backups)


class Scorer:
    """The network must not have the service on it. Instances in `pinned` cannot be moved or removed.

    Replicas must be at least as many, and as evenly spread, as in `spread_like`.
    """

    def __init__(self, network: Network, service: Service, pinned: Keep, work: Work, spread_like: Keep = ()) -> None:
        self.network = network
        self.service = service
        self.work = work
        self.harm = harm_of_overload(network)
        self._terms = Terms(network, service, work)
        self._pinned = {m: Counter(nodes) for m, nodes in enumerate(pinned) if nodes}
        self._rules, self._running = service.all_rules, pinned
        self._unevenness = cache(partial(unevenness, service, network.topology))
        self._spread = {
            m: (min(len(nodes), base), self._unevenness(m, tuple(nodes)))
            for m, nodes in enumerate(spread_like)
            if (base := service.microservices[m].base_replicas) > 1
        }
        self._required = sorted(service.required)
        self._has_quorums = any(each.min_available > 1 for each in service.microservices)
        self._width = (service.backup_budget + max(each.due for each in service.microservices)).bit_length()
        self._pinned_guests: Counter[int] = Counter()
        for m, nodes in enumerate(pinned):
            for node in nodes:
                self._pinned_guests[node] += self.unit(m)
        self.hosting = cache(self._hosting)
        self.microservices_in = cache(self._microservices_in)

    def unit(self, m: int) -> int:
        """One instance of `m`, as a value of `State.guests`."""
        return 1 << m * self._width

    def state(self, layout: Keep) -> State | None:
        """None if the layout does not fit."""
        service, count = self.service, len(self.service.microservices)
        entries = tuple((v, 0.0 if v == LOAD_BALANCER else self.network.own_down[v]) for v in service.entry_nodes)
        calls = len(service.calls)
        blank = State(
            ((),) * count, {}, [*[()] * count, entries], [0.0] * count, [0.0] * calls, [0] * calls, 0, 0, 0, 0
        )
        return self.after(blank, {m: tuple(sorted(nodes)) for m, nodes in enumerate(layout)})

    def after(self, state: State, move: Move) -> State | None:
        """The state that a move leads to, or None if it breaks a constraint that nodes alone can tell."""
        service, terms, hosting = self.service, self._terms, self.hosting
        self.work.spend(3 + len(move))
        backups, change = state.backups, dict[int, int]()
        for m, nodes in move.items():
            unit, replicas = 1 << m * self._width, service.microservices[m].replicas
            if replicas is None:
                base = service.microservices[m].base_replicas
                backups += max(len(nodes), base) - max(len(state.layout[m]), base)
            elif not len(state.layout[m]) <= len(nodes) <= replicas:
                return None
            if not nodes or (m in self._pinned and self._pinned[m] - Counter(nodes)):
                return None
            if m in self._spread and not self.is_spread(m, nodes):
                return None
            for node in state.layout[m]:
                change[node] = change.get(node, 0) - unit
            for node in nodes:
                change[node] = change.get(node, 0) + unit
        if backups > service.backup_budget:
            return None
        affected, guests = set(move), state.guests.copy()
        for node, difference in change.items():
            if difference:
                before = guests.get(node, 0)
                guests[node] = now = before + difference
                if (down := hosting(node, now)) is None:
                    return None
                if down != hosting(node, before):
                    affected.update(self.microservices_in(now))
                if not now:
                    del guests[node]
        layout = tuple([move.get(m, nodes) for m, nodes in enumerate(state.layout)])
        if self._rules and not all(is_kept(rule, layout, self._running) for rule in self._rules):
            return None

        sites, software, calls, fatal = (
            state.sites.copy(),
            state.software.copy(),
            state.calls.copy(),
            state.fatal.copy(),
        )
        touched: set[int] = set()
        for m in affected:
            sites[m] = tuple([(node, hosting(node, guests[node]) or 0.0) for node in layout[m]])
            software[m] = terms.software(m, sites[m])
            touched.update(service.calls_into[m], service.calls_from[m])
        if any(node in change for node in service.entry_nodes):
            sites[-1] = tuple([(node, hosting(node, guests.get(node, 0)) or 0.0) for node in service.entry_nodes])
            touched.update(service.calls_from[-1])
        for c in touched:
            call = service.calls[c]
            calls[c], fatal[c] = terms.call(c, sites[call.caller], sites[call.callee])
        self.work.spend(10 + 3 * len(affected) + len(touched) + len(sites) // 2)
        groups = frozenset(
            [each for m in self._required for each in terms.fatal_sets(m, sites[m])]
            if self._has_quorums
            else [sites[m] for m in self._required]
        )
        down = terms.infrastructure(groups, reduce(or_, fatal, 0)) + sum(software) + sum(calls)
        own = self.network.own_down
        harm = sum([self.harm[v] for v, held in guests.items() if v in self.harm and hosting(v, held) != own[v]])
        return State(layout, guests, sites, software, calls, fatal, backups, down, harm, cost_of(down, harm, backups))

    def is_spread(self, m: int, nodes: tuple[int, ...]) -> bool:
        count, most = self._spread.get(m, (0, None))
        return most is None or (len(nodes) >= count and self._unevenness(m, nodes) <= most)

    def _microservices_in(self, guests: int) -> dict[int, int]:
        counts = {}
        while guests:
            m = (guests.bit_length() - 1) // self._width
            counts[m] = guests >> m * self._width
            guests -= counts[m] << m * self._width
        return counts

    def _hosting(self, node: int, guests: int) -> float | None:
        """The node's own probability of failing with these guests, or None if they do not fit."""
        network, topology = self.network, self.network.topology
        cpu, resources = network.cpu_used.item(node), Counter[str]()
        pinned = self.microservices_in(self._pinned_guests[node])
        newcomers = []
        for m, count in self.microservices_in(guests).items():
            microservice = self.service.microservices[m]
            cpu += count * microservice.cpu
            for resource, amount in microservice.resources.items():
                resources[resource] += count * amount
            if count > pinned.get(m, 0):
                newcomers.append(microservice)
        self.work.spend(4 + 2 * len(newcomers))
        if not all(each.allows(node) for each in newcomers):
            return None
        if any(each.cpu for each in newcomers) and cpu > topology.cpu.item(node):
            return None
        for resource, amount in resources.items():
            if amount > network.free(resource).item(node) and any(each.resources.get(resource) for each in newcomers):
                return None
        return topology.down_at(node, cpu)
