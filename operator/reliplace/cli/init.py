"""`reliplace init`."""

import sys
from typing import Annotated

import typer

from reliplace.api.errors import InputError
from reliplace.cli import evidence, inputs, live
from reliplace.discovery import manifests, proposal
from reliplace.discovery.evidence.matching import home_of
from reliplace.discovery.inference import CallGraph
from reliplace.discovery.inventory import Inventory, dns_label
from reliplace.kube.client import Client
from reliplace.kube.errors import NoClusterError


def init(
    files: inputs.Files = None,
    more_files: inputs.MoreFiles = None,
    recursive: inputs.Recursive = False,
    example: inputs.Example = None,
    namespace: Annotated[str | None, typer.Option("--namespace", "-n", help="The application's namespace.")] = None,
    name: Annotated[str | None, typer.Option(help="Of the ReliableService. Default: the namespace's, or app.")] = None,
    observe_only: Annotated[
        bool, typer.Option("--observe-only", help="Have the operator report and not steer.")
    ] = False,
    traces: evidence.Traces = None,
    metrics: evidence.Metrics = None,
    http_config: evidence.HttpConfigFile = None,
    query_timeout: evidence.QueryTimeout = evidence.QUERY_TIMEOUT,
    context: inputs.Context = None,
    kubeconfig: inputs.Kubeconfig = None,
) -> None:
    """Print a ReliableService that adopts existing workloads: those in the files or, with none, in the cluster.

    Files with several namespaces get one for each. With neither files nor a cluster, traces and metrics will do.
    """
    observations = evidence.observe(traces, metrics, http_config, query_timeout)
    if files or more_files or example:
        documents = inputs.read(files, more_files, recursive, example)
        workloads = [each for each in documents if each.kind in manifests.WORKLOAD_KINDS]
        named = {each.namespace for each in workloads} - {""}
        home = namespace or (min(named) if len(named) == 1 else None)
        found = manifests.Manifests(documents, home or "default")
        if not workloads:
            raise InputError(f"found no Deployment or StatefulSet to adopt in namespace {home or 'default'}")
        spaces = [home] if home or not named else [*found.applications]
    else:
        try:
            client = Client(context, kubeconfig)
        except NoClusterError:
            if not observations.sources:
                raise
            observed = home_of(observations)
            found, spaces = manifests.Manifests([], "default"), [namespace or (observed and dns_label(observed))]
        else:
            home = namespace or client.namespace
            found, spaces = manifests.Manifests(live.documents(client, manifests.KINDS, home), home), [home]
    graphs = {space: CallGraph(Inventory(found, space or "default"), observations) for space in spaces}
    texts = [
        proposal.text(graph, name or proposal.default_name(space), space is not None, observe_only)
        for space, graph in graphs.items()
    ]
    print("---\n".join(texts), end="")
    for space, graph in graphs.items():
        print(f"{space}: " * (len(graphs) > 1) + proposal.summary(graph), file=sys.stderr)
