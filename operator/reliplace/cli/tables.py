"""Results for a terminal."""

from collections.abc import Sequence

from reliplace.cli import report
from reliplace.cli.terminal import say, table
from reliplace.controller.offline import Result


def print_plans(results: Sequence[Result]) -> None:
    for result in results:
        if evaluation := result.evaluation:
            say("/".join(result.record.key), "bold")
            instances = evaluation.labelled.instances()
            table(
                ["MICROSERVICE", "INSTANCE", "ROLE", "NODE"],
                [(i.microservice, i.index, i.role, i.node) for i in instances],
            )
            say(f"Reliability {evaluation.figures.model:.9f}")
        if message := report.shortfall(result):
            say(message, "red")
        say()
