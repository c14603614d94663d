"""`reliplace plan`."""

from dataclasses import replace
from datetime import UTC, datetime
from typing import Annotated, Literal

import typer

from reliplace.api import yamlio
from reliplace.api.errors import InputError
from reliplace.api.fields import Algorithm
from reliplace.api.kubernetes import Key
from reliplace.cli import inputs
from reliplace.cluster.snapshot import Snapshot, from_documents
from reliplace.planning.analysis import offline, whatif
from reliplace.reconciliation.services import planned_objects
from reliplace.reports import report, tables
from reliplace.reports.terminal import MISSED, complain, print_json, say


def plan(
    files: inputs.Files = None,
    more_files: inputs.MoreFiles = None,
    recursive: inputs.Recursive = False,
    example: inputs.Example = None,
    output: Annotated[
        Literal["table", "json", "yaml", "html"],
        typer.Option("--output", "-o", help="yaml prints the objects that the operator would apply."),
    ] = "table",
    algorithm: Annotated[Algorithm | None, typer.Option(help="In place of spec.algorithm.")] = None,
    refine: Annotated[bool | None, typer.Option("--refine/--no-refine", help="In place of spec.refine.")] = None,
    without: Annotated[
        list[str] | None,
        typer.Option(metavar="NODE|zone/NAME", help="Show what survives this loss, and the replan. May be repeated."),
    ] = None,
    sweep_budget: Annotated[bool, typer.Option("--sweep-budget", help="Show the reliability for each budget.")] = False,
    namespace: Annotated[str, typer.Option("--namespace", "-n", help="For objects that name none.")] = "default",
) -> None:
    """Place the ReliableServices in the files on the Nodes in the files, with no cluster."""
    if not (files or more_files or example):
        raise InputError("give files with -f, or try --example cloud")
    snapshot = from_documents(inputs.read(files, more_files, recursive, example), namespace)
    if not snapshot.reliable_services:
        raise InputError("the input has no ReliableService")
    if not snapshot.nodes:
        raise InputError("the input has no Node; add some, such as: kubectl get nodes -o yaml > nodes.yaml")
    snapshot = _overridden(snapshot, algorithm=algorithm, refine=refine)
    state, results = offline.plan_all(snapshot)
    inputs.warn_about(state.graph.warnings)

    losses: dict[Key, whatif.Loss] = {}
    if without:
        state, results, losses = whatif.without(state, results, without, datetime.now(UTC))

    services = [report.service_json(result) for result in results]
    for result, service in zip(results, services, strict=True):
        if loss := losses.get(result.record.key):
            service["without"] = report.loss_json(loss, result)
        if sweep_budget and result.evaluation:
            sweep = list(whatif.sweep_budget(state.service(result.record.key)))
            service["sweep"] = report.sweep_json(sweep, service["target"])

    if output == "yaml":
        print(yamlio.dump(body for key in state.keys for body in planned_objects(state.service(key))), end="")
    elif output == "json":
        print_json({"services": services})
    elif output == "html":
        from reliplace.reports import page

        print(page.render(results, services))
    else:
        for service in services:
            tables.print_plan(service)
        say(report.CAVEAT, "dim")
    if shortfalls := list(filter(None, map(report.shortfall, services))):
        if output != "table":  # A table has already said why.
            complain("error", "\n".join(shortfalls))
        raise typer.Exit(MISSED)


def _overridden(snapshot: Snapshot, **fields: object) -> Snapshot:
    update = {name: value for name, value in fields.items() if value is not None}
    services = {
        key: replace(record, spec=record.spec and record.spec.model_copy(update=update))
        for key, record in snapshot.reliable_services.items()
    }
    return replace(snapshot, reliable_services=services)
