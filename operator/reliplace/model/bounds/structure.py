"""A placement reduced to what decides whether it is up: which failures take which instances and pairs down.

Parts that can fail are numbered, and sets of them are bit masks. Parts that only ever matter together, such as
the links along one path, are merged into one variable, which changes no probability.
"""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from itertools import product
from typing import Literal, NamedTuple

from reliplace.model.network import Network
from reliplace.model.paths import DIRECT
from reliplace.model.placement import Placement
from reliplace.model.service import ENTRY, LOAD_BALANCER
from reliplace.model.topology import any_of


class Part(NamedTuple):
    kind: Literal["vertex", "link", "instance", "call", "external", "external call"]
    key: tuple[int, ...]
    """(vertex,), (link,), (microservice, position), a Pair, (external,) or (external, caller, position)."""
    down: float


class Joint(NamedTuple):
    """Two instances, each as (microservice, position), that a call may join."""

    caller: tuple[int, int]
    callee: tuple[int, int]
    paths: tuple[int, ...]
    """The joint is broken when something in each of these masks has failed. With no mask it always is."""


@dataclass(frozen=True)
class Structure:
    """The service is up if each microservice has enough live instances, and one of each can be chosen with no broken
    joint among them."""

    down: tuple[float, ...]
    """Each variable's probability of failing."""
    instances: tuple[tuple[int, ...], ...]
    """For the entry and each required microservice and external, the variables that each instance needs."""
    joints: tuple[Joint, ...]
    least: tuple[int, ...]
    """How many of each must be alive."""


def structure_of(
    network: Network,
    placement: Placement,
    lost: Collection[int] = (),
    chosen: Mapping[int, Collection[int]] | None = None,
) -> tuple[Structure, list[list[Part]]]:
    """With the parts behind each variable. Vertices in `lost` are taken to have failed.

    A microservice in `chosen` needs just one of those instances. If that lists none, it keeps all, but no joint.
    """
    service, domains, chosen = placement.service, network.topology.domains, chosen or {}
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
            if not is_lost([node]) and (not chosen.get(m) or i in chosen[m]):
                if m not in chosen or chosen[m]:
                    slots[m, i] = (len(instances) - 1, len(instances[-1]))
                instances[-1].append(hosts[node] | needs([Part("instance", (m, i), software)]))

    crossings: dict[tuple[int, ...], frozenset[int]] = {}
    joined = {m: [(i, node) for i, node in enumerate(placement.hosts[m]) if (m, i) in slots] for m in required}
    least = [1 if m == ENTRY or chosen.get(m) else service.microservices[m].min_available for m in required]
    joints = []
    for c in service.required_calls:
        call = service.calls[c]
        for (i, a), (j, b) in product(joined[call.caller], joined[call.callee]):
            pair, listed = (c, i, j), c not in service.unlisted_calls
            found = (
                placement.routes.get(pair, ())
                if listed
                else DIRECT
                if a == LOAD_BALANCER
                else network.paths(a, b, network.topology.max_paths)
            )
            paths = [path for path in found if not is_lost(path.interior)]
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

    for e, external in enumerate(service.externals):
        if calls := service.required_calls_to(external):
            instances.append([needs([Part("external", (e,), 1 - external.reliability)])])
            least.append(1)
            for call, (i, _) in ((made, each) for made in calls for each in joined[made.caller]):
                if broken := needs([Part("external call", (e, call.caller, i), 1 - call.reliability)]):
                    joints.append((slots[call.caller, i], (len(instances) - 1, 0), [broken]))

    sets = [*(each for group in instances for each in group), *(path for _, _, route in joints for path in route)]
    masks, variables = _merged(list(numbers), sets)
    structure = Structure(
        down=tuple(any_of(part.down for part in parts) for parts in variables),
        instances=tuple(tuple(masks[each] for each in group) for group in instances),
        joints=tuple(Joint(a, b, tuple(masks[path] for path in route)) for a, b, route in joints),
        least=tuple(least),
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
