"""The `reliplace` command, which is also `kubectl reliplace`."""

import gc
import sys
from importlib.metadata import version
from typing import Annotated

import typer

from reliplace.api.errors import InputError
from reliplace.cli import crds, experiments, init, learn, plan, run, sandbox
from reliplace.cli.auditing.command import audit
from reliplace.cli.evidence import TakesEvidence
from reliplace.kube.errors import ApiError
from reliplace.reports.terminal import BAD_INPUT, complain

app = typer.Typer(
    help="Forecast the requests that node failures will cost, and place microservices so that they are fewest.\n\n"
    "Exit status: 0, 1 when a service cannot be placed or misses its target, 2 for bad input.",
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
app.command()(plan.plan)
app.command(cls=TakesEvidence)(audit)
app.command(cls=TakesEvidence)(init.init)
app.command()(learn.learn)
app.command()(run.run)
app.command()(crds.crds)
app.command()(experiments.simulate)
app.command()(experiments.reproduce)
app.add_typer(sandbox.app, name="sandbox")


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"reliplace {version('reliplace')}")
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass


def main() -> None:
    # Large inputs are millions of small objects with no cycles. At the usual 700, a third of the time goes on them.
    gc.set_threshold(50_000)
    try:
        app()
    except (InputError, ApiError) as error:
        complain("error", str(error))
        sys.exit(BAD_INPUT)
