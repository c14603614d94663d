"""The true probability that a placed service is down, and the failures that make it up.

Everything is computed as a probability of being down, so that nine nines keep their digits.
"""

import heapq
import math
from collections.abc import Callable, Collection, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import islice, product

from reliplace.model.bounds.local import Links, bounds_apart, local_bounds
from reliplace.model.bounds.solver import QUICK, THOROUGH, Bounds, Effort, solve
from reliplace.model.bounds.structure import Part, structure_of
from reliplace.model.network import Network
from reliplace.model.paths import bits
from reliplace.model.placement import Placement
from reliplace.model.service import LOAD_BALANCER, Service

_MANY = 5
"""Beyond this many instances, the ways to choose among them are too many to go through, and hardly matter."""
_SAMPLED = 4
_FEW_PAIRS, _MOST_PAIRS = 150, 1000
_WORTH_THE_WORK = 1e-10


@dataclass(frozen=True)
class Assessment:
    """Proven bounds on the probability of being down. They are equal when it is known exactly."""

    bounds: Bounds
    variables: Sequence[Sequence[Part]]

    @property
    def lower(self) -> float:
        return self.bounds.lower

    @property
    def upper(self) -> float:
        return self.bounds.upper

    @property
    def down(self) -> float:
        return (self.lower + self.upper) / 2

    @cached_property
    def single_points_of_failure(self) -> list[Part]:
        """Likeliest first."""
        masks = [mask for mask in self.bounds.cuts if mask.bit_count() == 1]
        return sorted((part for mask in masks for part in self.variables[mask.bit_length() - 1]), key=_likeliest)

    def likeliest_failures(self, count: int) -> list[tuple[float, tuple[Part, ...]]]:
        """Minimal combinations of parts whose failure takes the service down, each with its probability."""
        found = []
        for mask in self.bounds.cuts:
            choices = [sorted(self.variables[bit], key=_likeliest)[:count] for bit in bits(mask)]
            found += [(math.prod(part.down for part in parts), parts) for parts in islice(product(*choices), 1000)]
        return heapq.nlargest(count, (each for each in found if each[1]), key=lambda each: each[0])


def _likeliest(part: Part) -> float:
    return -part.down


def assess(
    network: Network, placement: Placement, *, lost: Collection[int] = (), effort: Effort = THOROUGH
) -> Assessment:
    """Under the failure model of docs/concepts.md, with the placement's load on the network.

    `lost` vertices are taken to have failed already. The work is bounded, so on a very large or very unreliable
    placement the bounds may be wider than 1%; they hold all the same.
    """
    service, hosts = placement.service, placement.hosts
    many = [m for m in sorted(service.required) if len(hosts[m]) > _MANY]
    pairs = sum(len(hosts[call.caller]) * len(hosts[call.callee]) for call in service.calls)

    def whole(effort: Effort) -> Assessment:
        structure, variables = structure_of(network, placement, lost)
        return Assessment(_remembered(solve, effort, structure), variables)

    if pairs <= _FEW_PAIRS and (not many or sum(map(len, hosts)) <= 2 * _MANY):
        return whole(effort)
    if _is_open(network, placement, lost):
        structure, variables = structure_of(network, placement, lost, dict.fromkeys(many, ()))
        found = Assessment(_remembered(local_bounds, effort, structure, _links(service)), variables)
    elif many:
        found = _by_samples(network, placement, lost, effort, many)
    else:
        return whole(effort)
    affordable = pairs <= _MOST_PAIRS and max(map(len, hosts)) <= 3 * _MANY
    if found.bounds.is_tight or found.upper - found.lower <= _WORTH_THE_WORK or not affordable:
        return found
    other = whole(min(effort, QUICK))
    best = max(found, other, key=lambda each: each.lower)
    return replace(best, bounds=best.bounds._replace(upper=max(best.lower, min(found.upper, other.upper))))


def _remembered(method: Callable[..., Bounds], effort: Effort, *arguments: Hashable) -> Bounds:
    """The operator asks for the same figure at every sweep. A search asks for each just once."""
    return _cached(method, effort, *arguments) if effort == THOROUGH else method(*arguments, effort)


@lru_cache(maxsize=512)
def _cached(method: Callable[..., Bounds], effort: Effort, *arguments: Hashable) -> Bounds:
    return method(*arguments, effort)


def _links(service: Service) -> Links:
    group = {m: g for g, m in enumerate(sorted(service.required))}
    links = [
        (group[c.caller], group[c.callee], 1 - c.reliability)
        for c in map(service.calls.__getitem__, service.required_calls)
    ]
    for g, calls in enumerate(filter(None, map(service.required_calls_to, service.externals)), start=len(group)):
        links += [(group[call.caller], g, 1 - call.reliability) for call in calls]
    return tuple(links)


def _is_open(network: Network, placement: Placement, lost: Collection[int]) -> bool:
    """Whether every two live instances that deal with each other have a route that cannot fail."""
    topology = network.topology
    live = {v for nodes in placement.hosts for v in nodes if v != LOAD_BALANCER and network.own_down[v] < 1}
    root_lost = any(v not in topology.nodes and not any(v in chain for chain in topology.domains) for v in lost)
    if not topology.is_domain_tree or len({topology.island[v] for v in live}) > 1 or root_lost:
        return False
    pairs = (each for c in placement.service.required_calls for each in placement.pairs(c))
    return all(pair in placement.routes or not {a, b} - {LOAD_BALANCER} <= live for pair, a, b in pairs)


def _by_samples(
    network: Network, placement: Placement, lost: Collection[int], effort: Effort, many: list[int]
) -> Assessment:
    """Below: as if calls to and from the `many` never failed. Above: as if only a few of each could be chosen."""
    groups = [sorted(placement.service.required).index(m) for m in many]
    structure, variables = structure_of(network, placement, lost, dict.fromkeys(many, ()))
    bounds, shortages = bounds_apart(structure, groups, effort)
    chosen = {m: _far_apart(network, placement.hosts[m], lost) for m in many}
    upper = _remembered(solve, effort, structure_of(network, placement, lost, chosen)[0]).upper
    upper += sum(short for g, short in zip(groups, shortages, strict=True) if structure.least[g] > 1)
    return Assessment(bounds._replace(upper=max(bounds.lower, min(1.0, upper))), variables)


def _far_apart(network: Network, nodes: Sequence[int], lost: Collection[int]) -> list[int]:
    """A few positions whose nodes share as little as they can."""
    parts = [{node, *network.topology.domains[node]} for node in nodes]
    chosen: list[int] = []
    used: set[int] = set()
    while len(chosen) < _SAMPLED:
        rest = [i for i in range(len(nodes)) if i not in chosen]
        chosen.append(
            min(rest, key=lambda i: (not parts[i].isdisjoint(lost), len(parts[i] & used), network.down[nodes[i]]))
        )
        used |= parts[chosen[-1]]
    return chosen
