"""The long form of tests/cluster/test_chaos.py.   [SEEDS=1,2,3] [ROUNDS=5] hack/benchmark chaos"""

import os
import time

from hack.bench.output import table
from hack.bench.stage import stage
from tests.support.chaos import Chaos


def chaos():
    """It stops at the first broken invariant."""
    rows = []
    for seed in map(int, os.environ.get("SEEDS", "2,3,4").split(",")):
        with stage() as cluster:
            started, run = time.monotonic(), Chaos(cluster, seed)
            try:
                run.run(int(os.environ.get("ROUNDS", "4")))
            except BaseException:
                print(
                    f"Seed {seed} failed after {run.log}",
                    *(each.log.read_text() for each in cluster.operators),
                    sep="\n",
                )
                raise
            rows.append([seed, len(run.log), f"{time.monotonic() - started:.0f}", "all held"])
    table(["Seed", "Faults", "Seconds", "Invariants"], rows)


SECTIONS = [chaos]
