"""The true probability that a placed service is down, and the failures that make it up.

Everything is computed as a probability of being down, so that nine nines keep their digits.
"""

import heapq
import math
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import islice, product
from typing import NamedTuple

from reliplace.model.bounds.cuts import find_cuts
from reliplace.model.bounds.structure import Part, Structure, structure_of
from reliplace.model.bounds.union import union_bounds
from reliplace.model.network import Network
from reliplace.model.paths import bits
from reliplace.model.placement import Placement
from reliplace.model.topology import any_of
from reliplace.model.work import OutOfWorkError, Work

TOLERANCE = 0.01
"""The bounds are meant to be within this fraction of the probability of being down."""

_NEGLIGIBLE = 1e-17
"""A gap that no reliability, as a float, could show."""
_FEW_VARIABLES = 32
_MANY_INSTANCES = 4
_CUTS_KEPT = 50


class Effort(NamedTuple):
    polish: int
    """Steps that may go on tightening bounds that are already within the tolerance."""
    limit: int
    """Steps after which wider bounds are returned rather than none."""
    tolerance: float = TOLERANCE


THOROUGH = Effort(polish=100_000, limit=5_000_000)
CLOSE = Effort(polish=0, limit=1_000_000, tolerance=3e-4)
QUICK = Effort(polish=0, limit=1_000_000)


class Bounds(NamedTuple):
    lower: float
    upper: float
    cuts: Mapping[int, float]
    steps: int

    @property
    def is_tight(self) -> bool:
        return self.upper - self.lower <= max(TOLERANCE * self.lower, _NEGLIGIBLE)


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
    structure, variables = structure_of(network, placement, lost)
    return Assessment(_remembered(structure, effort) if effort == THOROUGH else _bounds(structure, effort), variables)


def _bounds(structure: Structure, effort: Effort) -> Bounds:
    if max(map(len, structure.instances)) <= _MANY_INSTANCES or len(structure.down) <= _FEW_VARIABLES:
        return _solve(structure, effort)
    # With many replicas, calls between them hardly matter, and neither do most of the replicas.
    below = _solve(structure.without_joints(), effort)
    bounds = below._replace(upper=1.0)
    for simpler in (structure.thinned(3), structure.thinned(_MANY_INSTANCES), structure):
        above = _solve(simpler, effort)
        if simpler is structure and above.lower > bounds.lower:
            bounds = bounds._replace(lower=above.lower, cuts=above.cuts)
        bounds = bounds._replace(
            upper=max(bounds.lower, min(bounds.upper, above.upper)), steps=bounds.steps + above.steps
        )
        if bounds.is_tight:
            break
    return bounds


_remembered = lru_cache(maxsize=512)(_bounds)


def _solve(structure: Structure, effort: Effort) -> Bounds:
    work = Work(effort.limit)
    cuts, dropped = _enough_cuts(structure, effort, work)
    lower, upper = max(cuts.values(), default=0.0), any_of(cuts.values())

    def tighten(slack: float, steps: float) -> None:
        nonlocal lower, upper
        work.limit = work.spent + steps
        with suppress(OutOfWorkError):
            low, high = union_bounds(cuts, structure.down, slack, work)
            lower, upper = (max(lower, low), min(upper, high)) if slack else (low, high)

    tighten(effort.tolerance / 2 * upper, effort.limit / 2)
    if upper - lower > effort.tolerance / 2 * lower:  # The first slack was a share of too high a guess.
        tighten(effort.tolerance / 2 * lower, effort.limit / 2)
    if effort.polish and len(structure.down) <= _FEW_VARIABLES:
        tighten(dropped, effort.polish * 10)
    elif effort.polish:
        for slack in sorted({max(1e-4 * lower, dropped), dropped}, reverse=True):
            if upper - lower > slack:
                tighten(slack, effort.polish / 2)
    likeliest = set(heapq.nlargest(_CUTS_KEPT, cuts, key=cuts.__getitem__))
    kept = {mask: p for mask, p in cuts.items() if mask in likeliest or mask.bit_count() == 1}
    return Bounds(lower, max(lower, min(1.0, upper + dropped)), kept, work.spent)


def _enough_cuts(structure: Structure, effort: Effort, work: Work) -> tuple[dict[int, float], float]:
    """Lower the floor until what falls below it is too little to matter, or the work runs out."""
    if effort.polish and len(structure.down) <= _FEW_VARIABLES:
        with suppress(OutOfWorkError):
            return find_cuts(structure, 0.0, Work(effort.polish * 10))
    down = structure.down
    guess = sum(
        math.prod(min(1.0, sum(down[bit] for bit in bits(mask))) for mask in each) for each in structure.instances
    )
    # No single variable is below the floor, so that every single point of failure is found.
    floor = min(max(min(guess, 1.0) * 1e-5, 1e-14), min(down, default=1.0) / 2)
    best: tuple[dict[int, float], float] | None = None
    with suppress(OutOfWorkError):
        while True:
            cuts, dropped = best = find_cuts(structure, floor, work)
            mass = any_of(cuts.values())
            if dropped <= max(1e-9 * mass, _NEGLIGIBLE / 10):
                break
            if dropped <= effort.tolerance / 3 * mass:
                if work.spent * 3 >= effort.polish:
                    break
                work.limit = effort.polish
            floor = max(floor / 30, 1e-300) if floor > mass * 1e-3 or dropped < mass else floor / 1000
    while best is None:
        floor *= 1000
        with suppress(OutOfWorkError):
            best = find_cuts(structure, floor, Work(effort.limit / 4 if floor <= 1 else math.inf))
    return best
