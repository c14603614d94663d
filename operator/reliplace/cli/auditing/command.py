"""The flags, and the output."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Literal

import typer

from reliplace.api import units
from reliplace.api.errors import InputError, Json, within
from reliplace.api.kubernetes import Key
from reliplace.cli import evidence, inputs
from reliplace.cli.auditing import gathering, workers
from reliplace.discovery.evidence.matching import lacking
from reliplace.discovery.evidence.observations import Observations
from reliplace.discovery.inventory import Inventory
from reliplace.files import streams
from reliplace.planning.analysis import audit as analysis
from reliplace.reports import report
from reliplace.reports.audit import baseline, ci, screen, values
from reliplace.reports.terminal import MISSED, complain_of_first, print_json, progress, say

_MOST_SEARCHED = 10
"""With more services than this, plans are not searched for, and JSON is not indented."""
_MOST_COMPLAINTS = 10


def audit(
    files: inputs.Files = None,
    more_files: inputs.MoreFiles = None,
    recursive: inputs.Recursive = False,
    example: inputs.Example = None,
    namespace: Annotated[str | None, typer.Option("--namespace", "-n", help="Audit this namespace alone.")] = None,
    all_namespaces: Annotated[bool, typer.Option("--all-namespaces", "-A", help="Rank every application.")] = False,
    fail_below: Annotated[
        float | None,
        typer.Option(
            parser=inputs.parser(units.reliability),
            metavar="RELIABILITY",
            help="Exit with 1 below this. Default: spec.target.",
        ),
    ] = None,
    earlier: Annotated[
        str | None,
        typer.Option("--baseline", metavar="FILE", help="An earlier -o json. Exit with 1 only for what got worse."),
    ] = None,
    output: Annotated[
        Literal["table", "wide", "json", "html", "sarif", "junit"], typer.Option("--output", "-o")
    ] = "table",
    traces: evidence.Traces = None,
    metrics: evidence.Metrics = None,
    http_config: evidence.HttpConfigFile = None,
    query_timeout: evidence.QueryTimeout = evidence.QUERY_TIMEOUT,
    context: inputs.Context = None,
    kubeconfig: inputs.Kubeconfig = None,
) -> None:
    """Forecast failed requests for what runs now, and rank the fixes. It only reads, and needs no operator.

    It reads the live cluster, or files: a dump with Nodes, or manifests alone, whose placement is then assumed.
    Where there is no ReliableService, the call graph is inferred as `init` infers it.
    """
    known = None
    if earlier:
        text = streams.read_text(earlier)
        with within(earlier):
            known = baseline.read(text)
    given = inputs.read(files, more_files, recursive, example)
    if (files or more_files) and not any(each.kind in gathering.STARTING_KINDS for each in given):
        raise InputError("the files have no Node and no ReliableService or workload; leave -f out to audit the cluster")
    observations = evidence.observe(traces, metrics, http_config, query_timeout)
    scope = gathering.Scope(None if all_namespaces else namespace, all_namespaces)
    gathered = gathering.gather(gathering.documents_for(given, scope, context, kubeconfig), scope, observations)
    del given
    services = _audited(gathered, scope, observations, fail_below)
    _complain("warning", [f"namespace {space} is left out: {why}" for space, why in scope.skipped.items()])
    if not services:
        raise InputError("no namespace could be audited")
    if known is not None:
        baseline.compare(services, known)
    _show(output, services, scope.skipped)
    if failures := [each for service in services for each in ci.failures(service)]:
        if known is not None or output not in ("table", "wide"):  # Otherwise the table has said why.
            _complain("error", failures)
        raise typer.Exit(MISSED)


def _audited(
    gathered: gathering.Gathered, scope: gathering.Scope, observations: Observations, fail_below: float | None
) -> list[Json]:
    state, keys = analysis.audited_state(gathered.snapshot), sorted(gathered.snapshot.reliable_services)
    inputs.warn_about(state.graph.warnings)

    def one(key: Key) -> Json | str:
        try:
            found = analysis.audit(state, key, search=len(keys) <= _MOST_SEARCHED)
            service = values.audit_json(found, fail_below)
            if observations.sources and (spec := found.running.record.spec):
                calls, unmatched = lacking(spec, Inventory(gathered.manifests, key[0]), observations)
                values.add_observed(service, {ends: seen.source for ends, seen in calls.items()}, unmatched)
        except Exception as error:
            if not scope.everything:
                raise
            return f"{key[1]} cannot be scored: {error!r}"
        return _located(service, gathered) | {"assumed": gathered.assumptions * (key[0] in state.snapshot.assumed)}

    services: list[Json] = []
    with progress("Auditing", len(keys)) as advance:
        for key, service in zip(keys, workers.mapped(one, keys), strict=True):
            if isinstance(service, str):
                scope.skipped[key[0]] = service
            else:
                services.append(service)
            advance(1)
    return services


def _located(service: Json, gathered: gathering.Gathered) -> Json:
    """An inferred ReliableService is in no file, so its first workload stands for it."""
    namespace, where = service["namespace"], gathered.locations
    own = where.get((namespace, "ReliableService", service["name"])) or where.get((namespace, "", ""))
    for finding in (*service["findings"], *service["waived"]):
        subject = finding["subject"]
        if place := where.get((subject.get("namespace", namespace), subject["kind"], subject["name"]), own):
            finding["location"] = place
    return service | ({"location": own} if own else {})


def _show(output: str, services: Sequence[Json], skipped: Mapping[str, str]) -> None:
    across = values.across(services)
    if output == "json":
        left_out = [{"namespace": space, "reason": why} for space, why in skipped.items()]
        print_json({"services": services, "cluster": across, "skipped": left_out}, len(services) <= _MOST_SEARCHED)
    elif output == "html":
        from reliplace.reports.audit import page

        print(page.render(services, across, skipped))
    elif output == "sarif":
        print_json(ci.sarif(services, skipped))
    elif output == "junit":
        print(ci.junit(services, skipped))
    elif output == "wide":
        for service in values.ranked(services):
            screen.print_wide(service)
        say(report.CAVEAT, "dim")
    elif len(services) == 1:
        screen.print_one(services[0])
    else:
        screen.print_many(services, across)


def _complain(level: str, lines: Sequence[str]) -> None:
    complain_of_first(level, lines, _MOST_COMPLAINTS, "; -o json has them all")
