"""A ReliableService for an existing application, with the evidence for each line as a comment."""

import json
from collections.abc import Iterator

from reliplace.api import limits, names, yamlio
from reliplace.api.errors import Json, validated
from reliplace.api.service import ReliableServiceSpec
from reliplace.api.yamlio import comment, scalar
from reliplace.discovery.budgets import guessed_min_available
from reliplace.discovery.inference import CallGraph
from reliplace.discovery.inventory import Link, Workload, dns_label

_MOST_GAPS = 100


def text(graph: CallGraph, name: str, with_namespace: bool = True, observe_only: bool = False) -> str:
    written = "\n".join(_lines(graph, name, with_namespace, observe_only)) + "\n"
    validated(ReliableServiceSpec, yamlio.load(written)[0][1]["spec"], "spec")
    return written


def body(graph: CallGraph, name: str) -> Json:
    """As things stand, with nothing proposed for the Services."""
    found: Json = yamlio.load("\n".join(_lines(graph, name, True, False)))[0][1]
    found["spec"].pop("traffic", None)
    found["metadata"]["annotations"] = {names.INFERRED: "true"}
    return found


def default_name(namespace: str | None) -> str:
    return "app" if namespace in (None, "default") else str(namespace)


def summary(graph: CallGraph) -> str:
    guessed = sum(link.guessed for link in graph.links.values())
    counts = f"workloads: {len(graph.inventory.workloads)}, calls: {len(graph.links)}"
    return f"Inferred {counts}, of them guessed: {guessed}, open questions: {len(graph.notes)}."


def _lines(graph: CallGraph, name: str, with_namespace: bool, observe_only: bool) -> Iterator[str]:
    inventory = graph.inventory
    quorums = {each: guessed_min_available(inventory, each) for each in inventory.workloads}
    yield "# Check the calls before applying. A call is taken to be required: add `optional: true` to those"
    yield "# that may fail harmlessly. Reliabilities are the defaults, which are assumptions."
    if notes := dict.fromkeys([*graph.notes, *inventory.notes]):
        yield from ["#", "# Could not be worked out:", *(comment(f"- {note}") for note in notes)]
    yield from [f"apiVersion: {names.API_VERSION}", "kind: ReliableService", "metadata:", f"  name: {scalar(name)}"]
    yield from [f"  namespace: {scalar(inventory.namespace)}"] * with_namespace
    spare = max(len(graph.required), sum(each.replicas - 1 for each in inventory.workloads if each.kind != "Service"))
    yield from ["spec:", *["  observeOnly: true"] * observe_only, "  backups:", "    mode: Active"]
    budget = min(spare, limits.BACKUP_BUDGET)
    yield f"    budget: {budget}  # Replica counts stay yours. Status recommends how to spend this."
    if any(min(a.replicas, b.replicas) > 1 and b.kind != "Service" for a, b in graph.links):
        yield "  traffic:"
        yield "    locality: Node  # Sets the Services' trafficDistribution, so that a request stays in one cell."
    yield from ["  entry:", "    calls:"] * bool(graph.entries)
    for workload, why in graph.entries.items():
        yield f"    - to: {scalar(workload.microservice)}  {comment(why)}"
        yield from _share(graph.entry_shares.get(workload, 1))
    if gaps := list(inventory.gaps.items())[:_MOST_GAPS]:
        yield "  gaps:  # Reports list these. Remove each that is harmless, or add it as an external microservice."
        for what, (kind, why) in gaps:
            yield f"  - {{kind: {kind}, name: {scalar(what[:253])}, message: {json.dumps(why[:1000])}}}"
    yield "  microservices:"
    for workload in inventory.workloads:
        yield from _microservice(graph, workload, quorums[workload])


def _microservice(graph: CallGraph, workload: Workload, quorum: tuple[int, str] | None) -> Iterator[str]:
    role, why = graph.harmless.get(workload), f"  {comment(workload.why)}" * bool(workload.why)
    yield f"  - name: {scalar(workload.microservice)}" + f"  # GUESS: {role}, so no request depends on it" * bool(role)
    name = scalar(workload.name if workload.pods or workload.labels else _valid(workload.name))
    if workload.kind == "External":
        yield f"    external: {{}}{why}"
    elif workload.kind == "Service":
        space = f", namespace: {scalar(_valid(workload.namespace))}" if workload.namespace else ""
        yield f"    serviceRef: {{name: {name}{space}}}{why}"
    else:
        yield f"    workloadRef: {{kind: {workload.kind}, name: {name}}}{why}"
    if quorum:
        yield f"    minAvailable: {quorum[0]}  {comment(f'GUESS: PodDisruptionBudget {quorum[1]} keeps this many')}"
    own = [link for link in graph.links.values() if link.caller is workload]
    yield from ["    calls:"] * bool(own)
    for link in sorted(own, key=lambda link: link.callee.microservice):
        yield from _call(link)


def _valid(name: str) -> str:
    return name if name[:1].isdigit() and f"app-{name}" == dns_label(name) else dns_label(name)


def _call(link: Link) -> Iterator[str]:
    yield f"    - to: {scalar(link.callee.microservice)}  {comment('GUESS: ' * link.guessed + link.source)}"
    if link.optional:
        yield f"      optional: true  # GUESS: {link.optional}"
    if link.bandwidth:
        yield f"      bandwidth: {scalar(link.bandwidth)}"
    yield from _share(link.share)
    if link.observed:
        yield f"      observed: {link.observed}"


def _share(share: float) -> Iterator[str]:
    if (rounded := max(float(f"{share:.3g}"), 1e-4)) < 1:
        yield f"      share: {rounded}"
