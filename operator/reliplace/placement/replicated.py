"""Placing a service that has what the paper has not: replicas, instances that stand where they are, and externals.

The paper's algorithm places primaries and backups, and `cells` the replicas. Refinement goes on from there for as
much of the service as a search can afford.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from reliplace.model.forecast import Forecaster
from reliplace.model.network import Network
from reliplace.model.placement import Keep, Layout, Placement
from reliplace.model.service import ENTRY, Service
from reliplace.placement.cells import fill_cells
from reliplace.placement.draft import Draft, lay_out, realise
from reliplace.placement.refinement.refine import refined

Algorithm = Callable[[Network, Service, Keep], Placement]

_MOST_SEARCHED = 4
"""Replicas of a microservice that a search moves. More stay in their cells."""
_MOST_SEARCHED_PAIRS = 500
_SAMPLE = 3
"""So many of those stand for them all in the search."""
_ENOUGH_SPARES = 3
_HEADROOMS = (0.25, 0.12)
_AS_FEW = 1.005


def place_replicated(
    network: Network, service: Service, algorithm: Algorithm, refine: bool, keep: Keep, near: Keep, search: bool = True
) -> Placement:
    keep = [
        list(each.standing or (keep[m] if keep else ())) if each.standing != () else []
        for m, each in enumerate(service.microservices)
    ]
    placement = _in_cells(network, with_stand_ins(service), algorithm, keep, refine)
    if refine and search:
        placement = _searched(network, placement, keep, near)
    network.release(placement)
    network.reserve(placement := without_stand_ins(service, placement))
    return placement


def without_stand_ins(service: Service, placement: Placement) -> Placement:
    """From a placement of `with_stand_ins(service)`."""
    empty = {m for m, each in enumerate(service.microservices) if each.standing == ()}
    gone = {c for m in empty for c in (*service.calls_into[m], *service.calls_from[m])}
    routes = {pair: route for pair, route in placement.routes.items() if pair[0] not in gone}
    return Placement(service, [[] if m in empty else nodes for m, nodes in enumerate(placement.hosts)], routes)


def with_stand_ins(service: Service) -> Service:
    """What has no instance gets two, so that the rest is planned as if it were up. Externals make no difference."""
    microservices = [
        replace(each, replicas=2, base_replicas=2, min_available=1) if each.standing == () else each
        for each in service.microservices
    ]
    return replace(service, microservices=microservices, externals=())


def _in_cells(network: Network, service: Service, algorithm: Algorithm, keep: Keep, refine: bool) -> Placement:
    bases = [each.base_replicas for each in service.microservices]
    with_backups = _with_backups(service, keep) if refine and not _is_searchable(service) else bases
    if refine:
        layout = _roomy_cells(network, service, keep, with_backups)
        if all(len(nodes) >= base for nodes, base in zip(layout, bases, strict=True)):
            spent = service if with_backups is bases else replace(service, backup_budget=0)
            network.release(placement := algorithm(network, spent, layout))
            network.reserve(placement := replace(placement, service=service))
            return placement
    primaries = [replace(each, replicas=1, base_replicas=1) for each in service.microservices]
    network.release(first := algorithm(network, replace(service, microservices=primaries, backup_budget=0), keep))
    with Draft(network, service) as draft:
        lay_out(draft, first.layout, first.layout)
        fill_cells(draft, bases)
        layout = draft.placement.layout
    return algorithm(network, service, layout)


def _roomy_cells(network: Network, service: Service, keep: Keep, counts: Sequence[int]) -> Layout:
    """A rollout needs room beside each pod, so nodes are left some wherever that fails no more requests."""

    def filled(headroom: float) -> tuple[Layout, float, float]:
        with Draft(network, service) as draft:
            lay_out(draft, keep, keep)
            fill_cells(draft, counts, headroom)
            hosts, new = list(map(tuple, draft.hosts)), {v for nodes in draft.hosts[:ENTRY] for v in nodes}
            spare = min(map(partial(_spare, network), new), default=1.0)
            is_tight = service.balancing and (headroom or spare < _HEADROOMS[0])
            return draft.placement.layout, spare, forecaster.failed_share(hosts, 0.0, {}) if is_tight else 0.0

    forecaster = Forecaster(network, service)
    packed, spare, failed = filled(0.0)
    for headroom in (each for each in _HEADROOMS if service.balancing and spare < each):
        layout, _, more = filled(headroom)
        if list(map(len, layout)) == list(map(len, packed)) and more <= failed * _AS_FEW:
            return layout
    return packed


def _spare(network: Network, v: int) -> float:
    """The least share that a node has left of any resource."""
    node = network.topology.nodes[v]
    left = [network.free(name).item(v) / amount for name, amount in node.resources.items() if amount and name != "cpu"]
    return float(min(1 - network.cpu_used.item(v) / max(1, node.cpu), *left, 1.0))


def _with_backups(service: Service, keep: Keep) -> list[int]:
    """Each backup goes to the required microservice that can lose the fewest instances, the least reliable first."""
    each = service.microservices
    counts = [max(microservice.due, len(nodes)) for microservice, nodes in zip(each, keep, strict=True)]
    open_to_backup = [m for m in service.order if m in service.required and each[m].replicas is None]
    for _ in range(service.backup_budget - Placement(service, [[0] * count for count in counts]).backups_used):
        spare, _, m = min(
            ((counts[m] - each[m].min_available, each[m].reliability, m) for m in open_to_backup),
            default=(_ENOUGH_SPARES, 0, 0),
        )
        if spare >= _ENOUGH_SPARES:
            break
        counts[m] += 1
    return counts


def _is_searchable(service: Service) -> bool:
    sizes = [*(each.due if each.due <= _MOST_SEARCHED else _SAMPLE for each in service.microservices), 1]
    free = any(each.due <= _MOST_SEARCHED and each.standing is None for each in service.microservices)
    return free and sum(sizes[call.caller] * sizes[call.callee] for call in service.calls) <= _MOST_SEARCHED_PAIRS


def _searched(network: Network, placement: Placement, keep: Keep, near: Keep) -> Placement:
    service, layout = placement.service, placement.layout
    if not _is_searchable(service):
        return placement
    many = [m for m, each in enumerate(service.microservices) if each.due > _MOST_SEARCHED]
    if not many:
        return refined(network, placement, keep, near)
    network.release(placement)
    scratch, microservices, sample, pinned = network.copy(), list(service.microservices), list(layout), list(keep)
    for m in many:
        each, sample[m] = microservices[m], layout[m][:_SAMPLE]
        pinned[m], microservices[m] = (
            sample[m],
            replace(each, replicas=len(sample[m]), base_replicas=1, min_available=1),
        )
        for node in layout[m][_SAMPLE:]:
            scratch.charge(node, each.cpu, each.resources)
    backups = sum(
        len(layout[m]) - service.microservices[m].base_replicas
        for m in many
        if service.microservices[m].replicas is None
    )
    budget = service.backup_budget - max(0, backups)
    smaller = replace(service, microservices=microservices, backup_budget=budget, balancing=())
    if start := realise(scratch, smaller, sample, sample):
        better = refined(scratch, start, pinned).layout
        whole = [layout[m] if m in many else nodes for m, nodes in enumerate(better)]
        if found := realise(
            network, service, whole, [layout[m] if m in many else nodes for m, nodes in enumerate(keep)]
        ):
            return found
    network.reserve(placement)
    return placement
