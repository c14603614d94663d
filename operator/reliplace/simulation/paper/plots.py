"""A plot for each dataset. Bands and bars are 95% intervals."""

from itertools import groupby
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from reliplace.simulation.paper.catalogue import MAIN, SWEEPS
from reliplace.simulation.paper.datasets import Rows

# Okabe and Ito's palette, which most colour-blind readers can tell apart.
_COLOURS = {
    "Grd": "#777777",
    "Grd-B": "#E69F00",
    "RRSP": "#CC79A7",
    "DAIP": "#009E73",
    "SRP": "#0072B2",
    "SRP-S": "#D55E00",
    "SRP-S+": "#000000",
    "r_G": "#D55E00",
    "exact": "#0072B2",
}


def plot(name: str, rows: Rows, path: Path) -> None:
    figure = Figure(figsize=(7, 4.2), layout="constrained")
    axes = figure.subplots()
    experiment, _, kind = name.rpartition("-")
    if name in SWEEPS:
        _sweep(axes, rows, SWEEPS[name].label)
    elif name == "bandwidth":
        _over_time(axes, rows, "bandwidth_MBps", "Protected bandwidth reserved (MB/s)")
    elif name == "predicted-observed":
        _calibration(axes, rows)
    elif kind == "failures":
        _over_time(axes, rows, "failures", "Failed requests so far")
    else:
        _distribution(axes, rows)
    axes.set_title(
        MAIN.get(experiment)
        or name.replace("-observed", " against observed").replace("-", " ").capitalize().replace("Cpu", "CPU")
    )
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)
    axes.set_axisbelow(True)
    figure.legend(loc="outside right upper", frameon=False)
    figure.savefig(path, dpi=100, metadata={"Software": None})


def _groups(rows: Rows, key: str = "algorithm") -> dict[str, Rows]:
    return {name: list(group) for name, group in groupby(rows, key=lambda row: row[key])}


def _column(rows: Rows, name: str) -> list[float]:
    return [np.nan if row[name] is None else row[name] for row in rows]


def _over_time(axes: Axes, rows: Rows, measure: str, label: str) -> None:
    for name, group in _groups(rows).items():
        steps, mean, ci95 = (np.array(_column(group, each)) for each in ("step", measure, "ci95"))
        colour = _COLOURS[name.split()[0]]
        axes.plot(steps, mean, "--" if " " in name else "-", color=colour, label=name)
        axes.fill_between(steps, np.maximum(0, mean - ci95), mean + ci95, color=colour, alpha=0.15, linewidth=0)
    axes.set(xlabel="Step", ylabel=label, ylim=0)


def _sweep(axes: Axes, rows: Rows, label: str) -> None:
    for name, group in _groups(rows).items():
        x, colour = _column(group, "x"), _COLOURS[name]
        axes.errorbar(
            x, _column(group, "failures"), _column(group, "ci95"), color=colour, marker="o", capsize=3, label=name
        )
        axes.plot(x, _column(group, "published_failures"), ":", color=colour)
    if any(row["published_failures"] for row in rows):
        axes.plot([], [], ":", color="black", label="published")
    axes.set(xlabel=label, ylabel="Failures in 100 requests", ylim=0)


def _distribution(axes: Axes, rows: Rows) -> None:
    groups = _groups(rows)
    width = 0.8 / len(groups)
    for i, (name, group) in enumerate(groups.items()):
        x = np.arange(len(group)) - 0.4 + width * (i + 0.5)
        axes.bar(
            x,
            _column(group, "requests"),
            width,
            yerr=_column(group, "ci95"),
            color=_COLOURS[name],
            ecolor="#999999",
            label=name,
        )
    axes.set_xticks(range(len(group)), [f"{row['r_G_above']} to\n{row['r_G_up_to']}" for row in group], fontsize=8)
    axes.set(xlabel="$r_G$ when placed", ylabel="Requests of 100", ylim=0)


def _calibration(axes: Axes, rows: Rows) -> None:
    for name, group in _groups(rows, "model").items():
        x, y, ci95 = (_column(group, each) for each in ("predicted", "observed", "ci95"))
        axes.errorbar(
            x,
            y,
            ci95,
            color=_COLOURS[name],
            marker="o",
            linestyle="",
            capsize=3,
            label="$r_G$" if name == "r_G" else name,
        )
    axes.plot([5e-4, 0.5], [5e-4, 0.5], ":", color="black", label="equal")
    axes.set(xscale="log", yscale="log", xlim=(5e-4, 0.5), ylim=(5e-4, 0.5))
    axes.set(xlabel="Predicted probability that a request fails", ylabel="Share that failed")
