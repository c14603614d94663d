"""Means over runs, with 95% intervals. Runs are independent; the requests within one are not."""

import math
import statistics
from collections.abc import Callable, Sequence
from typing import NamedTuple

from reliplace.api.errors import Json
from reliplace.simulation.engine import Outcome
from reliplace.simulation.workers import Run

_STUDENT = {1: 12.706, 2: 4.303, 3: 3.182, 4: 2.776}
_NORMAL = 1.959964


class Estimate(NamedTuple):
    mean: float
    ci95: float | None
    """Half the width of the interval. None for a single run."""

    def text(self, digits: int = 2) -> str:
        return f"{self.mean:,.{digits}f}" + ("" if self.ci95 is None else f" ± {self.ci95:,.{digits}f}")


def estimate(values: Sequence[float]) -> Estimate:
    """Student's interval. Past four degrees of freedom, its quantile is Fisher's expansion.

    >>> estimate([1, 2, 3, 4, 5, 6]).text()
    '3.50 ± 1.96'
    """
    n, z = len(values) - 1, _NORMAL
    if n < 1:
        return Estimate(statistics.fmean(values), None)
    t = _STUDENT.get(n) or z + (z**3 + z) / 4 / n + (5 * z**5 + 16 * z**3 + 3 * z) / 96 / n**2 + 2.56 / n**3
    return Estimate(statistics.fmean(values), t * statistics.stdev(map(float, values)) / math.sqrt(n + 1))


def ratio(numerators: Sequence[float], denominators: Sequence[float]) -> Estimate:
    """The ratio of two means over the same runs, with the delta method's interval."""
    if not (scale := statistics.fmean(denominators)):
        return Estimate(math.nan, None)
    value = statistics.fmean(numerators) / scale
    residuals = [(a - value * b) / scale for a, b in zip(numerators, denominators, strict=True)]
    return Estimate(value, estimate(residuals).ci95)


MEASURES: dict[str, Callable[[Outcome], float]] = {
    "failures": lambda outcome: outcome.failures,
    "accessFailures": lambda outcome: outcome.access_failures,
    "avoidableFailures": lambda outcome: outcome.failures - outcome.access_failures,
    "placed": lambda outcome: outcome.placed,
    "bandwidthMBps": lambda outcome: outcome.bandwidth,
    "placementMs": lambda outcome: outcome.placement_ms,
}


def series(runs: Sequence[Run], algorithm: str, measure: str) -> list[float]:
    return [MEASURES[measure](run[algorithm]) for run in runs]


def summary(runs: Sequence[Run]) -> Json:
    """As `simulate -o json` prints it."""
    algorithms: dict[str, Json] = {name: {} for name in runs[0]}
    for name, figures in algorithms.items():
        for measure in MEASURES:
            figures[measure], half_width = estimate(series(runs, name, measure))
            if measure != "placementMs":
                figures[f"{measure}Ci95"] = half_width
    return {"runs": len(runs), "algorithms": algorithms}
