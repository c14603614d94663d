"""Everything that one round of planning reads, from files or from the operator's caches alike."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from reliplace.manifests import names, records
from reliplace.manifests.api import ClusterNetworkSpec
from reliplace.manifests.core import Meta, NodeSelector
from reliplace.manifests.documents import Document
from reliplace.manifests.errors import InputError, Json, quoted, suggestion, validated
from reliplace.manifests.nodes import NodeRecord, read_node
from reliplace.manifests.records import Key, PlainRecord, PodRecord, ServiceRecord, WorkloadRecord


@dataclass(frozen=True)
class Snapshot:
    """Records by namespace and name. Cluster-scoped objects have the namespace ""."""

    nodes: Mapping[Key, NodeRecord] = field(default_factory=dict)
    pods: Mapping[Key, PodRecord] = field(default_factory=dict)
    reliable_services: Mapping[Key, ServiceRecord] = field(default_factory=dict)
    networks: Mapping[Key, ClusterNetworkSpec] = field(default_factory=dict)
    deployments: Mapping[Key, WorkloadRecord] = field(default_factory=dict)
    stateful_sets: Mapping[Key, WorkloadRecord] = field(default_factory=dict)
    services: Mapping[Key, PlainRecord] = field(default_factory=dict)
    disruption_budgets: Mapping[Key, PlainRecord] = field(default_factory=dict)
    claims: Mapping[Key, str] = field(default_factory=dict)
    volumes: Mapping[Key, NodeSelector | None] = field(default_factory=dict)

    @property
    def network(self) -> ClusterNetworkSpec:
        return self.networks.get(("", "default")) or ClusterNetworkSpec()

    def workload(self, namespace: str, kind: str, name: str) -> WorkloadRecord | None:
        return (self.deployments if kind == "Deployment" else self.stateful_sets).get((namespace, name))


class Source(NamedTuple):
    """How objects of one kind get into a Snapshot."""

    field: str
    group: str
    read: Callable[[Json], Any]
    namespaced: bool = True


SOURCES = {
    "Node": Source("nodes", "", read_node, namespaced=False),
    "Pod": Source("pods", "", records.read_pod),
    "ReliableService": Source("reliable_services", names.GROUP, records.read_service),
    "ClusterNetwork": Source("networks", names.GROUP, records.read_network, namespaced=False),
    "Deployment": Source("deployments", "apps", records.read_workload),
    "StatefulSet": Source("stateful_sets", "apps", records.read_workload),
    "Service": Source("services", "", records.read_plain),
    "PodDisruptionBudget": Source("disruption_budgets", "policy", records.read_plain),
    "PersistentVolumeClaim": Source("claims", "", records.read_claim),
    "PersistentVolume": Source("volumes", "", records.read_volume, namespaced=False),
}


def from_documents(documents: Iterable[Document], namespace: str = "default") -> Snapshot:
    """Objects of other kinds are passed over. Objects that name no namespace go in `namespace`."""
    fields: dict[str, dict[Key, Any]] = {source.field: {} for source in SOURCES.values()}
    first: dict[tuple[str, Key], Document] = {}
    for document in documents:
        try:
            if (source := _source_of(document)) is None:
                continue
            meta = validated(Meta, document.body.get("metadata") or {}, "metadata")
            if not meta.name:
                raise InputError("metadata.name: is required")
            within = meta.namespace if "namespace" in meta.model_fields_set and meta.namespace else namespace
            key = (within if source.namespaced else "", meta.name)
            if (earlier := first.setdefault((document.kind, key), document)).body != document.body:
                raise InputError(f"duplicate name: {earlier.origin} defines it differently; rename or remove one")
            record = source.read(document.body | {"metadata": document.body["metadata"] | {"namespace": within}})
            if isinstance(record, ServiceRecord) and record.problem:
                raise InputError(record.problem)
            fields[source.field][key] = record
        except InputError as error:
            raise error.within(document.place) from None
    return Snapshot(**fields)


def _source_of(document: Document) -> Source | None:
    source = SOURCES.get(document.kind)
    if source is None and document.group == names.GROUP:
        ours = [kind for kind, each in SOURCES.items() if each.group == names.GROUP]
        raise InputError(f"kind: unknown kind {quoted(document.kind)}{suggestion(document.kind, ours)}")
    # Our own kinds are read whatever group they name, so that a mistyped apiVersion gets its message.
    return source if source and source.group in (document.group, names.GROUP) else None
