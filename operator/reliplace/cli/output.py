"""How `plan` and `audit` end: their services in the chosen format, and the exit status."""

from collections.abc import Callable, Sequence

import typer

from reliplace.api.errors import Json
from reliplace.planning.analysis.offline import Result
from reliplace.reports import report
from reliplace.reports.terminal import MISSED, complain, print_json, say


def show(output: str, results: Sequence[Result], services: Sequence[Json], print_table: Callable[[Json], None]) -> None:
    if output == "json":
        print_json({"services": services})
    elif output == "html":
        from reliplace.reports import page

        print(page.render(results, services))
    else:
        for service in services:
            print_table(service)
        say(report.CAVEAT, "dim")


def exit_on_shortfall(output: str, services: Sequence[Json]) -> None:
    """A table has already said why. Other formats say it on standard error."""
    if shortfalls := list(filter(None, map(report.shortfall, services))):
        if output != "table":
            complain("error", "\n".join(shortfalls))
        raise typer.Exit(MISSED)
