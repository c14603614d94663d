"""Speed of the simulator, and what refinement is worth in it.   hack/benchmark simulator [SECTION...]"""

import shutil
import subprocess
import sys
import tempfile
import time

from hack.bench.output import table
from reliplace.simulation import workers
from reliplace.simulation.engine import Experiment
from reliplace.simulation.summary import estimate, ratio, series
from tests.support.builders import ROOT


def _runs(experiment, count, jobs):
    finished = {}
    with workers.executor(jobs) as pool:
        workers.perform(
            ((experiment, run) for run in range(count)), pool, lambda task, run: finished.update({task[1]: run})
        )
    return [finished[run] for run in range(count)]


def placement_time():
    """Each run starts with no cached path."""
    rows = []
    for name, shared in (("SRP", False), ("SRP-S", True)):
        runs = _runs(Experiment((name,), shared_paths=shared), 100, jobs=1)
        rows.append([name, "shared" if shared else "protected", estimate(series(runs, name, "placementMs")).text()])
    table(["Algorithm", "Paths", "ms a placement"], rows)


def topologies():
    """The main experiment keeps one topology, which its intervals leave out. Each seed draws another."""
    names, rows = ("Grd", "Grd-B", "DAIP", "SRP"), []
    for seed in range(6):
        runs = _runs(Experiment(names, seed=seed), 100, jobs=0)
        shared = _runs(Experiment(("SRP-S",), shared_paths=True, seed=seed), 100, jobs=0)
        left = ratio(series(shared, "SRP-S", "bandwidthMBps"), series(runs, "SRP", "bandwidthMBps"))
        failures = (f"{estimate(series(runs, name, 'failures')).mean:.2f}" for name in names)
        rows.append([seed, *failures, f"{1 - left.mean:.1%}"])
    table(["Seed", *names, "Bandwidth saved by shared paths"], rows)


def refinement():
    runs = _runs(Experiment(("SRP-S", "SRP-S+"), shared_paths=True), 600, jobs=0)
    measures = ("failures", "avoidableFailures", "placementMs")
    rows = [[name, *(estimate(series(runs, name, each)).text() for each in measures)] for name in runs[0]]
    table(["Algorithm, 600 runs", "Failures", "With the access node alive", "ms a placement"], rows)
    share = ratio(*(series(runs, name, "avoidableFailures") for name in ("SRP-S+", "SRP-S")))
    print(f"SRP-S+ has {share.text()} times SRP-S's avoidable failures.\n")


def reproduction():
    """From nothing, on two processes. It also renews docs/reproduction."""
    with tempfile.TemporaryDirectory() as folder:
        started = time.perf_counter()
        subprocess.run([sys.executable, "-m", "reliplace", "reproduce", "--out", folder, "--jobs", "2"], check=True)
        print(f"\nThe whole reproduction took {(time.perf_counter() - started) / 60:.1f} minutes.\n")
        shutil.copytree(folder, ROOT / "docs/reproduction", ignore=shutil.ignore_patterns(".runs"), dirs_exist_ok=True)


SECTIONS = [placement_time, topologies, refinement, reproduction]
