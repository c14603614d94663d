"""Running what is not done yet, and writing every figure."""

import csv
from collections.abc import Callable
from concurrent.futures import Executor
from pathlib import Path

from reliplace.simulation.paper import plots
from reliplace.simulation.paper.catalogue import experiments
from reliplace.simulation.paper.datasets import Results, datasets
from reliplace.simulation.paper.journal import Journal
from reliplace.simulation.paper.report import report
from reliplace.simulation.workers import Run, Task, perform


class Reproduction:
    def __init__(self, folder: Path, runs: int, seed: int, refined: bool) -> None:
        self._folder = folder
        self._runs = runs
        self._experiments = experiments(seed, refined)
        (folder / ".runs").mkdir(parents=True, exist_ok=True)
        self._journals = {each: Journal(folder / ".runs", each) for each in self._experiments.values()}
        self.total = runs * len(self._journals)
        # Every point advances together, so that the time left can be foreseen.
        self.pending = [
            (each, run) for run in range(runs) for each, done in self._journals.items() if run not in done.runs
        ]

    def run(self, pool: Executor | None, advance: Callable[[], None]) -> Results:
        def done(task: Task, run: Run) -> None:
            self._journals[task[0]].add(task[1], run)
            advance()

        perform(self.pending, pool, done)
        return {
            point: [self._journals[each].runs[run] for run in range(self._runs)]
            for point, each in self._experiments.items()
        }

    def write(self, results: Results, command: str) -> Path:
        """Returns the report's path."""
        tables = datasets(results)
        for name, rows in tables.items():
            with (self._folder / f"{name}.csv").open("w", newline="", encoding="utf-8") as file:
                writer = csv.DictWriter(file, list(rows[0]), lineterminator="\n")
                writer.writeheader()
                writer.writerows(
                    {key: f"{v:.6g}" if isinstance(v, float) else v for key, v in row.items()} for row in rows
                )
            plots.plot(name, rows, self._folder / f"{name}.png")
        path = self._folder / "report.md"
        path.write_text(report(results, tables, command), encoding="utf-8")
        return path
