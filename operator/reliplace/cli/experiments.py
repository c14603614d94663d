"""`reliplace simulate` and `reliplace reproduce`."""

import importlib.util
import inspect
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

import typer
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from reliplace.api.errors import InputError, quoted, suggestion, validated
from reliplace.cli import inputs
from reliplace.reports.terminal import print_json, say, table
from reliplace.simulation.parameters import Parameters

_Command = TypeVar("_Command", bound=Callable[..., None])
_QUICK_RUNS = 5

Seed = Annotated[int, typer.Option(min=0, help="Results depend on this alone, and not on --jobs.")]
Paths = Annotated[
    Literal["protected", "shared"], typer.Option(help="Whether backups' bandwidth is reserved or shared.")
]
Jobs = Annotated[int, typer.Option("--jobs", "-j", help="Processes. 0 is one for each core.")]
Dask = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on the Dask cluster with this scheduler.")]


def with_parameters(first: str = "nodes") -> Callable[[_Command], _Command]:
    """Give a command an option for each of the paper's parameters from `first` on. They arrive as `**given`."""

    def decorate(command: _Command) -> _Command:
        signature = inspect.signature(command)
        options = [each for each in signature.parameters.values() if each.kind != each.VAR_KEYWORD]
        names = list(Parameters.model_fields)
        for name in names[names.index(first) :]:
            field = Parameters.model_fields[name]
            is_range = isinstance(field.default, tuple)
            default = ":".join(map(str, field.default)) if is_range else field.default
            option = typer.Option(
                metavar="LOW:HIGH" if is_range else "VALUE", help=f"{field.description} Default: {default}."
            )
            options.append(
                inspect.Parameter(
                    name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[str | None, option]
                )
            )
        command.__signature__ = signature.replace(parameters=options)  # type: ignore[attr-defined]
        command.__annotations__ = {each.name: each.annotation for each in options}
        return command

    return decorate


def parameters_from(given: dict[str, Any]) -> Parameters:
    try:
        return validated(Parameters, {name: value for name, value in given.items() if value is not None})
    except InputError as error:
        name, _, cause = str(error).splitlines()[0].partition(": ")
        raise InputError(f"--{name.partition('[')[0].replace('_', '-')}: {cause}") from None


def algorithm_named(name: str) -> str:
    from reliplace.simulation.engine import SIMULATED

    if known := next((each for each in SIMULATED if each.lower() == name.lower()), None):
        return known
    raise InputError(
        f"unknown algorithm {quoted(name)}{suggestion(name, SIMULATED) or '; choose from ' + ', '.join(SIMULATED)}"
    )


@contextmanager
def _progress(total: int, done: int = 0, log_lines: bool = False) -> Iterator[Callable[[], None]]:
    """A bar on a terminal. Elsewhere nothing or, with `log_lines`, a line for each twentieth."""
    console = Console(stderr=True)
    with Progress(
        *Progress.get_default_columns(),
        MofNCompleteColumn(),
        console=console,
        transient=True,
        disable=not console.is_terminal,
    ) as bar:
        task = bar.add_task("Runs", total=total, completed=done)

        def advance() -> None:
            nonlocal done
            done += 1
            bar.advance(task)
            if log_lines and not console.is_terminal and done * 20 // total > (done - 1) * 20 // total:
                print(f"{done} of {total} runs done", file=sys.stderr, flush=True)

        yield advance


@with_parameters()
def simulate(
    algorithms: Annotated[
        list[str] | None,
        typer.Option(metavar="A,B", help="Of Grd, Grd-B, RRSP, DAIP, SRP, SRP-S and SRP-S+. Default: the paper's six."),
    ] = None,
    paths: Paths = "protected",
    runs: Annotated[int, typer.Option(min=1, max=1_000_000, help="Independent runs to average.")] = 100,
    seed: Seed = 0,
    jobs: Jobs = 0,
    dask: Dask = None,
    topology: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="GraphML, node-link JSON or Node manifests. Default: a random graph."),
    ] = None,
    new_topology_each_run: Annotated[
        bool, typer.Option("--new-topology-each-run", help="Draw the random graph anew.")
    ] = False,
    output: Annotated[Literal["table", "json"], typer.Option("--output", "-o")] = "table",
    **given: Any,
) -> None:
    """Run one experiment. Every algorithm faces the same requests and the same faults."""
    from reliplace.simulation import engine, sites, summary, workers

    parameters, site = parameters_from(given), None
    names = " ".join(algorithms or ["Grd Grd-B RRSP DAIP SRP SRP-S"]).replace(",", " ").split()
    if not names:
        raise InputError("--algorithms: name at least one")
    if topology:
        if new_topology_each_run:
            raise InputError("--new-topology-each-run does not go with --topology")
        site, warnings = sites.read_site(topology, parameters, engine.generator(seed, "topology"))
        inputs.warn_about(warnings)
    chosen = tuple(dict.fromkeys(map(algorithm_named, names)))
    experiment = engine.Experiment(chosen, parameters, paths == "shared", seed, new_topology_each_run, site)
    finished: dict[int, workers.Run] = {}
    with workers.executor(1 if runs == 1 else jobs, dask) as pool, _progress(runs) as advance:

        def done(task: workers.Task, run: workers.Run) -> None:
            finished[task[1]] = run
            advance()

        workers.perform(((experiment, run) for run in range(runs)), pool, done)
    results = [finished[run] for run in range(runs)]
    if output == "json":
        print_json(summary.summary(results))
        return
    columns = {"failures": 2, "accessFailures": 2, "placed": 1, "bandwidthMBps": 0, "placementMs": 2}
    rows = [
        [name, *(summary.estimate(summary.series(results, name, m)).text(d) for m, d in columns.items())]
        for name in chosen
    ]
    table(["ALGORITHM", "FAILURES", "ACCESS NODE DOWN", "PLACED", "BANDWIDTH (MB/s)", "MS A PLACEMENT"], rows)
    say()
    say(f"Means of {runs} runs of {parameters.requests} requests, with 95% intervals. Paths are {paths}.", "dim")


def reproduce(
    out: Annotated[Path, typer.Option(file_okay=False, metavar="DIR", help="For the CSV files, plots and report.")],
    runs: Annotated[int | None, typer.Option(min=2, help="Runs a point. Default: 100.")] = None,
    quick: Annotated[bool, typer.Option("--quick", help=f"{_QUICK_RUNS} runs a point: about a minute.")] = False,
    refined: Annotated[bool, typer.Option(help="Add SRP-S+ to the experiment with shared paths.")] = True,
    seed: Seed = 0,
    jobs: Jobs = 0,
    dask: Dask = None,
) -> None:
    """Reproduce every figure of the paper. If it is interrupted, the same command goes on from there."""
    if importlib.util.find_spec("matplotlib") is None:
        raise InputError("the plots need the experiments extra: pip install '.[experiments]'")
    from reliplace.simulation import workers
    from reliplace.simulation.paper.report import claims
    from reliplace.simulation.paper.reproduce import Reproduction

    runs = runs or (_QUICK_RUNS if quick else 100)
    try:
        reproduction = Reproduction(out, runs, seed, refined)
    except OSError as error:
        raise InputError(f"--out: {out}: {error.strerror}") from None
    if done := reproduction.total - len(reproduction.pending):
        print(f"Resuming: {done} of {reproduction.total} runs are already done.", file=sys.stderr)
    with workers.executor(jobs, dask) as pool, _progress(reproduction.total, done, log_lines=True) as advance:
        results = reproduction.run(pool, advance)
    path = reproduction.write(
        results, f"reliplace reproduce --out DIR --runs {runs} --seed {seed}{' --no-refined' * (not refined)}"
    )
    print(claims(results))
    say()
    say(f"The report is {path}.")
