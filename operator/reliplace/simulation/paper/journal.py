"""Finished runs on disk, a line each, so that an interrupted reproduction goes on where it stopped."""

import hashlib
import json
from contextlib import suppress
from dataclasses import asdict
from functools import cache
from pathlib import Path

import reliplace
from reliplace.simulation.engine import Experiment, Outcome
from reliplace.simulation.workers import Run


@cache
def _code_digest() -> str:
    """Runs made by other code are not this code's results."""
    root = Path(reliplace.__file__).parent
    sources = sorted(path for package in ("model", "placement", "simulation") for path in (root / package).glob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()


class Journal:
    """The file's name stands for the whole experiment, so one with another seed never mixes with it."""

    def __init__(self, folder: Path, experiment: Experiment) -> None:
        digest = hashlib.sha256(f"{experiment!r} {_code_digest()}".encode()).hexdigest()
        self._path = folder / f"{digest[:20]}.jsonl"
        self.runs: dict[int, Run] = {}
        for line in self._path.read_bytes().splitlines() if self._path.exists() else ():
            with suppress(ValueError, TypeError):  # A line that was cut short is run again.
                number, outcomes = json.loads(line)
                self.runs[number] = {name: Outcome(**fields) for name, fields in outcomes.items()}

    def add(self, number: int, run: Run) -> None:
        self.runs[number] = run
        with self._path.open("a", encoding="utf-8") as file:
            file.write("\n" + json.dumps([number, {name: asdict(outcome) for name, outcome in run.items()}]))
