"""Internally disjoint paths between two vertices, found on demand.

Sets of vertices are bit masks: one `&` tests a whole neighbourhood, which is what makes a search on a small
graph take microseconds.
"""

import heapq
from collections import deque
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from reliplace.model.topology import Topology


class Path(NamedTuple):
    """A path, in either direction. On one node it is that node alone."""

    vertices: tuple[int, ...]
    interior: tuple[int, ...]
    links: tuple[int, ...]
    latency: float


Route = tuple[Path, ...]
"""Internally disjoint paths between the same two nodes. Empty when there is no way through."""

DIRECT: Route = (Path((), (), (), 0.0),)
"""The route from the load balancer, which reaches every node with no path."""


def bits(mask: int) -> Iterator[int]:
    """The positions of the set bits, lowest first."""
    while mask:
        low = mask & -mask
        yield low.bit_length() - 1
        mask ^= low


def path_through(topology: Topology, vertices: Sequence[int]) -> Path:
    """The path along `vertices`. Raises KeyError if two neighbours in it have no link."""
    between, latency = topology.link_between, topology.latency
    links = [between[a][b] for a, b in pairwise(vertices)]
    return Path(tuple(vertices), tuple(vertices[1:-1]), tuple(links), sum([latency[e] for e in links]))


def disjoint_paths(topology: Topology, a: int, b: int, limit: int, adjacency: Sequence[int]) -> Route:
    """As many internally disjoint paths as there are, up to `limit`, with few hops first. O(limit |E|).

    Shortest paths are taken one after another. Where that strands a path, augmenting as in Edmonds-Karp
    reaches the maximum.
    """
    if a == b:
        return (Path((a,), (), (), 0.0),)
    limit = min(limit, adjacency[a].bit_count(), adjacency[b].bit_count())
    walks = shortest_first(adjacency, topology.transit, a, b, limit)
    while 0 < len(walks) < limit and (more := _augment(adjacency, topology.transit, a, b, walks)):
        walks = more
    return tuple([path_through(topology, walk) for walk in walks])


def fastest_paths(topology: Topology, a: int, b: int, limit: int, adjacency: Sequence[int]) -> Route:
    """The path of least latency, then paths disjoint from it: for deadlines that the fewest hops miss."""
    allowed = topology.transit | 1 << b
    queue = [(0.0, a, a)]
    previous: dict[int, int] = {}
    while queue and b not in previous:
        latency, v, source = heapq.heappop(queue)
        if v not in previous:
            previous[v] = source
            for w in bits(adjacency[v] & allowed):
                if w not in previous:
                    heapq.heappush(queue, (latency + topology.latency[topology.link_between[v][w]], w, v))
    if b not in previous:
        return ()
    walk = [b]
    while walk[-1] != a:
        walk.append(previous[walk[-1]])
    unused = topology.transit & ~sum(1 << v for v in walk)
    others = [other for other in shortest_first(adjacency, unused, b, a, limit) if other != walk]
    return tuple(path_through(topology, each) for each in [walk, *others][:limit])


def shortest_first(adjacency: Sequence[int], transit: int, a: int, b: int, limit: int) -> list[list[int]]:
    """Up to `limit` disjoint walks through `transit`, each the shortest that the earlier ones leave."""
    walks = [[a, b]] if limit and adjacency[a] >> b & 1 else []
    free = transit & ~(1 << a | 1 << b)
    while len(walks) < limit and (interior := _shortest_interior(adjacency, free, a, b)):
        walks.append([a, *interior, b])
        for v in interior:
            free ^= 1 << v
    return walks


def _shortest_interior(adjacency: Sequence[int], free: int, a: int, b: int) -> list[int]:
    """Breadth-first from both ends, growing the smaller frontier."""
    from_a, from_b = [adjacency[a] & free], [adjacency[b] & free]
    seen = from_a[0] | from_b[0]
    while not (meeting := from_a[-1] & from_b[-1]):
        near, far = (from_a, from_b) if from_a[-1].bit_count() <= from_b[-1].bit_count() else (from_b, from_a)
        frontier, goal, reached = near[-1], far[-1], 0
        while frontier and not reached & goal:
            v = frontier.bit_length() - 1
            reached |= adjacency[v]
            frontier ^= 1 << v
        layer = reached & goal or reached & free & ~seen
        if not layer:
            return []
        near.append(layer)
        seen |= layer
    walk = [(meeting & -meeting).bit_length() - 1]
    for layers in (from_a, from_b):
        for layer in layers[-2::-1]:
            walk.append((adjacency[walk[-1]] & layer).bit_length() - 1)
        if layers is from_a:
            walk.reverse()
    return walk


def _augment(adjacency: Sequence[int], transit: int, a: int, b: int, walks: list[list[int]]) -> list[list[int]]:
    """One more disjoint walk, rerouting the others as needed, or nothing.

    The search runs on the residual graph in which each vertex is split into a way in and a way out.
    """
    flow = {edge for walk in walks for edge in pairwise(walk)}
    before = {w: v for v, w in flow if w != b}
    unentered = transit & ~(1 << a) | 1 << b
    entered_from: dict[int, int] = {}
    left_via = {a: a}
    queue = deque([a])
    while queue and b not in entered_from:
        v = queue.popleft()
        for w in bits((adjacency[v] | (v in before) << v) & unentered):
            if (v, w) not in flow:
                unentered ^= 1 << w
                entered_from[w] = v
                onward = before.get(w, w)
                if onward not in left_via:
                    left_via[onward] = w
                    queue.append(onward)
    if b not in entered_from:
        return []
    w = b
    while w != a:
        v = entered_from[w]
        if v != w:
            flow.add((v, w))
        w = left_via[v]
        flow.discard((v, w))
    after = {v: w for v, w in flow if v != a}
    rerouted = [[a, w] for v, w in sorted(flow) if v == a]
    for walk in rerouted:
        while walk[-1] != b:
            walk.append(after[walk[-1]])
    return sorted(rerouted, key=len)
