"""The probability that too few of many instances are alive, without listing the ways in which that can happen.

Instances that share no variable are independent, so the distributions of their deaths convolve. Conditioning on the
most shared variable separates the rest. Where domains nest, that is exact, and quadratic in the instances at worst.
"""

import heapq
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import accumulate

import numpy as np
from numpy.typing import NDArray

from reliplace.model.bounds.cuts import minimal
from reliplace.model.paths import bits
from reliplace.model.topology import any_of
from reliplace.model.work import OutOfWorkError, Work

_FLOORS = (1e-9, 1e-15, 0.0)
_STEPS = 200_000
_MOST_CUTS = 300
_MOST_TRIES = 4000
_BELOW_THE_LIKELIEST = 1e-7

_Needs = Sequence[tuple[int, ...]]
"""Each instance's variables."""


def too_few(masks: tuple[int, ...], least: int, down: tuple[float, ...]) -> tuple[float, float]:
    """Bounds on fewer than `least` being alive."""
    deaths, unknown = _distribution(masks, down)
    tail = float(deaths[max(0, len(masks) - least + 1) :].sum())
    return tail, tail + unknown


def live_counts(masks: tuple[int, ...], down: tuple[float, ...]) -> NDArray[np.float64]:
    """At least the probability of each number of instances being alive."""
    deaths, unknown = _distribution(masks, down)
    return deaths[::-1] + unknown


def _distribution(masks: Sequence[int], down: Sequence[float]) -> tuple[NDArray[np.float64], float]:
    needs = [tuple(bits(mask)) for mask in masks]
    found = _deaths(needs, down, _FLOORS[0], Work(math.inf))
    with suppress(OutOfWorkError):
        for floor in _FLOORS[1:]:
            found = _deaths(needs, down, floor, Work(_STEPS + 50 * len(masks))) if found[1] else found
    return found


def _deaths(needs: _Needs, down: Sequence[float], floor: float, work: Work) -> tuple[NDArray[np.float64], float]:
    """The probability of each number of deaths, and of the branches below `floor`, which are left out of it."""
    work.spend(5 + 3 * len(needs))
    total, unknown = np.ones(1), 0.0
    for group in _connected(needs):
        if len(group) == 1:
            dead = any_of(down[v] for v in group[0])
            total = np.convolve(total, [1 - dead, dead])
            continue
        ((variable, hit),) = Counter(v for each in group for v in each).most_common(1)
        q, spared = down[variable], [each for each in group if variable not in each]
        deaths, missing = _deaths([tuple(v for v in each if v != variable) for each in group], down, floor, work)
        deaths, unknown = deaths * (1 - q), unknown + missing
        if spared and q < floor:
            unknown += q
        else:
            rest, missing = _deaths(spared, down, floor / q, work)
            deaths[hit:] += q * rest
            unknown += q * missing
        total = np.convolve(total, deaths)
    return total, unknown


def _connected(needs: _Needs) -> Iterator[list[tuple[int, ...]]]:
    users: dict[int, list[int]] = {}
    for i, each in enumerate(needs):
        for variable in each:
            users.setdefault(variable, []).append(i)
    seen: set[int] = set()
    for start in range(len(needs)):
        if start not in seen:
            seen.add(start)
            group = [start]
            for i in group:
                for other in (other for v in needs[i] for other in users.pop(v, ()) if other not in seen):
                    seen.add(other)
                    group.append(other)
            yield [needs[i] for i in group]


def likeliest_cuts(masks: Sequence[int], least: int, down: Sequence[float]) -> dict[int, float]:
    """Every single variable that leaves fewer than `least` alive, and the likeliest of the larger sets that do."""
    kills: dict[int, int] = {}
    for i, mask in enumerate(masks):
        for variable in bits(mask):
            kills[variable] = kills.get(variable, 0) | 1 << i
    fatal = len(masks) - least + 1
    cuts = {1 << v: down[v] for v, dead in kills.items() if dead.bit_count() >= fatal}
    order = sorted((v for v in kills if 1 << v not in cuts), key=lambda v: (-kills[v].bit_count(), -down[v]))
    likeliest = [*accumulate((down[v] for v in reversed(order)), max)][::-1]
    queue: list[tuple[float, int, float, int, int]] = []

    def offer(start: int, p: float, cut: int, dead: int) -> None:
        """A cut in the making, ranked by the most that it could come to with the variables from `start` on."""
        if start < len(order):
            more = math.ceil((fatal - dead.bit_count()) / kills[order[start]].bit_count())
            heapq.heappush(queue, (-p * likeliest[start] ** more, start, p, cut, dead))

    offer(0, 1.0, 0, 0)
    found, best = 0, max(cuts.values(), default=0.0)
    for _ in range(_MOST_TRIES):
        if not queue or found == _MOST_CUTS or -queue[0][0] < best * _BELOW_THE_LIKELIEST:
            break
        _, i, p, cut, dead = heapq.heappop(queue)
        offer(i + 1, p, cut, dead)
        v = order[i]
        if (dead | kills[v]).bit_count() >= fatal:
            cuts[cut | 1 << v] = p * down[v]
            found, best = found + 1, max(best, p * down[v])
        elif kills[v] & ~dead:
            offer(i + 1, p * down[v], cut | 1 << v, dead | kills[v])
    return {mask: cuts[mask] for mask in minimal(cuts)}
