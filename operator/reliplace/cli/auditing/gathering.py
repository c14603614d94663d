"""What to audit: from files, a live cluster or both, with a ReliableService inferred where there is none."""

from dataclasses import dataclass, field, replace

from reliplace.api.errors import InputError, Json
from reliplace.cli import live
from reliplace.cluster.documents import Document
from reliplace.cluster.snapshot import SOURCES, Snapshot, from_documents
from reliplace.discovery import proposal
from reliplace.discovery.evidence.observations import Observations
from reliplace.discovery.inference import CallGraph
from reliplace.discovery.inventory import Inventory
from reliplace.discovery.manifests import KINDS, WORKLOAD_KINDS, Manifests, dig
from reliplace.discovery.manifests import each as items_of
from reliplace.discovery.remnants import workloads_of_pods
from reliplace.kube.client import Client
from reliplace.kube.errors import NoClusterError
from reliplace.planning.analysis import assumed
from reliplace.reports.terminal import complain

_OWN_KINDS = ("ClusterNetwork", "ReliableService")
STARTING_KINDS = ("Node", *_OWN_KINDS, *WORKLOAD_KINDS)


@dataclass
class Scope:
    namespace: str | None
    """None for all that the input has."""
    everything: bool
    """-A: namespaces without a ReliableService too, and on past any that fails."""
    home: str = "default"
    """Of objects that name no namespace."""
    skipped: dict[str, str] = field(default_factory=dict)
    """Why each namespace is left out."""


@dataclass(frozen=True)
class Gathered:
    snapshot: Snapshot
    manifests: Manifests
    """Empty unless there are observations to match, since they take more memory than all the rest."""
    assumptions: list[str]
    """For the namespaces in `snapshot.assumed`."""
    locations: dict[tuple[str, str, str], Json]
    """The file and line of each namespace, kind and name. With neither, of the namespace's first workload."""


def documents_for(given: list[Document], scope: Scope, context: str | None, kubeconfig: str | None) -> list[Document]:
    """Files with Nodes stand alone, and so do workloads with no ReliableService. Otherwise the files say what to score
    and on which network, and what runs is the cluster's word."""
    kinds, scope.home = {each.kind for each in given}, scope.namespace or "default"
    named = {each.namespace for each in given if each.kind in ("ReliableService", *WORKLOAD_KINDS)} - {""}
    if "Node" in kinds:
        return given
    if "Pod" in kinds and kinds.isdisjoint(_OWN_KINDS):
        raise InputError("the files have no Node and no ReliableService, but pods; add the nodes that they run on")
    alone = scope.namespace or (min(named) if len(named) == 1 else None)
    if kinds.intersection(WORKLOAD_KINDS) and "ReliableService" not in kinds:
        scope.home = alone or "default"
        return given
    try:
        client = Client(context, kubeconfig)
    except NoClusterError:
        has_templates = any(m.get("template") for d in given for m in items_of(d.body, "spec", "microservices"))
        if not (has_templates or kinds.intersection(WORKLOAD_KINDS)):
            raise
        scope.home = alone or "default"
        return given
    scope.home = alone or client.namespace
    scope.namespace = None if scope.everything or (len(named) > 1 and not alone) else scope.home
    found = live.documents(client, (*SOURCES, *KINDS), scope.namespace or "", scope.skipped)
    ours = [each for each in given if each.kind in _OWN_KINDS]
    replaced = {each.kind for each in ours}
    return ours + [each for each in found if each.kind not in replaced]


def gather(documents: list[Document], scope: Scope, observations: Observations) -> Gathered:
    documents = [*documents, *workloads_of_pods(documents, scope.home)]
    manifests = Manifests(documents, scope.home)
    services = _services(documents, manifests, scope, observations)
    others = [each for each in documents if each.kind != "ReliableService"]
    snapshot = from_documents([*others, *services], scope.home, scope.skipped if scope.everything else None)
    kept = {key: each for key, each in snapshot.reliable_services.items() if key[0] not in scope.skipped}
    snapshot, assumptions = replace(snapshot, reliable_services=kept), []
    # An object with a uid was read from a cluster, where having no pod means being down.
    running = {
        each.namespace or scope.home
        for each in documents
        if each.kind == "Pod"
        or (each.kind in (*WORKLOAD_KINDS, "ReliableService") and dig(each.body, "metadata", "uid"))
    }
    if all(each.file for each in documents) and (bare := {space for space, _ in kept} - running):
        assumptions = [*[assumed.NODES] * (not snapshot.nodes), assumed.PODS]
        snapshot = assumed.with_assumed_pods(snapshot, {*bare, *manifests.applications} - running)
    locations = {
        (each.namespace or scope.home, each.kind, each.name): {"file": each.file, "line": each.line}
        for each in documents
        if each.file and each.kind != "Pod"
    }
    for (space, kind, _), place in list(locations.items()):
        if kind in WORKLOAD_KINDS:
            locations.setdefault((space, "", ""), place)
    return Gathered(snapshot, manifests if observations.sources else Manifests([], scope.home), assumptions, locations)


def _services(documents: list[Document], manifests: Manifests, scope: Scope, seen: Observations) -> list[Document]:
    """Those that are given. With none, or with -A, one is inferred for each other namespace that has workloads."""
    given = [
        each
        for each in documents
        if each.kind == "ReliableService" and scope.namespace in (None, each.namespace or scope.home)
    ]
    if given and not scope.everything:
        return given
    spaces = set(manifests.applications)
    if only := scope.namespace:
        spaces = {only} if any(manifests.of(only, kind) for kind in WORKLOAD_KINDS) else set()
    if not (given or spaces or scope.skipped):
        raise InputError(f"found no ReliableService, Deployment or StatefulSet{f' in namespace {only}' * bool(only)}")
    inferred, note = [], ""
    for space in sorted(spaces - {each.namespace or scope.home for each in given} - scope.skipped.keys()):
        try:
            graph = CallGraph(Inventory(manifests, space), seen)
        except InputError as error:
            if not scope.everything:
                raise
            scope.skipped[space] = str(error)
        else:
            inferred.append(Document("inferred", proposal.body(graph, proposal.default_name(space))))
            note = f"namespace {space} has no ReliableService. {proposal.summary(graph)}"
    if len(inferred) > 1:
        note = f"{len(inferred):,} namespaces have no ReliableService, so their calls are inferred."
    if inferred:
        complain("note", f"{note} See them with `reliplace init`.")
    return [*given, *inferred]
