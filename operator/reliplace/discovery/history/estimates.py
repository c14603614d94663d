"""Figures from a history. Each starts from one made-up failure at the default rate and length, so a short history
leans on the defaults, and a long one forgets them."""

import math
import statistics
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from reliplace.api.network import NodeDefaults
from reliplace.discovery.history.records import Outage

YEAR = 365.25 * 86400
_Z = statistics.NormalDist().inv_cdf(0.975)
_DEFAULTS = NodeDefaults()
_CROWD = 3


@dataclass(frozen=True)
class Estimate:
    failures: int
    node_years: float
    rate: float
    """A node-year."""
    down: float
    down_interval: tuple[float, float]
    repair_time: float
    repair_interval: tuple[float, float]


def estimate(outages: Sequence[Outage], watched: float) -> Estimate:
    """Intervals are of 95%, and take failures to be independent."""
    lengths = [_DEFAULTS.repair_time, *(each.seconds for each in outages)]
    count, total, squares = 1 + sum(each.is_failure for each in outages), sum(lengths), sum(s * s for s in lengths)
    time = watched + _DEFAULTS.repair_time / (1 - _DEFAULTS.reliability)
    # A few lengths say little of their spread, so the made-up one brings an exponential's.
    squares += (total / count) ** 2
    low, high = _gamma_interval(total**2 / squares)
    shorter, longer = _gamma_interval(total**2 / max(squares - total**2 / count, total**2 / count**2))
    down, repair = total / time, total / count
    return Estimate(
        count - 1, watched / YEAR, count / time * YEAR, down, (down * low, min(1, down * high)), repair,
        (repair * shorter, repair * longer),
    )  # fmt: skip


def _gamma_interval(shape: float) -> tuple[float, float]:
    """For a mean of 1, by Wilson and Hilferty's approximation."""
    spread = 1 / (9 * shape)
    low, high = (max(0, 1 - spread + z * math.sqrt(spread)) ** 3 for z in (-_Z, _Z))
    return low, high


def clustering(outages: Sequence[Outage], seconds: float) -> tuple[float, float] | None:
    """The share of failures that begin in the same minute as two or more others, and the share that chance would give.
    None unless the first is well beyond the second."""
    minutes = Counter(each.start // 60 for each in outages if each.is_failure)
    count, crowded = minutes.total(), sum(n for n in minutes.values() if n >= _CROWD)
    mean = count * 60 / seconds
    chance = -math.expm1(-mean) - mean * math.exp(-mean)
    expected = chance * count
    return (crowded / count, chance) if crowded > expected + 4 * math.sqrt(expected * (_CROWD + mean)) else None
