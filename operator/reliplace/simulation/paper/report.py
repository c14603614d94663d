"""The report: the paper's claims and published figures, beside what was measured."""

import math
from collections.abc import Iterable, Sequence

from reliplace.simulation.engine import REFINED
from reliplace.simulation.paper import published
from reliplace.simulation.paper.catalogue import FIVE, FORECAST, MAIN, SWEEPS, Point
from reliplace.simulation.paper.datasets import Results
from reliplace.simulation.summary import Estimate, estimate, ratio, series
from reliplace.simulation.workers import Run


def report(results: Results, figures: Iterable[str], command: str) -> str:
    runs = len(results[Point("protected")])
    parts = [
        "# The paper's experiments, reproduced",
        f"Made by `{command}`: {runs} runs a point, each of 100 requests. `±` gives 95% intervals over runs. "
        "Published figures are the authors' (Zhang, Chen, Lu and Huang; github.com/ZfyInfonet/SRP at d419ede).",
        "## The paper's three claims",
        claims(results),
        "The first is the paper's own measure: DAIP's failures less SRP's, over those of the worst algorithm. The last "
        "is the largest of five noisy points, which flatters it; all five are in `scarce-bandwidth.csv`.",
    ]
    for name, title in MAIN.items():
        parts += [f"## {title}", _main(results, Point(name))]
    parts += ["## Predicted against observed failures", _forecasts(results[FORECAST])]
    parts += ["## Figures", "Each has a CSV file of the same name. Dotted lines are the published results."]
    parts.append("\n".join(f"![{name}]({name}.png)" for name in figures))
    return "\n\n".join(parts) + "\n"


def claims(results: Results) -> str:
    rows = []
    for name, claimed in (("protected", "29%"), ("random-backups", "23.8%")):
        runs = results[Point(name)]
        worst = max((series(runs, each, "failures") for each in FIVE), key=sum)
        gain = _saving(series(runs, "DAIP", "failures"), series(runs, "SRP", "failures"), worst)
        theirs = {each: published.failures(Point(name), each) or 0.0 for each in FIVE}
        in_files = f"{(theirs['DAIP'] - theirs['SRP']) / max(theirs.values()):.1%}"
        rows.append(
            [f"SRP has fewer failures than DAIP ({MAIN[name].lower()})", f"up to {claimed}", in_files, _percent(gain)]
        )
    protected = series(results[Point("protected")], "SRP", "bandwidthMBps")
    saved = _saving(protected, series(results[Point("shared")], "SRP-S", "bandwidthMBps"), protected)
    rows.append(["SRP-S with shared paths reserves less bandwidth than SRP", "up to 62%", "", _percent(saved)])
    gains = {}
    for x in SWEEPS["scarce-bandwidth"].values:
        srp, srp_s = (series(results[Point("scarce-bandwidth", x)], each, "failures") for each in ("SRP", "SRP-S"))
        gains[x] = _saving(srp, srp_s, srp)
    x = max(gains, key=lambda x: -math.inf if math.isnan(gains[x].mean) else gains[x].mean)
    rows.append(
        [
            "SRP-S has fewer failures than SRP when bandwidth is scarce",
            "up to 21%",
            "",
            f"{_percent(gains[x])}, at {x} times the demand",
        ]
    )
    return _table(["Claim", "In the paper", "From the authors' files", "Measured"], rows)


def _main(results: Results, point: Point) -> str:
    runs, rows = results[point], []
    with_bandwidth = point.experiment == "protected"
    for name in runs[0]:
        failures, avoidable, placed, bandwidth = (
            estimate(series(runs, name, each)) for each in ("failures", "avoidableFailures", "placed", "bandwidthMBps")
        )
        row = [
            name,
            failures.text(),
            str(published.failures(point, name) or ""),
            avoidable.text(),
            f"{placed.mean:.1f}",
            bandwidth.text(0),
        ]
        rows.append(row + [f"{published.BANDWIDTH.get(name, 0):,}"] * with_bandwidth)
    headings = ["Algorithm", "Failures", "Published", "With the access node alive", "Placed", "Bandwidth, MB/s"]
    note = f"\n\n{REFINED} is SRP-S refined; it is not in the paper." if REFINED in runs[0] else ""
    return _table(headings + ["Published"] * with_bandwidth, rows) + note


def _forecasts(runs: Sequence[Run]) -> str:
    rows = [
        [
            name,
            *(estimate([math.fsum(each[i] for each in run[name].forecasts) for run in runs]).text() for i in range(3)),
        ]
        for name in runs[0]
    ]
    return _table(["Algorithm", "Predicted by r_G", "Predicted by the exact figure", "Observed"], rows)


def _saving(before: Sequence[float], after: Sequence[float], scale: Sequence[float]) -> Estimate:
    return ratio([a - b for a, b in zip(before, after, strict=True)], scale)


def _percent(value: Estimate) -> str:
    if math.isnan(value.mean):
        return "no failures to compare"
    return f"{value.mean:.1%}" + ("" if value.ci95 is None else f" ± {value.ci95:.1%}")


def _table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (headings, ["---"] * len(headings), *rows))
