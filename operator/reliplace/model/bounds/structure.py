"""A placement reduced to what decides whether it is up: which failures take which instances and pairs down.

Parts that can fail are numbered, and sets of them are bit masks. Parts that only ever matter together, such as
the links along one path, are merged into one variable, which changes no probability.
"""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

from reliplace.model.network import Network
from reliplace.model.placement import Placement
from reliplace.model.service import ENTRY, LOAD_BALANCER
from reliplace.model.topology import any_of


class Part(NamedTuple):
    kind: Literal["vertex", "link", "instance", "call"]
    key: tuple[int, ...]
    """(vertex,), (link,), (microservice, position) or a Pair."""
    down: float


class Joint(NamedTuple):
    """Two instances, each as (microservice, position), that a call may join."""

    caller: tuple[int, int]
    callee: tuple[int, int]
    paths: tuple[int, ...]
    """The joint is broken when something in each of these masks has failed. With no mask it always is."""


@dataclass(frozen=True)
class Structure:
    """The service is up if one live instance of each microservice can be chosen with no broken joint among them."""

    down: tuple[float, ...]
    """Each variable's probability of failing."""
    instances: tuple[tuple[int, ...], ...]
    """For each required microservice and the entry, the variables that each instance needs."""
    joints: tuple[Joint, ...]

    def without_joints(self) -> "Structure":
        """At least as reliable."""
        return replace(self, joints=())

    def thinned(self, most: int) -> "Structure":
        """At most as reliable: up to `most` instances of each microservice, sharing as little as they can."""
        kept: dict[tuple[int, int], tuple[int, int]] = {}
        instances = []
        for m, masks in enumerate(self.instances):
            chosen: list[int] = []
            used = 0
            while len(chosen) < min(most, len(masks)):
                _, i = min(((mask & used).bit_count(), i) for i, mask in enumerate(masks) if (m, i) not in kept)
                kept[m, i] = (m, len(chosen))
                chosen.append(masks[i])
                used |= masks[i]
            instances.append(tuple(chosen))
        joints = [Joint(kept[a], kept[b], paths) for a, b, paths in self.joints if a in kept and b in kept]
        return Structure(self.down, tuple(instances), tuple(joints))


def structure_of(
    network: Network, placement: Placement, lost: Collection[int] = ()
) -> tuple[Structure, list[list[Part]]]:
    """With the parts behind each variable. Vertices in `lost` are taken to have failed."""
    service, domains = placement.service, network.topology.domains
    numbers: dict[Part, int] = {}

    def needs(parts: Iterable[Part]) -> frozenset[int]:
        return frozenset([numbers.setdefault(part, len(numbers)) for part in parts if part.down > 0])

    def vertex_parts(vertices: Iterable[int]) -> list[Part]:
        own = network.own_down
        return [Part("vertex", (u,), own[u]) for v in vertices if v != LOAD_BALANCER for u in (*domains[v], v)]

    def is_lost(vertices: Iterable[int]) -> bool:
        return bool(lost) and any(part.key[0] in lost for part in vertex_parts(vertices))

    # Infrastructure is numbered first, so that a set's highest bit is usually its rarest.
    required = sorted(service.required)
    hosts = {node: needs(vertex_parts([node])) for m in required for node in placement.hosts[m]}
    instances: list[list[frozenset[int]]] = []
    slots: dict[tuple[int, int], tuple[int, int]] = {}
    for m in required:
        software = 0.0 if m == ENTRY else 1 - service.microservices[m].reliability
        instances.append([])
        for i, node in enumerate(placement.hosts[m]):
            if not is_lost([node]):
                slots[m, i] = (len(instances) - 1, len(instances[-1]))
                instances[-1].append(hosts[node] | needs([Part("instance", (m, i), software)]))

    crossings: dict[tuple[int, ...], frozenset[int]] = {}
    joints = []
    for c in service.required_calls:
        call = service.calls[c]
        for pair, a, b in placement.pairs(c):
            if (call.caller, pair[1]) not in slots or (call.callee, pair[2]) not in slots:
                continue
            paths = [path for path in placement.routes.get(pair, ()) if not is_lost(path.interior)]
            for path in paths:
                if path.vertices not in crossings:
                    links = [Part("link", (e,), network.link_down[e]) for e in path.links]
                    crossings[path.vertices] = needs(vertex_parts(path.interior) + links) - hosts[a] - hosts[b]
            ends = slots[call.caller, pair[1]], slots[call.callee, pair[2]]
            route = [crossings[path.vertices] for path in paths]
            if all(route):
                joints.append((*ends, route))
            if route and (software_parts := needs([Part("call", pair, 1 - call.reliability)])):
                joints.append((*ends, [software_parts]))

    sets = [*(each for group in instances for each in group), *(path for _, _, route in joints for path in route)]
    masks, variables = _merged(list(numbers), sets)
    structure = Structure(
        down=tuple(any_of(part.down for part in parts) for parts in variables),
        instances=tuple(tuple(masks[each] for each in group) for group in instances),
        joints=tuple(Joint(a, b, tuple(masks[path] for path in route)) for a, b, route in joints),
    )
    return structure, variables


def _merged(parts: list[Part], sets: list[frozenset[int]]) -> tuple[dict[frozenset[int], int], list[list[Part]]]:
    """One variable for all the parts that are in exactly the same sets."""
    distinct = list(dict.fromkeys(sets))
    memberships: list[list[int]] = [[] for _ in parts]
    for position, members in enumerate(distinct):
        for number in members:
            memberships[number].append(position)
    variables: dict[tuple[int, ...], list[Part]] = {}
    for part, membership in zip(parts, memberships, strict=True):
        if membership:
            variables.setdefault(tuple(membership), []).append(part)
    masks = [0] * len(distinct)
    for bit, positions in enumerate(variables):
        for position in positions:
            masks[position] |= 1 << bit
    return dict(zip(distinct, masks, strict=True)), list(variables.values())
