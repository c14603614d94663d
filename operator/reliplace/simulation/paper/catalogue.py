"""The paper's experiments, as data."""

from typing import NamedTuple

from reliplace.simulation.engine import REFINED, Experiment
from reliplace.simulation.parameters import Parameters

FIVE = ("Grd", "Grd-B", "RRSP", "DAIP", "SRP")


class Point(NamedTuple):
    experiment: str
    x: float | None = None


class Sweep(NamedTuple):
    parameter: str
    label: str
    values: tuple[float, ...]
    new_topology_each_run: bool = False
    shared_paths: bool = False
    algorithms: tuple[str, ...] = FIVE


MAIN = {"protected": "Protected paths", "shared": "Shared backup paths", "random-backups": "Random backups"}
SWEEPS = {
    "edge-probability": Sweep("edge_probability", "Edge probability", (0.1, 0.12, 0.14, 0.16, 0.18, 0.2), True),
    "node-count": Sweep("nodes", "Nodes", (20, 30, 40, 50, 60, 70, 80), True),
    "cpu-scale": Sweep("cpu_scale", "CPU demand, times the default", (10, 20, 30, 40, 50)),
    "bandwidth-scale": Sweep("bandwidth_scale", "Bandwidth demand, times the default", (10, 30, 50, 70, 90)),
    "scarce-bandwidth": Sweep(
        "bandwidth_scale",
        "Bandwidth demand, times the default (shared paths)",
        (10, 30, 50, 70, 90),
        False,
        True,
        ("SRP", "SRP-S"),
    ),
}
FORECAST = Point("forecast")


def experiments(seed: int, refined: bool) -> dict[Point, Experiment]:
    shared = (*FIVE, "SRP-S", *([REFINED] if refined else []))
    found = {
        Point("protected"): Experiment(FIVE, seed=seed, histories=True),
        Point("shared"): Experiment(shared, shared_paths=True, seed=seed, histories=True),
        Point("random-backups"): Experiment(FIVE, Parameters(backups="random"), seed=seed, histories=True),
        FORECAST: Experiment(("Grd-B", "DAIP", "SRP"), seed=seed, forecasts=True),
    }
    for name, sweep in SWEEPS.items():
        for x in sweep.values:
            parameters = Parameters.model_validate({sweep.parameter: x})
            found[Point(name, x)] = Experiment(
                sweep.algorithms, parameters, sweep.shared_paths, seed, sweep.new_topology_each_run
            )
    return found
