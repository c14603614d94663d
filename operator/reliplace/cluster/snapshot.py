"""Everything that one round of planning reads, from files or from the operator's caches alike."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, NamedTuple

from reliplace.api import names
from reliplace.api.errors import InputError, Json, quoted, suggestion, validated
from reliplace.api.kubernetes import ClaimSpec, Key, Meta, Partial, has_labels
from reliplace.api.network import ClusterNetworkSpec
from reliplace.cluster import policies, records, storage
from reliplace.cluster.documents import GROUPS, Document
from reliplace.cluster.nodes import NodeRecord, read_node
from reliplace.cluster.pods import PodRecord, read_pod
from reliplace.cluster.records import PlainRecord, ServiceRecord, WorkloadRecord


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
    claims: Mapping[Key, ClaimSpec] = field(default_factory=dict)
    volumes: Mapping[Key, storage.VolumeRecord] = field(default_factory=dict)
    storage_classes: Mapping[Key, storage.StorageClassRecord] = field(default_factory=dict)
    limit_ranges: Mapping[Key, policies.LimitRange] = field(default_factory=dict)
    runtime_classes: Mapping[Key, policies.RuntimeClass] = field(default_factory=dict)
    priority_classes: Mapping[Key, policies.PriorityClass] = field(default_factory=dict)
    quotas: Mapping[Key, policies.Quota] = field(default_factory=dict)
    namespaces: Mapping[Key, Mapping[str, str]] = field(default_factory=dict)
    autoscalers: Mapping[Key, records.Autoscaler] = field(default_factory=dict)
    dry_runs: Mapping[tuple[Key, str], PodRecord] = field(default_factory=dict)
    """By service and microservice, the pod that the API server would make of a template that has none yet."""
    assumed: frozenset[str] = frozenset()
    """The namespaces that were given without pods, so that their pods are made up."""

    @property
    def network(self) -> ClusterNetworkSpec:
        return self.networks.get(("", "default")) or ClusterNetworkSpec()

    @cached_property
    def pods_by_namespace(self) -> Mapping[str, Sequence[PodRecord]]:
        """Those that have not finished."""
        found: dict[str, list[PodRecord]] = {}
        for pod in self.pods.values():
            if not pod.finished:
                found.setdefault(pod.namespace, []).append(pod)
        return found

    @cached_property
    def budgets_by_namespace(self) -> Mapping[str, Sequence[PlainRecord]]:
        found: dict[str, list[PlainRecord]] = {}
        for (namespace, _), budget in sorted(self.disruption_budgets.items()):
            found.setdefault(namespace, []).append(budget)
        return found

    @cached_property
    def services_by_namespace(self) -> Mapping[str, Sequence[tuple[PlainRecord, Mapping[str, str]]]]:
        """Those that select pods, each with its selector."""
        found: dict[str, list[tuple[PlainRecord, Mapping[str, str]]]] = {}
        for (namespace, _), service in sorted(self.services.items()):
            if isinstance(selector := service.spec.get("selector"), dict) and selector:
                found.setdefault(namespace, []).append((service, {key: str(each) for key, each in selector.items()}))
        return found

    def pods_behind(self, service: Key) -> list[PodRecord]:
        selector = self.services[service].selector if service in self.services else None
        pods = self.pods_by_namespace.get(service[0], ()) if selector else ()
        return sorted((pod for pod in pods if has_labels(pod.labels, selector or {})), key=lambda pod: pod.name)

    def workload(self, namespace: str, kind: str, name: str) -> WorkloadRecord | None:
        return (self.deployments if kind == "Deployment" else self.stateful_sets).get((namespace, name))


class Source(NamedTuple):
    """How objects of one kind get into a Snapshot."""

    field: str
    read: Callable[[Json], Any]
    namespaced: bool = True


def _spec_as(model: type[Partial]) -> Callable[[Json], Any]:
    return lambda body: validated(model, body.get("spec") or {}, "spec")


SOURCES = {
    "Node": Source("nodes", read_node, namespaced=False),
    "Pod": Source("pods", read_pod),
    "ReliableService": Source("reliable_services", records.read_service),
    "ClusterNetwork": Source("networks", records.read_network, namespaced=False),
    "Deployment": Source("deployments", records.read_workload),
    "StatefulSet": Source("stateful_sets", records.read_workload),
    "Service": Source("services", records.read_plain),
    "PodDisruptionBudget": Source("disruption_budgets", records.read_plain),
    "PersistentVolumeClaim": Source("claims", storage.read_claim),
    "PersistentVolume": Source("volumes", storage.read_volume, namespaced=False),
    "StorageClass": Source("storage_classes", storage.read_storage_class, namespaced=False),
    "LimitRange": Source("limit_ranges", _spec_as(policies.LimitRange)),
    "ResourceQuota": Source("quotas", _spec_as(policies.Quota)),
    "RuntimeClass": Source("runtime_classes", partial(validated, policies.RuntimeClass), False),
    "PriorityClass": Source("priority_classes", partial(validated, policies.PriorityClass), False),
    "Namespace": Source("namespaces", records.read_namespace, namespaced=False),
    "HorizontalPodAutoscaler": Source("autoscalers", records.read_autoscaler),
}


def from_documents(
    documents: Iterable[Document], namespace: str = "default", problems: dict[str, str] | None = None
) -> Snapshot:
    """Objects of other kinds are passed over. Objects that name no namespace go in `namespace`.

    With `problems`, a bad object of a namespace is left out, and noted there under that namespace.
    """
    fields: dict[str, Any] = {source.field: {} for source in SOURCES.values()}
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
            if problems is None or (document.kind in SOURCES and not SOURCES[document.kind].namespaced):
                raise error.within(document.place) from None
            problems.setdefault(document.namespace or namespace, str(error.within(document.place)))
    return Snapshot(**fields)


def _source_of(document: Document) -> Source | None:
    source = SOURCES.get(document.kind)
    if source is None and document.group == names.GROUP:
        ours = [kind for kind, group in GROUPS.items() if group == names.GROUP]
        raise InputError(f"kind: unknown kind {quoted(document.kind)}{suggestion(document.kind, ours)}")
    # Our own kinds are read whatever group they name, so that a mistyped apiVersion gets its message.
    return source if source and GROUPS[document.kind] in (document.group, names.GROUP) else None
