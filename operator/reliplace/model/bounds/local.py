"""Bounds for a large service from one microservice, and one call, at a time.

Nearly all that takes a service down is local: a microservice has too few instances, or both ends of a call
are down to one and that pair is broken. Those cuts give the lower bound. The upper one adds what they miss.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache

import numpy as np
from numpy.typing import NDArray

from reliplace.model.bounds.cuts import minimal
from reliplace.model.bounds.quorums import likeliest_cuts, live_counts, too_few
from reliplace.model.bounds.solver import Bounds, Effort, solve
from reliplace.model.bounds.structure import Structure
from reliplace.model.bounds.union import union_bounds
from reliplace.model.paths import bits
from reliplace.model.work import OutOfWorkError, Work

Links = tuple[tuple[int, int, float], ...]
"""Each call between two groups of instances, with the probability that it fails for one pair of them."""

_FLOOR = 1e-7


def local_bounds(structure: Structure, links: Links, effort: Effort) -> Bounds:
    """For a network in which nothing but a call's own failure parts two live instances.

    A link whose joints are not in the structure counts towards the upper bound alone.
    """
    cuts, missing, shortages = _shortages(structure, range(len(structure.instances)), effort)
    alive = [live_counts(masks, structure.down) for masks in structure.instances]
    floor = _FLOOR * max(low for low, _ in shortages)
    probability = cache(lambda mask: math.prod(structure.down[bit] for bit in bits(mask)))

    @cache
    def leaving_only(group: int, survivor: int) -> list[int]:
        """The least sets of failures that kill each of a group's instances but one."""
        masks, found = structure.instances[group], [0]
        for mask in (mask & ~masks[survivor] for i, mask in enumerate(masks) if i != survivor):
            found = [
                more for cut in found for more in ([cut] if cut & mask else (cut | 1 << bit for bit in bits(mask)))
            ]
        return minimal(found)

    for (a, i), (b, j), paths in (joint for joint in structure.joints if joint.paths):
        both = structure.instances[a][i] | structure.instances[b][j]
        left, right = ([cut for cut in leaving_only(*end) if not cut & both] for end in ((a, i), (b, j)))
        for first in left:
            p = probability(first) * probability(paths[0])
            for second in right:
                if (together := p * probability(second & ~first)) < floor:
                    missing += together
                else:
                    cuts[first | second | paths[0]] = together
    listed = {(joint.caller[0], joint.callee[0]) for joint in structure.joints}
    missing += sum(q * min(float(alive[g][1:2].sum()) for g in (a, b)) for a, b, q in links if (a, b) not in listed)
    nothing_else = replace(structure, instances=(), joints=(), least=())
    return _joined(nothing_else, cuts, missing + _entangled(links, alive), shortages, effort)


def bounds_apart(structure: Structure, groups: Sequence[int], effort: Effort) -> tuple[Bounds, list[float]]:
    """For a structure in which these groups have no joint. Also, for each, the most that its shortage can come to."""
    cuts, missing, shortages = _shortages(structure, groups, effort)
    instances = tuple((0,) if g in groups else masks for g, masks in enumerate(structure.instances))
    least = tuple(1 if g in groups else each for g, each in enumerate(structure.least))
    rest = replace(structure, instances=instances, least=least)
    return _joined(rest, cuts, missing, shortages, effort), [high for _, high in shortages]


def _shortages(
    structure: Structure, groups: Sequence[int], effort: Effort
) -> tuple[dict[int, float], float, list[tuple[float, float]]]:
    """The likeliest cuts that leave a group with too few, the most that they leave out, and each group's bounds."""
    cuts: dict[int, float] = {}
    missing, shortages = 0.0, []
    for masks, least in ((structure.instances[g], structure.least[g]) for g in groups):
        low, high = too_few(masks, least, structure.down)
        own = likeliest_cuts(masks, least, structure.down) if len(masks) >= least else {0: 1.0}
        covered = max(own.values(), default=0.0)
        with suppress(OutOfWorkError):
            covered = union_bounds(own, structure.down, 1e-3 * low / len(groups), Work(effort.limit / 10))[0]
        cuts |= own
        missing += max(0.0, high - covered)
        shortages.append((low, high))
    return cuts, missing, shortages


def _joined(
    rest: Structure, cuts: dict[int, float], missing: float, shortages: list[tuple[float, float]], effort: Effort
) -> Bounds:
    bounds = solve(replace(rest, instances=(*rest.instances, (0,)), least=(*rest.least, 1)), effort, cuts)
    lower = max(bounds.lower, *(low for low, _ in shortages))
    return bounds._replace(lower=lower, upper=max(lower, min(1.0, bounds.upper + missing)))


def _entangled(links: Links, alive: Sequence[NDArray[np.float64]]) -> float:
    """A bound on there being no choice of instances although nothing local has failed.

    A least set of groups with no choice then has one with several live instances, and each of those is in a broken
    pair. Take the first one's pair. Either its other end has just one live instance, or yet another pair is broken
    that touches that end or that first instance: otherwise both could be chosen.
    """
    sizes = [len(each) - 1 for each in alive]
    blocked = [0.0] * len(alive)
    for a, b, q in links:
        blocked[a] += q * sizes[b]
        blocked[b] += q * sizes[a]
    total = 0.0
    for own, other, q in (*links, *((b, a, p) for a, b, p in links)):
        if sizes[own] > 1:
            each = min(1.0, blocked[own])
            rest_blocked = float(alive[own][2:] @ each ** np.arange(1, sizes[own]))
            total += q * float(alive[other][1:2].sum()) * each
            total += q * sizes[other] * rest_blocked * (each + sizes[other] * blocked[other])
    return total
