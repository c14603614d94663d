"""`reliplace audit`."""

from typing import Annotated, Literal

import typer

from reliplace.api import units
from reliplace.api.errors import InputError
from reliplace.cli import evidence, inputs, live
from reliplace.cli.output import exit_on_shortfall, show
from reliplace.cluster.documents import Document
from reliplace.cluster.snapshot import SOURCES, from_documents
from reliplace.discovery import manifests, proposal
from reliplace.discovery.evidence.matching import lacking
from reliplace.discovery.evidence.observations import Observations
from reliplace.discovery.inference import CallGraph
from reliplace.discovery.inventory import Inventory
from reliplace.discovery.remnants import workloads_of_pods
from reliplace.kube.client import Client
from reliplace.planning.analysis.audit import audit_all
from reliplace.reports import report, tables
from reliplace.reports.terminal import complain

_OWN_KINDS = ("ClusterNetwork", "ReliableService")
_LIVE_KINDS = tuple(SOURCES)


def audit(
    files: inputs.Files = None,
    more_files: inputs.MoreFiles = None,
    recursive: inputs.Recursive = False,
    example: inputs.Example = None,
    namespace: Annotated[str | None, typer.Option("--namespace", "-n", help="Audit this namespace alone.")] = None,
    all_namespaces: Annotated[bool, typer.Option("--all-namespaces", "-A", help="Of a live cluster.")] = False,
    fail_below: Annotated[
        float | None,
        typer.Option(
            parser=inputs.parser(units.reliability),
            metavar="RELIABILITY",
            help="Exit with 1 below this. Default: spec.target.",
        ),
    ] = None,
    output: Annotated[Literal["table", "json", "html"], typer.Option("--output", "-o")] = "table",
    traces: evidence.Traces = None,
    metrics: evidence.Metrics = None,
    http_config: evidence.HttpConfigFile = None,
    query_timeout: evidence.QueryTimeout = evidence.QUERY_TIMEOUT,
    context: inputs.Context = None,
    kubeconfig: inputs.Kubeconfig = None,
) -> None:
    """Score where pods run now. It only reads, and needs no operator.

    It reads the files if they have Nodes, as `kubectl get nodes,pods,deploy,sts,svc,cm -o yaml` does, and otherwise the
    live cluster too. Where there is no ReliableService, the call graph is inferred as `init` infers it.
    """
    documents, home = inputs.read(files, more_files, recursive, example), namespace or "default"
    if not any(document.kind == "Node" for document in documents):
        if (files or more_files) and not any(document.kind in _OWN_KINDS for document in documents):
            raise InputError("the files have no Node and no ReliableService; leave -f out to audit the live cluster")
        client = Client(context, kubeconfig)
        named = {manifests.namespace_of(each, "") for each in documents if each.kind == "ReliableService"} - {""}
        home = namespace or (min(named) if len(named) == 1 else client.namespace)
        namespace = None if all_namespaces or (len(named) > 1 and not namespace) else home
        documents = _over(documents, live.documents(client, (*_LIVE_KINDS, *manifests.KINDS), namespace or ""))
    documents = [*documents, *workloads_of_pods(documents, home)]
    observations, found = (
        evidence.observe(traces, metrics, http_config, query_timeout),
        manifests.Manifests(documents, home),
    )
    documents = _with_services(documents, found, observations, home, namespace)
    state, audits = audit_all(from_documents(documents, home))
    inputs.warn_about(state.graph.warnings)

    services = [report.audit_json(each, fail_below) for each in audits]
    for service, each in zip(services, audits, strict=True):
        if observations.sources and (spec := each.running.record.spec):
            calls, unmatched = lacking(spec, Inventory(found, service["namespace"]), observations)
            report.add_observed(service, {ends: seen.source for ends, seen in calls.items()}, unmatched)
    show(output, [each.running for each in audits], services, tables.print_audit)
    exit_on_shortfall(output, services)


def _over(given: list[Document], found: list[Document]) -> list[Document]:
    """Files say what to score and on which network. What runs is always the cluster's word."""
    ours = [document for document in given if document.kind in _OWN_KINDS]
    return ours + [document for document in found if document.kind not in {each.kind for each in ours}]


def _with_services(
    documents: list[Document], found: manifests.Manifests, observations: Observations, home: str, only: str | None
) -> list[Document]:
    """The ReliableServices to audit: those that are given, or else one inferred for each namespace with workloads."""
    wanted = [each for each in documents if only in (None, manifests.namespace_of(each, home))]
    others = [each for each in documents if each.kind != "ReliableService"]
    if given := [each for each in wanted if each.kind == "ReliableService"]:
        return others + given
    spaces = {manifests.namespace_of(each, home) for each in wanted if each.kind in manifests.WORKLOAD_KINDS}
    if not (spaces := spaces if only else spaces - {"kube-system"}):
        raise InputError(
            f"found no ReliableService, Deployment or StatefulSet{f' in namespace {only}' if only else ''}"
        )
    for space in sorted(spaces):
        graph = CallGraph(Inventory(found, space), observations)
        complain(
            "note",
            f"namespace {space} has no ReliableService. {proposal.summary(graph)} See them with `reliplace init`.",
        )
        others.append(Document("inferred", proposal.body(graph, proposal.default_name(space))))
    return others
