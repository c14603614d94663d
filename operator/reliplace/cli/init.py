"""`reliplace init`."""

import sys
from typing import Annotated

import typer

from reliplace.api.errors import InputError
from reliplace.cli import inputs, live
from reliplace.discovery import inventory
from reliplace.discovery.proposal import Proposal
from reliplace.kube.client import Client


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
    context: inputs.Context = None,
    kubeconfig: inputs.Kubeconfig = None,
) -> None:
    """Print a ReliableService that adopts existing workloads: those in the files or, with none, in the cluster."""
    if files or more_files or example:
        documents = inputs.read(files, more_files, recursive, example)
        named = {inventory.namespace_of(each, "") for each in documents if each.kind in inventory.WORKLOAD_KINDS} - {""}
        if namespace is None and len(named) > 1:
            raise InputError(f"the workloads are in several namespaces; choose one with -n: {', '.join(sorted(named))}")
        namespace = namespace or min(named, default=None)
    else:
        client = Client(context, kubeconfig)
        namespace = namespace or client.namespace
        documents = live.documents(client, inventory.KINDS, namespace)
    proposal = Proposal(documents, namespace or "default", name or default_name(namespace))
    print(proposal.text(namespace is not None, observe_only), end="")
    print(summary(proposal), file=sys.stderr)


def default_name(namespace: str | None) -> str:
    return "app" if namespace in (None, "default") else str(namespace)


def summary(proposal: Proposal) -> str:
    guessed = sum(link.guessed for link in proposal.links.values())
    counts = f"workloads: {len(proposal.inventory.workloads)}, calls: {len(proposal.links)}"
    return f"Inferred {counts}, of them guessed: {guessed}, open questions: {len(proposal.notes)}."
