"""From a structure to bounds, within an amount of work."""

import heapq
import math
from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple

from reliplace.model.bounds.cuts import find_cuts, minimal
from reliplace.model.bounds.structure import Structure
from reliplace.model.bounds.union import union_bounds
from reliplace.model.paths import bits
from reliplace.model.topology import any_of
from reliplace.model.work import OutOfWorkError, Work

TOLERANCE = 0.01
"""The bounds are meant to be within this fraction of the probability of being down."""

_NEGLIGIBLE = 1e-17
"""A gap that no reliability, as a float, could show."""
FEW_VARIABLES = 32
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


def solve(structure: Structure, effort: Effort, more: Mapping[int, float] | None = None) -> Bounds:
    """With `more` cuts, that were found another way."""
    work = Work(effort.limit)
    cuts, dropped = _enough_cuts(structure, effort, work)
    if more:
        cuts |= more
        cuts = {mask: cuts[mask] for mask in minimal(cuts)}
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
    if effort.polish and len(structure.down) <= FEW_VARIABLES:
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
    if effort.polish and len(structure.down) <= FEW_VARIABLES:
        with suppress(OutOfWorkError):
            return find_cuts(structure, 0.0, Work(effort.polish * 10))
    down = structure.down
    guess = sum(
        math.prod(min(1.0, sum(down[bit] for bit in bits(mask))) for mask in each[least - 1 :])
        for each, least in zip(structure.instances, structure.least, strict=True)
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
