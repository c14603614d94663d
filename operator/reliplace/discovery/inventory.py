"""One namespace's workloads, and the objects that may say who calls whom."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from reliplace.api.errors import InputError, Json, validated
from reliplace.api.kubernetes import Partial, Text, has_labels
from reliplace.cluster.documents import Document
from reliplace.cluster.records import read_workload

WORKLOAD_KINDS = ("Deployment", "StatefulSet")
KINDS = (*WORKLOAD_KINDS, "Service", "ConfigMap", "NetworkPolicy", "Ingress", "HTTPRoute", "AppGroup", "DaemonSet")


def dig(value: Any, *path: str) -> Any:
    """A nested field, or None where the manifest has something else."""
    for key in path:
        value = value.get(key) if isinstance(value, dict) else None
    return value


def each(value: Any, *path: str) -> list[Json]:
    found = dig(value, *path)
    return [item for item in found if isinstance(item, dict)] if isinstance(found, list) else []


@dataclass(frozen=True, eq=False)
class Workload:
    kind: str
    name: str
    microservice: str
    replicas: int
    labels: dict[str, str]
    pod: Json = field(repr=False)
    has_requests: bool


class Link(NamedTuple):
    """A call, and the evidence for it."""

    caller: Workload
    callee: Workload
    source: str
    guessed: bool
    bandwidth: str | None = None


class _ServiceSpec(Partial):
    selector: dict[str, Text] = {}


def namespace_of(document: Document, default: str) -> str:
    return str(dig(document.body, "metadata", "namespace") or default)


class Inventory:
    def __init__(self, documents: Iterable[Document], namespace: str) -> None:
        self.namespace = namespace
        self.notes: list[str] = []
        """What could not be worked out."""
        self._documents: dict[str, dict[str, Document]] = {kind: {} for kind in KINDS}
        for document in documents:
            # Other groups have kinds of the same names, such as Knative's Service.
            if document.kind in KINDS and not (document.kind == "Service" and document.group):
                self._documents[document.kind][str(dig(document.body, "metadata", "name"))] = document
        self.workloads: list[Workload] = []
        for kind in WORKLOAD_KINDS:
            for _, document in sorted(self._documents[kind].items()):
                self._add(document)
        self.backends = {name: self._behind(document) for name, document in sorted(self._documents["Service"].items())}
        """The workloads behind each Service."""
        self.notes += [
            f"DaemonSet {name} is left out: its pods are not placed" for name in sorted(self._documents["DaemonSet"])
        ]

    def objects(self, kind: str) -> dict[str, Json]:
        return {name: document.body for name, document in sorted(self._documents[kind].items())}

    def _add(self, document: Document) -> None:
        try:
            record = read_workload(document.body)
            if not record.meta.name:
                raise InputError("metadata.name: is required")
            if not re.fullmatch("[a-z0-9.-]{1,253}", record.meta.name):
                raise InputError("metadata.name: Kubernetes allows only a-z, 0-9, '-' and '.'")
        except InputError as error:
            raise error.within(document.place) from None
        if record.raw_spec is not None or not record.replicas:
            why = "a ReliableService owns it" if record.replicas else "it has no replicas"
            self.notes.append(f"{document.kind} {record.meta.name} is left out: {why}")
            return
        stem = re.sub("[^a-z0-9]+", "-", record.meta.name).strip("-")
        name = stem = (stem if stem[:1].isalpha() else f"app-{stem}")[:63].rstrip("-")
        taken = {workload.microservice for workload in self.workloads}
        for suffix in range(2, len(taken) + 2):
            name = f"{stem[:58]}-{suffix}" if name in taken else name
        template, pod = record.template, dig(document.body, "spec", "template", "spec") or {}
        has_requests = bool(template.spec.demand.keys() & {"cpu", "memory"})
        self.workloads.append(
            Workload(
                document.kind, record.meta.name, name, record.replicas, template.metadata.labels, pod, has_requests
            )
        )

    def _behind(self, document: Document) -> list[Workload]:
        try:
            selector = validated(_ServiceSpec, document.body.get("spec") or {}, "spec").selector
        except InputError as error:
            raise error.within(document.place) from None
        return [workload for workload in self.workloads if selector and has_labels(workload.labels, selector)]
