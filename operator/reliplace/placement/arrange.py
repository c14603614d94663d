"""From a set of nodes for each microservice to placements, by choosing the primaries."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice, product

from reliplace.model import Network
from reliplace.model.choice import choose
from reliplace.model.placement import Keep, Pair, Placement
from reliplace.model.service import ENTRY, LOAD_BALANCER, Service
from reliplace.placement.draft import realise
from reliplace.placement.routing import Router


def arrangements(
    network: Network, service: Service, layout: Keep, keep: Keep = (), most: int | None = None
) -> Iterator[Placement]:
    """Feasible placements of a layout, unreserved, trying up to `most` choices of primaries.

    The choice matters only where bandwidth or deadlines cost some pair its best route, so they end with the first
    that has every such route. In the first, kept primaries stay, and the others gather in one domain.
    """
    hosts = _in_preferred_order(network, layout, keep or [()] * len(layout))
    for primaries in islice(_choices(network, service, hosts), most):
        ordered = [[first, *_without(nodes, [first])] for first, nodes in zip(primaries, hosts, strict=True)]
        if placement := realise(network, service, ordered, keep):
            network.release(placement)
            yield placement
            pairs = (each for c in range(len(service.calls)) for each in placement.pairs(c) if each[1] != LOAD_BALANCER)
            if all(
                placement.routes.get(pair, ()) == network.paths(a, b, network.topology.max_paths)
                for pair, a, b in pairs
            ):
                return


def _without(nodes: Sequence[int], taken: Sequence[int]) -> list[int]:
    return list((Counter(nodes) - Counter(taken)).elements())


def _in_preferred_order(network: Network, layout: Keep, keep: Keep) -> list[list[int]]:
    domains = network.topology.domains
    share = Counter(domains[node] for nodes in layout for node in set(nodes))
    ordered = []
    for nodes, kept in zip(layout, keep, strict=True):
        # Domains take turns, so that what a scale-down leaves is still spread.
        seen = Counter(domains[v] for v in kept)
        turns: list[tuple[int, int, int]] = []
        for v in sorted(_without(nodes, kept), key=lambda v: (-share[domains[v]], domains[v], network.down[v], v)):
            turns.append((seen[domains[v]], len(turns), v))
            seen[domains[v]] += 1
        ordered.append([*kept, *(v for _, _, v in sorted(turns))])
    return ordered


def _choices(network: Network, service: Service, hosts: list[list[int]]) -> Iterator[tuple[int, ...]]:
    """The preferred primaries; then some that all reach each other, if any do; then every other choice."""
    preferred = tuple(nodes[0] for nodes in hosts)
    yield preferred
    router = Router(network, service)

    def works(pair: Pair) -> bool:
        call = service.calls[pair[0]]
        return bool(router.route(pair[0], hosts[call.caller][pair[1]], hosts[call.callee][pair[2]], False))

    inner = [c for c, call in enumerate(service.calls) if call.caller != ENTRY]
    if chosen := choose(service, inner, {m: range(len(nodes)) for m, nodes in enumerate(hosts)}, works):
        connected = tuple(nodes[chosen[m]] for m, nodes in enumerate(hosts))
        if connected != preferred:
            yield connected
        yield from (each for each in product(*map(dict.fromkeys, hosts)) if each not in (preferred, connected))
