"""Structured layouts to search from.

Moving one instance at a time cannot repair a poor layout, because a node stops being critical only when every
microservice on it has a copy elsewhere. These start as whole copies of the call graph, in separate domains, with
the same microservices together in each copy: then few sets of nodes can take the service down.
"""

import random
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain

from reliplace.model.placement import Keep
from reliplace.placement.draft import UnplaceableError
from reliplace.placement.refinement.scoring import Scorer
from reliplace.placement.refinement.shortlist import Shortlist
from reliplace.placement.srp import srp

_MOST_COPIES = 4
"""More are added one at a time, if they are worth it."""
_PACKINGS = 40


def structured(scorer: Scorer, shortlist: Shortlist) -> Iterator[Keep]:
    service = scorer.service
    microservices = service.microservices
    weakest_first = sorted(service.order, key=lambda m: microservices[m].reliability)
    largest_first = sorted(service.order, key=lambda m: -microservices[m].cpu)
    for counts in dict.fromkeys(_counts(scorer, order) for order in (weakest_first, largest_first)):
        for offset in range(2):
            rankings = shortlist.rankings[offset::2]
            domains = [
                list(chain.from_iterable(r[i] for r in rankings if i < len(r))) for i in range(max(map(len, rankings)))
            ]
            for order in dict.fromkeys((tuple(largest_first), tuple(service.order))):
                for stay_cool in (True, False):
                    if layout := _packed(scorer, domains, sorted(order, key=lambda m: -counts[m]), counts, stay_cool):
                        yield layout


def scattered(scorer: Scorer, shortlist: Shortlist) -> Iterator[Keep]:
    """Seeded random packings, for nodes so full that whole copies do not fit in rows and few moves are open."""
    service, rng = scorer.service, random.Random(0)
    for _ in range(_PACKINGS):
        nodes = rng.sample(shortlist.candidates, min(len(shortlist.candidates), _PACKINGS))
        order = rng.sample(service.order, len(service.order))
        if layout := _packed(scorer, [nodes], order, _counts(scorer, order), stay_cool=False):
            yield layout


def separate_runs(scorer: Scorer) -> Iterator[Keep]:
    """Copies that SRP places one after another, each away from the last. Every copy meets its own deadlines."""
    network, service = scorer.network, scorer.service
    counts = _counts(scorer, sorted(service.order, key=lambda m: service.microservices[m].reliability))
    layout: list[list[int]] = [[] for _ in counts]
    elsewhere = network.topology.is_node.copy()
    for copy in range(min(max(counts), _MOST_COPIES)):
        microservices = [
            replace(each.within(elsewhere.copy()), replicas=None, base_replicas=1) for each in service.microservices
        ]
        with suppress(UnplaceableError):
            placement = srp(network, replace(service, microservices=microservices, backup_budget=0))
            network.release(placement)
            for m, _, node in placement.instances():
                elsewhere[node] = False
                layout[m] += [node] * (copy < counts[m])
    if all(len(nodes) >= each.due for nodes, each in zip(layout, service.microservices, strict=True)):
        yield layout


def _counts(scorer: Scorer, order: Sequence[int]) -> tuple[int, ...]:
    service = scorer.service
    counts = [each.due for each in service.microservices]
    turn = [m for m in order if m in service.required and service.microservices[m].replicas is None]
    for m in (turn * (_MOST_COPIES - 1))[: service.backup_budget]:
        counts[m] += 1
    return tuple(counts)


def _packed(
    scorer: Scorer, domains: list[list[int]], order: Sequence[int], counts: Sequence[int], stay_cool: bool
) -> Keep:
    """First-fit into rows of nodes, a row having one node for each copy. Empty if something does not fit."""
    guests: dict[int, int] = {}
    rows: list[list[int]] = []
    layout: list[list[int]] = [[] for _ in counts]

    def takes(node: int, m: int, cool: bool) -> bool:
        held = guests.get(node, 0)
        down = scorer.hosting(node, held + scorer.unit(m))
        return down is not None and (not cool or down == scorer.hosting(node, held))

    for m in order:
        fitting = (row for row in rows if len(row) == counts[m] and all(takes(node, m, stay_cool) for node in row))
        row = next(fitting, None)
        for copy in range(counts[m]):
            if row:
                node = row[copy]
            else:
                turn = copy % len(domains) if domains else 0
                nodes = list(chain(*domains[turn:], *domains[:turn]))
                unused, apart = [v for v in nodes if v not in guests], [v for v in nodes if v not in layout[m]]
                tiers = ((unused, stay_cool), (unused, False), (apart, False), (nodes, False))
                if (found := next((v for tier, cool in tiers for v in tier if takes(v, m, cool)), None)) is None:
                    return ()
                node = found
            layout[m].append(node)
            guests[node] = guests.get(node, 0) + scorer.unit(m)
        if not row and len(set(layout[m])) == counts[m]:
            rows.append(layout[m])
    return layout
