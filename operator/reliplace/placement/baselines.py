"""The paper's four benchmark algorithms. Each routes a call on one shortest feasible path."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from reliplace.model import Network, Service
from reliplace.model.placement import Keep, Placement
from reliplace.placement.draft import Draft, lay_out

RRSP_CANDIDATES = 500

Assignment = list[tuple[int, int]]
"""(microservice, node) for each new instance, in the order of placing."""


def grd(network: Network, service: Service, keep: Keep = ()) -> Placement:
    """Each microservice on the most reliable node that can take it. No backups."""
    with Draft(network, service, max_paths=1) as draft:
        lay_out(draft, keep, keep)
        return fill(draft, wanted(draft, []), _most_reliable)


def grd_b(network: Network, service: Service, keep: Keep = ()) -> Placement:
    """Grd, with backups given round-robin."""
    with Draft(network, service, max_paths=1) as draft:
        lay_out(draft, keep, keep)
        return fill(draft, wanted(draft, service.order), _most_reliable)


def daip(network: Network, service: Service, keep: Keep = ()) -> Placement:
    """Pack instances first-fit, apart from their own copies, then move each group to a more reliable node.

    A microservice gets at most one backup. An instance that cannot be routed from its group's node goes to
    the most reliable node from which it can.
    """

    def apart(draft: Draft, m: int) -> list[int]:
        return [node for node in _most_reliable(draft, m) if node not in draft.hosts[m]]

    with Draft(network, service, max_paths=1) as draft:
        lay_out(draft, keep, keep)
        instances = wanted(draft, service.order, most=2)
        suggested = _packed_and_promoted(draft, instances)
        for m, node in zip(instances, suggested, strict=True):
            if node is None or node in draft.hosts[m] or not draft.try_add(m, node):
                _add(draft, m, apart)
        return draft.commit()


def rrsp(network: Network, service: Service, keep: Keep = ()) -> Placement:
    """Of up to 500 assignments from the most reliable nodes down, the feasible one whose nodes' reliabilities
    have the highest product. Backups go to microservices by descending degree.

    If none of them can be routed, instances are placed one by one on the most reliable feasible node.
    """
    by_degree = sorted(service.order, key=lambda m: -len(service.calls_into[m]) - len(service.calls_from[m]))
    with Draft(network, service, max_paths=1) as draft:
        lay_out(draft, keep, keep)
        instances = wanted(draft, by_degree)
        unroutable: list[Assignment] = []
        for assignment in _by_node_reliability(draft, instances):
            if any(assignment[: len(start)] == start for start in unroutable):
                continue
            added = 0
            while added < len(assignment) and draft.add(*assignment[added]):
                added += 1
            if added == len(assignment):
                return draft.commit()
            unroutable.append(assignment[: added + 1])
            for m, _ in reversed(assignment[:added]):
                draft.remove_last(m)
        return fill(draft, instances, _most_reliable)


def wanted(draft: Draft, rotation: Sequence[int], most: int | None = None) -> list[int]:
    """The microservice of each instance still to place: primaries, fixed replicas, then backups in turn."""
    service = draft.service
    instances = [m for m in service.order if not draft.hosts[m]]
    count = [max(1, len(nodes)) for nodes in draft.hosts]
    for m in service.order:
        instances += [m] * (service.microservices[m].due - count[m])
    turn = [m for m in rotation if m in service.required and service.microservices[m].replicas is None]
    for _ in range(service.backup_budget - draft.placement.backups_used if turn else 0):
        m = min(turn, key=count.__getitem__)
        if most and count[m] >= most:
            break
        count[m] += 1
        instances.append(m)
    return instances


def fill(draft: Draft, instances: Sequence[int], rank: Callable[[Draft, int], Sequence[int]]) -> Placement:
    """Put each instance on the first feasible node that `rank` offers, and commit."""
    for m in instances:
        _add(draft, m, rank)
    return draft.commit()


def _add(draft: Draft, m: int, rank: Callable[[Draft, int], Sequence[int]]) -> None:
    if not draft.add_first(m, rank(draft, m)) and not draft.hosts[m]:
        raise draft.failure(m)


def _by_reliability(network: Network, fits: NDArray[np.bool_]) -> NDArray[np.intp]:
    nodes = fits.nonzero()[0]
    return nodes[np.argsort(network.down_with(0)[nodes], kind="stable")]


def _most_reliable(draft: Draft, m: int) -> list[int]:
    ranked: list[int] = _by_reliability(draft.network, draft.candidates(m)).tolist()
    return ranked


def _packed_and_promoted(draft: Draft, instances: Sequence[int]) -> list[int | None]:
    network, microservices = draft.network, draft.service.microservices
    groups: dict[int, list[int]] = {}
    packed: list[int | None] = []
    for m in instances:
        fitting = network.room_for(microservices[m]).nonzero()[0].tolist()
        node = next((n for n in fitting if m not in groups.get(n, ()) and n not in draft.hosts[m]), None)
        packed.append(node)
        if node is not None:
            groups.setdefault(node, []).append(m)
            network.charge(node, microservices[m].cpu, microservices[m].resources)
    for node, members in groups.items():
        for m in members:
            network.charge(node, microservices[m].cpu, microservices[m].resources, -1)

    promoted: dict[int | None, int] = {}
    taken = set(groups)
    for node, members in groups.items():
        cpu = sum(microservices[m].cpu for m in members)
        fits = network.cpu_used + cpu <= network.topology.cpu
        for m in members:
            fits &= network.room_for(microservices[m])
        taken.remove(node)
        fits[list(taken)] = False
        down = np.where(fits, network.down_with(cpu), np.inf)
        promoted[node] = int(down.argmin()) if down.min() < down[node] else node
        taken.add(promoted[node])
    return [promoted.get(node) for node in packed]


def _by_node_reliability(draft: Draft, instances: Sequence[int]) -> Iterator[Assignment]:
    """The first assignments of a depth-first search over nodes by reliability, best product first."""
    if not instances:
        return
    network, hosts, microservices = draft.network, draft.hosts, draft.service.microservices
    order = _by_reliability(network, network.topology.is_node)
    starts: list[Assignment] = []
    last_nodes: list[NDArray[np.intp]] = []
    products: list[NDArray[np.float64]] = []
    found = steps = 0

    def extend(start: Assignment) -> None:
        nonlocal found, steps
        m = instances[len(start)]
        nodes = order[draft.candidates(m)[order]]
        steps += 1
        if len(start) + 1 == len(instances):  # The last instance's choices are scored all at once.
            nodes = nodes[: RRSP_CANDIDATES - found]
            product = 1 - network.down_with(microservices[m].cpu)
            for used in {node for _, node in start}:
                counted_once = product[used]
                product *= 1 - network.down[used]
                product[used] = counted_once
            starts.append(start)
            last_nodes.append(nodes)
            products.append(product[nodes])
            found += len(nodes)
            return
        for node in nodes.tolist():
            if found >= RRSP_CANDIDATES or steps >= RRSP_CANDIDATES + len(instances):
                return
            draft.put(m, node)
            extend([*start, (m, node)])
            network.charge(hosts[m].pop(), microservices[m].cpu, microservices[m].resources, -1)

    extend([])
    if found:
        start_of = np.repeat(np.arange(len(starts)), [len(nodes) for nodes in last_nodes])
        last = np.concatenate(last_nodes)
        for k in np.argsort(-np.concatenate(products), kind="stable").tolist():
            yield [*starts[start_of[k]], (instances[-1], int(last[k]))]
