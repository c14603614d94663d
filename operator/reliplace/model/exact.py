"""The true probability that a placed service is down, and the failures that make it up.

Everything is computed as a probability of being down, so that nine nines keep their digits.
"""

import heapq
import math
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import islice, product

from reliplace.model.bounds.quorums import likeliest_cuts, too_few
from reliplace.model.bounds.solver import FEW_VARIABLES, QUICK, THOROUGH, Bounds, Effort, solve
from reliplace.model.bounds.structure import Part, Structure, structure_of
from reliplace.model.bounds.union import union_bounds
from reliplace.model.network import Network
from reliplace.model.paths import bits
from reliplace.model.placement import Placement
from reliplace.model.service import LOAD_BALANCER, Call
from reliplace.model.topology import any_of
from reliplace.model.work import OutOfWorkError, Work

_MANY = 4
"""Beyond this many instances, the ways to choose among them are too many to go through, and hardly matter."""
_FEW_PAIRS = 2500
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
    if not many or (
        pairs <= _FEW_PAIRS and max(map(len, hosts)) <= 2 * _MANY and sum(map(len, hosts)) <= FEW_VARIABLES
    ):
        structure, variables = structure_of(network, placement, lost)
        if not many or len(structure.down) <= FEW_VARIABLES:
            return Assessment(_solved(structure, effort), variables)
    found = _with_many(network, placement, lost, effort, many)
    if (
        not found.bounds.is_tight
        and found.upper - found.lower > _WORTH_THE_WORK
        and pairs <= _FEW_PAIRS
        and max(map(len, hosts)) <= 3 * _MANY
    ):
        structure, variables = structure_of(network, placement, lost)
        other = Assessment(_solved(structure, min(effort, QUICK)), variables)
        best, lower = max(found, other, key=lambda each: each.lower), max(found.lower, other.lower)
        return replace(best, bounds=best.bounds._replace(upper=max(lower, min(found.upper, other.upper))))
    return found


_remembered = lru_cache(maxsize=512)(solve)


def _solved(structure: Structure, effort: Effort) -> Bounds:
    return _remembered(structure, effort) if effort == THOROUGH else solve(structure, effort)


def _with_many(
    network: Network, placement: Placement, lost: Collection[int], effort: Effort, many: list[int]
) -> Assessment:
    """Below: as if calls to and from the `many` never failed. Above: with a bound on what those calls add."""
    service, required = placement.service, sorted(placement.service.required)
    structure, variables = structure_of(network, placement, lost, dict.fromkeys(many, ()))
    groups = {m: structure.instances[required.index(m)] for m in many}
    bounds, shortages = _apart(structure, tuple(map(required.index, many)), effort)
    if not _is_open(network, placement, lost, many):
        chosen = {m: _far_apart(network, placement.hosts[m], lost) for m in many}
        added = sum(short for m, short in zip(many, shortages, strict=True) if structure.least[required.index(m)] > 1)
        upper = _solved(structure_of(network, placement, lost, chosen)[0], effort).upper + added
    else:
        # Choose their instances last. That fails only if each live one has a broken call to something already chosen.
        upper = bounds.upper
        for m, masks in groups.items():
            calls = [service.calls[c] for c in service.required_calls if _is_settled_by(service.calls[c], m, many)]
            calls += [c for each in service.externals for c in service.required_calls_to(each) if c.caller == m]
            blocked = any_of(1 - call.reliability for call in calls)
            upper += too_few(masks, 1, structure.down, blocked)[1] - too_few(masks, 1, structure.down)[0]
    return Assessment(bounds._replace(upper=max(bounds.lower, min(1.0, upper))), variables)


@lru_cache(maxsize=32)
def _apart(structure: Structure, many: tuple[int, ...], effort: Effort) -> tuple[Bounds, list[float]]:
    """For a structure in which these groups have no joint. Also, for each, a bound on its having too few alive."""
    cuts: dict[int, float] = {}
    lower, missing, shortages = 0.0, 0.0, []
    for masks, least in ((structure.instances[g], structure.least[g]) for g in many):
        low, high = too_few(masks, least, structure.down)
        own = likeliest_cuts(masks, least, structure.down) if len(masks) >= least else {0: 1.0}
        covered = max(own.values(), default=0.0)
        with suppress(OutOfWorkError):
            covered = union_bounds(own, structure.down, 1e-4 * low / len(many), Work(effort.limit / 10))[0]
        cuts |= own
        lower, missing = max(lower, low), missing + max(0.0, high - covered)
        shortages.append(high)
    instances = tuple((0,) if g in many else masks for g, masks in enumerate(structure.instances))
    needed = tuple(1 if g in many else least for g, least in enumerate(structure.least))
    rest = solve(replace(structure, instances=instances, least=needed), effort, cuts)
    lower = max(lower, rest.lower)
    return rest._replace(lower=lower, upper=max(lower, rest.upper + missing)), shortages


def _is_settled_by(call: Call, m: int, many: list[int]) -> bool:
    """Whether `m` is the end of a call that is chosen last."""
    return max((end for end in (call.caller, call.callee) if end in many), default=None) == m


def _is_open(network: Network, placement: Placement, lost: Collection[int], many: list[int]) -> bool:
    """Whether each live instance of the `many` has a route that cannot fail to each live one that it deals with."""
    service, topology = placement.service, network.topology
    live = {v for nodes in placement.hosts for v in nodes if v != LOAD_BALANCER and network.own_down[v] < 1}
    root_lost = any(v not in topology.nodes and not any(v in chain for chain in topology.domains) for v in lost)
    if not topology.is_domain_tree or len({topology.island[v] for v in live}) > 1 or root_lost:
        return False
    calls = [c for c in service.required_calls if service.calls[c].caller in many or service.calls[c].callee in many]
    return all(
        pair in placement.routes for c in calls for pair, a, b in placement.pairs(c) if {a, b} - {LOAD_BALANCER} <= live
    )


def _far_apart(network: Network, nodes: Sequence[int], lost: Collection[int]) -> list[int]:
    """A few positions whose nodes share as little as they can."""
    parts = [{node, *network.topology.domains[node]} for node in nodes]
    chosen: list[int] = []
    used: set[int] = set()
    while len(chosen) < _MANY:
        rest = [i for i in range(len(nodes)) if i not in chosen]
        chosen.append(
            min(rest, key=lambda i: (not parts[i].isdisjoint(lost), len(parts[i] & used), network.down[nodes[i]]))
        )
        used |= parts[chosen[-1]]
    return chosen
