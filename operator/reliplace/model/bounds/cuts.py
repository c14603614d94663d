"""The minimal sets of failures that take a service down, by directional resolution (Dechter and Rish, 1994).

A *nogood* says: if these parts have failed, these instances cannot be chosen together. Every dead instance and
broken joint is one. Microservices are eliminated one at a time: some instance must be chosen, so one nogood for
each of its instances together make a nogood without it. A nogood with no instance left is a cut.

A nogood less likely than a floor is dropped, and its probability is added to a total. In any state in which no
dropped nogood's parts have all failed, the cuts that were kept are exact. So the service is down with at most the
probability of their union plus that total. Dropping also keeps nogoods short however tangled the call graph is.
"""

import math
from bisect import bisect_right
from collections.abc import Iterable, Sequence
from functools import reduce
from itertools import accumulate, combinations
from operator import and_, or_

from reliplace.model.bounds.structure import Structure
from reliplace.model.paths import bits
from reliplace.model.work import Work

Nogood = tuple[float, int, int]
"""Its probability; its chosen instances (low bits) and failed variables (high bits); and the instances that
cannot be chosen with its own."""


def find_cuts(structure: Structure, floor: float, work: Work) -> tuple[dict[int, float], float]:
    """Minimal cuts, as masks with their probabilities, and a bound on the probability of all that was dropped."""
    resolution = _Resolution(structure, floor, work)
    return resolution.run(), resolution.dropped


class Antichain:
    """Sets that answer whether one of them is inside a given set. They are filed under their highest bit."""

    def __init__(self, masks: Iterable[int] = ()) -> None:
        self._by_top: dict[int, list[int]] = {}
        for mask in masks:
            self.add(mask)

    def add(self, mask: int) -> None:
        self._by_top.setdefault(mask.bit_length(), []).append(mask)

    def covers(self, mask: int) -> bool:
        by_top, rest = self._by_top, mask
        while rest:
            top = rest.bit_length()
            for smaller in by_top.get(top, ()):
                if smaller & mask == smaller:
                    return True
            rest ^= 1 << top - 1
        return 0 in by_top


def minimal(masks: Iterable[int]) -> list[int]:
    kept, chain = [], Antichain()
    for mask in sorted(masks, key=int.bit_count):
        if not chain.covers(mask):
            chain.add(mask)
            kept.append(mask)
    return kept


class _Resolution:
    def __init__(self, structure: Structure, floor: float, work: Work) -> None:
        self._structure = structure
        self._floor = floor
        self._work = work
        self.dropped = 0.0
        self._order = _elimination_order(structure)
        self._choice: dict[tuple[int, int], tuple[int, int]] = {}
        self._shift = 0
        for m in self._order:
            count = len(structure.instances[m])
            everyone = (1 << count) - 1 << self._shift
            self._choice |= {(m, i): (1 << self._shift + i, everyone ^ 1 << self._shift + i) for i in range(count)}
            self._shift += count
        self._choices = (1 << self._shift) - 1
        self._buckets: dict[int, list[Nogood]] = {}
        """Nogoods by their lowest choice bit, which is the first to be eliminated. Cuts are under 0."""
        self._known: dict[int, Antichain] = {}
        self._probabilities: dict[int, float] = {}

    def run(self) -> dict[int, float]:
        structure = self._structure
        if any(len(masks) < least for masks, least in zip(structure.instances, structure.least, strict=True)):
            return {0: 1.0}
        fatal = reduce(or_, (reduce(and_, masks) for masks in structure.instances))
        self._store(self._singles(fatal))
        for m, masks in enumerate(structure.instances):
            for i, mask in enumerate(masks):
                self._store(self._singles(mask & ~fatal), (m, i))
        for masks, least in zip(structure.instances, structure.least, strict=True):
            for dead in combinations(masks, len(masks) - least + 1) if least > 1 else ():
                self._store(self._all_of([self._singles(mask & ~fatal) for mask in dead]))
        routes: dict[tuple[int, ...], list[Nogood]] = {}
        for caller, callee, paths in structure.joints:
            if paths not in routes:
                routes[paths] = self._all_of([self._singles(path & ~fatal) for path in paths])
            self._store(routes[paths], caller, callee)
        for m in self._order:
            own = [self._choice[m, i] for i in range(len(structure.instances[m]))]
            families = [
                [(p, mask ^ bit, rivals ^ others) for p, mask, rivals in self._buckets.pop(bit, [])]
                for bit, others in own
            ]
            self._store(self._all_of(families))
        found = {mask >> self._shift: p for p, mask, _ in self._buckets.get(0, [])}
        return {mask: found[mask] for mask in minimal(found)}

    def _singles(self, mask: int) -> list[Nogood]:
        return [(self._structure.down[bit], 1 << bit + self._shift, 0) for bit in bits(mask)]

    def _store(self, nogoods: Iterable[Nogood], *chosen: tuple[int, int]) -> None:
        extra = excluded = 0
        for instance in chosen:  # A microservice's only instance is always chosen, and has no bit.
            bit, others = self._choice.get(instance, (0, 0))
            extra, excluded = extra | bit, excluded | others
        for p, mask, rivals in nogoods:
            self._work.spend(2)
            if extra & excluded or (chosen and self._is_known(mask | extra)):
                continue
            mask |= extra
            first = mask & -mask & self._choices
            self._buckets.setdefault(first, []).append((p, mask, rivals | excluded))
            self._known.setdefault(first, Antichain()).add(mask)

    def _is_known(self, mask: int) -> bool:
        known, choices, first = self._known, mask & self._choices, 0
        while first not in known or not known[first].covers(mask):
            if not choices:
                return False
            first = choices & -choices
            choices ^= first
        return True

    def _all_of(self, families: Sequence[list[Nogood]]) -> list[Nogood]:
        """The nogoods made of one from each family."""
        if not all(families):
            return []
        if not families:
            return [(1.0, 0, 0)]
        supports = [reduce(or_, (mask for _, mask, _ in family)) >> self._shift for family in families]
        result = families[0]
        for k in range(1, len(families)):
            # What is dropped here would also have needed each later family. Those that share no variable with
            # any earlier one are independent of it, which makes the loss that much smaller.
            discount, seen = 1.0, reduce(or_, supports[: k + 1])
            for family, support in zip(families[k + 1 :], supports[k + 1 :], strict=True):
                if not support & seen:
                    discount *= min(1.0, sum(p for p, _, _ in family))
                    seen |= support
            result = self._both(result, families[k], discount)
        return result

    def _both(self, left: list[Nogood], right: list[Nogood], discount: float) -> list[Nogood]:
        self._work.spend(4 * (len(left) + len(right)))
        # A nogood that contains one of the other side's is its own best product.
        in_left, in_right = (Antichain(mask for _, mask, _ in side) for side in (left, right))
        found = {each[1]: each for each in left if in_right.covers(each[1])}
        found |= {each[1]: each for each in right if in_left.covers(each[1])}
        left = [each for each in left if each[1] not in found]
        right = sorted((each for each in right if each[1] not in found), reverse=True)

        floor, failures = self._floor / discount if discount else math.inf, ~self._choices
        descending = [-p for p, _, _ in right]
        tails = [*reversed([*accumulate(p for p, _, _ in reversed(right))]), 0.0]
        support = reduce(or_, (mask for _, mask, _ in right), 0) & failures
        dropped = 0.0
        for p_left, mask_left, rivals_left in left:
            end = bisect_right(descending, -floor / p_left) if p_left else 0
            dropped += p_left * tails[end]
            partners = right[:end]
            if common := mask_left & support:  # Shared failures make a product likelier than its factors say.
                partners += [each for each in right[end:] if each[1] & common]
            self._work.spend(2 + len(partners) + (len(right) >> 4 if common else 0))
            for p_right, mask_right, rivals_right in partners:
                if not rivals_left & mask_right:
                    shared = common & mask_right
                    p = p_left / self._probability(shared) * p_right if shared else p_left * p_right
                    if p < floor:
                        dropped += p
                    else:
                        found[mask_left | mask_right] = (p, mask_left | mask_right, rivals_left | rivals_right)
        self.dropped += dropped * discount
        self._work.spend(5 * len(found))
        return [found[mask] for mask in minimal(mask for mask in found if not self._is_known(mask))]

    def _probability(self, mask: int) -> float:
        if mask not in self._probabilities:
            self._probabilities[mask] = math.prod(self._structure.down[bit] for bit in bits(mask >> self._shift))
        return self._probabilities[mask]


def _elimination_order(structure: Structure) -> list[int]:
    """The microservices that offer a choice, each time the one with the fewest neighbours left."""
    neighbours: dict[int, set[int]] = {m: set() for m, masks in enumerate(structure.instances) if len(masks) > 1}
    for (a, _), (b, _), _ in structure.joints:
        if a in neighbours and b in neighbours:
            neighbours[a].add(b)
            neighbours[b].add(a)
    order = []
    while neighbours:
        order.append(min(neighbours, key=lambda m: len(neighbours[m])))
        around = neighbours.pop(order[-1])
        for m in around:
            neighbours[m] = (neighbours[m] | around) - {m, order[-1]}
    return order
