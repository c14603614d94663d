"""The long form of tests/cluster/test_differential.py.   [SEEDS=1,2,3] [ROUNDS=2] hack/benchmark differential"""

import os
import statistics
from collections import defaultdict

from hack.bench.output import table
from hack.bench.stage import stage
from tests.support.differential import Differential


def against_plain_kubernetes():
    """Pods take 3 s to be ready, and a lapse lasts 4 s. It stops at the first broken invariant."""
    times, restarts, moves = defaultdict(list), 0, 0
    for seed in map(int, os.environ.get("SEEDS", "2,3,4,5,6,7").split(",")):
        with stage() as cluster:
            run = Differential(cluster, seed, start_up=3, lapse=4)
            try:
                run.run(int(os.environ.get("ROUNDS", "2")))
            except BaseException:
                print(f"Seed {seed} failed after {run.times}", cluster.operators[0].log.read_text(), sep="\n")
                print(cluster.kubectl("get", "pods", "-A", "-o", "wide"))
                raise
        restarts, moves = restarts + run.ours.restarts, moves + len(run.ours.moves)
        for event, plain, ours in run.times:
            times[event].append((plain, ours, ours - plain))
    rows = [
        [event, len(each), f"{statistics.median(plain):.1f}", f"{statistics.median(ours):.1f}", f"{max(more):+.1f}"]
        for event, each in times.items()
        for plain, ours, more in [zip(*each, strict=True)]
    ]
    table(["Seconds to ready after", "Samples", "Plain, median", "reliplace, median", "Largest difference"], rows)
    print(f"Restarts beyond those of the events themselves: {restarts}. Moves that status announced: {moves}.\n")


SECTIONS = [against_plain_kubernetes]
