"""Experiments as separate processes: on a Dask cluster, and interrupted."""

import csv
import signal
import subprocess
from functools import partial

from distributed import LocalCluster
from matplotlib.image import imread

from tests.support.harness import RELIPLACE, eventually
from tests.unit.simulation.test_simulation import SMALL, simulated


def test_a_dask_cluster_gives_the_same_results():
    quiet = {"dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", **quiet) as cluster:
        assert simulated(*SMALL, "--dask", cluster.scheduler_address) == simulated(*SMALL, "--jobs", 1)
        assert cluster.scheduler.n_tasks == 3


def test_reproduce_resumes_and_writes_every_figure(tmp_path):
    command = [*RELIPLACE, "reproduce", "--out", tmp_path, "--runs", "2", "--no-refined"]
    heed_interrupts = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)  # A background job starts deaf to them.
    first = subprocess.Popen(command, stderr=subprocess.PIPE, text=True, preexec_fn=heed_interrupts)
    journals = eventually(lambda: len(found := list(tmp_path.glob(".runs/*"))) > 5 and found)
    first.send_signal(signal.SIGINT)
    assert "Traceback" not in first.communicate(timeout=60)[1]
    assert not (tmp_path / "report.md").exists()
    with journals[0].open("a") as cut_short:
        cut_short.write('\n[1, {"Grd": {"pla')

    second = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "Resuming" in second.stderr
    report = (tmp_path / "report.md").read_text()
    assert all(claim in report for claim in ("29%", "62%", "21%"))
    tables = sorted(tmp_path.glob("*.csv"))
    assert len(tables) == 13
    for table in tables:
        assert len(list(csv.DictReader(table.read_text().splitlines()))) >= 4
        assert imread(table.with_suffix(".png")).std() > 0.05
        assert f"({table.stem}.png)" in report
