"""The probability that at least one of a family of cuts has failed, exactly or between proven bounds.

Independent groups of cuts are multiplied out. Otherwise the variable that carries most of the probability is
conditioned on, until the closed-form bounds are close enough.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence

from reliplace.model.bounds.cuts import Antichain
from reliplace.model.paths import bits
from reliplace.model.topology import any_of
from reliplace.model.work import OutOfWorkError, Work

Cuts = Mapping[int, float]
"""Minimal cuts, as masks with their probabilities."""

_DEEPEST = 250
_LONGEST_SUBSETS = 8


def union_bounds(cuts: Cuts, down: Sequence[float], slack: float, work: Work) -> tuple[float, float]:
    """Bounds at most `slack` apart. With a slack of 0 they are the exact value."""
    return _Union(down, work).bounds(cuts, slack, 0)


class _Union:
    def __init__(self, down: Sequence[float], work: Work) -> None:
        self._down = down
        self._work = work
        self._solved: dict[frozenset[int], tuple[float, float]] = {}

    def bounds(self, cuts: Cuts, slack: float, depth: int) -> tuple[float, float]:
        if len(cuts) <= 1 or 0 in cuts:
            only = max(cuts.values(), default=0.0)
            return only, only
        if depth > _DEEPEST:
            raise OutOfWorkError
        self._work.spend(10 + 4 * len(cuts))
        groups = _independent_groups(cuts)
        if len(groups) > 1:
            total = sum(cuts.values()) or 1.0
            parts = [self.bounds(group, slack * sum(group.values()) / total, depth + 1) for group in groups]
            return any_of(low for low, _ in parts), any_of(high for _, high in parts)
        key = frozenset(cuts)
        known = self._solved.get(key) or (self._closed_form(cuts, slack) if slack else (0.0, 1.0))
        if known[1] - known[0] > slack:
            known = self._conditioned(cuts, slack, depth)
        self._solved[key] = known
        return known

    def _conditioned(self, cuts: Cuts, slack: float, depth: int) -> tuple[float, float]:
        weight: defaultdict[int, float] = defaultdict(float)
        for mask, p in cuts.items():
            for bit in bits(mask):
                weight[bit] += p if slack else 1.0  # To be exact, split the family; to be close, cut its mass.
        variable = max(weight, key=weight.__getitem__)
        flag, q = 1 << variable, self._down[variable]
        if_up = {mask: p for mask, p in cuts.items() if not mask & flag}
        if_down = {mask ^ flag: p / q for mask, p in cuts.items() if mask & flag}
        shortened = Antichain(if_down)
        if_down |= {mask: p for mask, p in if_up.items() if not shortened.covers(mask)}
        low, high = self.bounds(if_down, slack * min(1.0, 0.25 + q) / q if slack else 0.0, depth + 1)
        low_up, high_up = self.bounds(if_up, max(0.0, slack - q * (high - low)), depth + 1) if q < 1 else (0.0, 0.0)
        return q * low + (1 - q) * low_up, q * high + (1 - q) * high_up

    def _closed_form(self, cuts: Cuts, slack: float) -> tuple[float, float]:
        """Above: as if the cuts were independent (Harris). Below: Janson's inequality, in Boppana and Spencer's
        form, on the cuts that matter, with its sum over overlapping pairs bounded through their common subsets.
        """
        high, largest = any_of(cuts.values()), max(cuts.values())
        if high - largest <= slack or largest >= 1:
            return largest, high
        heavy, ignored = [], 0.0
        for mask, p in sorted(cuts.items(), key=lambda item: item[1]):
            if ignored + p <= slack / 4 or mask.bit_count() > _LONGEST_SUBSETS:
                ignored += p
            else:
                heavy.append((mask, p))
        overlap = log_none = 0.0
        containing: dict[int, float] = {}
        for mask, p in heavy:
            self._work.spend(1 << mask.bit_count())
            log_none += math.log1p(-p)
            subsets = [(0, p)]
            for bit in bits(mask):
                flag, q = 1 << bit, self._down[bit]
                subsets += [(subset | flag, rest / q) for subset, rest in subsets]
            for subset, rest in subsets[1:]:
                earlier = containing.get(subset, 0.0)
                overlap += earlier * rest
                containing[subset] = earlier + p
        return max(largest, -math.expm1(min(0.0, log_none + overlap / (1 - largest)))), high


def _independent_groups(cuts: Cuts) -> list[dict[int, float]]:
    groups: dict[int, dict[int, float]] = {}
    seen = 0
    for mask, p in cuts.items():
        members, support = {mask: p}, mask
        if mask & seen:
            for other in [other for other in groups if other & mask]:
                joined = groups.pop(other)
                if len(joined) > len(members):
                    joined, members = members, joined
                members.update(joined)
                support |= other
        groups[support] = members
        seen |= mask
    return list(groups.values())
