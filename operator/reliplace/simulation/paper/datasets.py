"""The numbers behind each figure, as rows for a CSV file."""

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise

from reliplace.api.errors import Json
from reliplace.simulation.paper import published
from reliplace.simulation.paper.catalogue import FORECAST, MAIN, SWEEPS, Point
from reliplace.simulation.summary import estimate, ratio, series
from reliplace.simulation.workers import Run

Results = Mapping[Point, Sequence[Run]]
Rows = list[Json]

_RELIABILITY_EDGES = (0, 0.99, 0.999, 0.9995, 0.9999, 0.99995, 1)
_FORECAST_EDGES = (0, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, math.inf)


def datasets(results: Results) -> dict[str, Rows]:
    found = {}
    for name in MAIN:
        runs = results[Point(name)]
        found[f"{name}-reliability"] = _distribution(runs)
        found[f"{name}-failures"] = [row for each in runs[0] for row in _over_time(runs, each, each, "failures")]
    found |= {name: _sweep(results, name) for name in SWEEPS}
    protected, shared = results[Point("protected")], results[Point("shared")]
    found["bandwidth"] = [
        *(row for each in protected[0] for row in _over_time(protected, each, each, "bandwidth")),
        *(
            row
            for each in ("DAIP", "SRP", "SRP-S")
            for row in _over_time(shared, each, f"{each} (shared)", "bandwidth")
        ),
    ]
    found["predicted-observed"] = _calibration(results[FORECAST])
    return found


def _distribution(runs: Sequence[Run]) -> Rows:
    rows = []
    for name in runs[0]:
        for low, high in pairwise(_RELIABILITY_EDGES):
            counts = [sum(low < 1 - down <= high for down in run[name].estimates) for run in runs]
            mean, ci95 = estimate(counts)
            rows.append({"algorithm": name, "r_G_above": low, "r_G_up_to": high, "requests": mean, "ci95": ci95})
    return rows


def _over_time(runs: Sequence[Run], algorithm: str, label: str, measure: str) -> Rows:
    """Runs differ in length. One that has ended keeps its last value, so each curve ends at the mean total."""
    histories = [
        run[algorithm].failures_by_step if measure == "failures" else run[algorithm].bandwidth_by_step for run in runs
    ]
    column = "failures" if measure == "failures" else "bandwidth_MBps"
    rows = []
    for step in range(max(map(len, histories))):
        mean, ci95 = estimate([history[min(step, len(history) - 1)] for history in histories])
        rows.append({"algorithm": label, "step": step + 1, column: mean, "ci95": ci95})
    return rows


def _sweep(results: Results, name: str) -> Rows:
    rows = []
    for algorithm in SWEEPS[name].algorithms:
        for x in SWEEPS[name].values:
            point = Point(name, x)
            mean, ci95 = estimate(series(results[point], algorithm, "failures"))
            placed = estimate(series(results[point], algorithm, "placed")).mean
            row = {"algorithm": algorithm, "x": x, "failures": mean, "ci95": ci95, "placed": placed}
            rows.append(row | {"published_failures": published.failures(point, algorithm)})
    return rows


def _calibration(runs: Sequence[Run]) -> Rows:
    rows = []
    for column, model in enumerate(("r_G", "exact")):
        for low, high in pairwise(_FORECAST_EDGES):
            binned = [
                [each for outcome in run.values() for each in outcome.forecasts if low <= each[column] < high]
                for run in runs
            ]
            if requests := sum(counts := [len(each) for each in binned]):
                predicted = math.fsum(each[column] for run in binned for each in run) / requests
                observed, ci95 = ratio([sum(each[2] for each in run) for run in binned], counts)
                rows.append(
                    {"model": model, "requests": requests, "predicted": predicted, "observed": observed, "ci95": ci95}
                )
    return rows
