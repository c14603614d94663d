"""A yardstick: the most reliable placement there is, by trying every layout. For a handful of nodes only."""

import math
from collections import Counter
from collections.abc import Iterator
from itertools import combinations_with_replacement

from reliplace.model import Network
from reliplace.model.bounds.solver import QUICK
from reliplace.model.exact import assess
from reliplace.model.placement import Layout, Placement
from reliplace.model.service import LOAD_BALANCER, Service
from reliplace.model.topology import any_of
from reliplace.placement.arrange import arrangements
from reliplace.placement.draft import UnplaceableError

MOST_LAYOUTS = 2_000_000


def exhaustive_optimum(network: Network, service: Service) -> Placement:
    """Reserve the placement with the least exact downtime, over every choice of backups, nodes and primaries.

    Routes are chosen as the other algorithms choose them. It shares nothing with refinement's search.
    """
    bounded = []
    for layout in _layouts(network, service):
        bounded.append((_at_least(network, service, layout), sum(map(len, layout)), layout))
        if len(bounded) > MOST_LAYOUTS:
            raise ValueError(f"more than {MOST_LAYOUTS:,} layouts to try")
    best, least = None, math.inf
    for bound, _, layout in sorted(bounded):
        if bound >= least:
            break
        for placement in arrangements(network, service, layout):
            network.reserve(placement)
            if assess(network, placement, effort=QUICK).lower < least:
                down = assess(network, placement).down
                if down < least:
                    best, least = placement, down
            network.release(placement)
    if best is None:
        raise UnplaceableError(service.name_of(service.order[0]), "no layout keeps every constraint")
    network.reserve(best)
    return best


def _layouts(network: Network, service: Service, start: Layout = (), spent: int = 0) -> Iterator[Layout]:
    if len(start) == len(service.microservices):
        yield start
        return
    microservice = service.microservices[len(start)]
    nodes = network.room_for(microservice).nonzero()[0].tolist()
    most_backups = service.backup_budget - spent if len(start) in service.required else 0
    for backups in range(1 if microservice.replicas else most_backups + 1):
        for chosen in combinations_with_replacement(nodes, microservice.due + backups):
            yield from _layouts(network, service, (*start, chosen), spent + backups)


def _at_least(network: Network, service: Service, layout: Layout) -> float:
    """A lower bound on the downtime, from failures that share no part with each other."""
    topology = network.topology
    cpu: Counter[int] = Counter()
    for microservice, nodes in zip(service.microservices, layout, strict=True):
        for node in nodes:
            cpu[node] += microservice.cpu
    if any(amount and network.cpu_used[node] + amount > topology.cpu[node] for node, amount in cpu.items()):
        return math.inf

    def down(v: int) -> float:
        return topology.down_at(v, network.cpu_used.item(v) + cpu[v])

    hosts = [*layout, service.entry_nodes]
    groups = {m: hosts[m] for m in service.required if LOAD_BALANCER not in hosts[m]}
    used = set().union(*(set.intersection(*({v, *topology.domains[v]} for v in nodes)) for nodes in groups.values()))
    events = [down(v) for v in used]
    for m, nodes in groups.items():
        software = 1 - service.microservices[m].reliability if m >= 0 else 0.0
        events.append(
            math.prod(any_of([software**n, 0.0 if v in used else down(v)]) for v, n in Counter(nodes).items())
        )
        used.update(nodes)
    return any_of(events) * (1 - 1e-12)
