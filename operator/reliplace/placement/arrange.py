"""From a set of nodes for each microservice to a reserved placement, by choosing the primaries."""

from collections import Counter

from reliplace.model.choice import choose
from reliplace.model.network import Network
from reliplace.model.placement import Keep, Pair, Placement
from reliplace.model.service import ENTRY, Service
from reliplace.placement.draft import realise
from reliplace.placement.routing import Router


def arrange(network: Network, service: Service, layout: Keep, keep: Keep = ()) -> Placement | None:
    """Reserve the layout with primaries that all reach each other, or nothing if it breaks a constraint.

    A kept primary stays one if it can. Other primaries gather in one domain, so that traffic rarely leaves it.
    """
    domains = network.topology.domains
    share = Counter(domains[node] for nodes in layout for node in set(nodes))
    kept = keep or [()] * len(layout)
    hosts = [
        [
            *first,
            *sorted(
                (Counter(nodes) - Counter(first)).elements(),
                key=lambda v: (-share[domains[v]], domains[v], network.down[v], v),
            ),
        ]
        for nodes, first in zip(layout, kept, strict=True)
    ]
    if placement := realise(network, service, hosts, keep):
        return placement

    router, ends = Router(network, service), [*hosts, list(service.entry_nodes)]

    def works(pair: Pair) -> bool:
        call = service.calls[pair[0]]
        return bool(router.route(pair[0], ends[call.caller][pair[1]], ends[call.callee][pair[2]], False))

    inner = [c for c, call in enumerate(service.calls) if call.caller != ENTRY]
    chosen = choose(service, inner, {m: range(len(nodes)) for m, nodes in enumerate(hosts)}, works)
    if chosen is None or not any(chosen.values()):
        return None
    for m, position in chosen.items():
        hosts[m].insert(0, hosts[m].pop(position))
    return realise(network, service, hosts, keep)
