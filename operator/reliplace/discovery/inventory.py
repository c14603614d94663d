"""One namespace's workloads, and the objects that may say who calls whom."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain, count
from typing import Any, NamedTuple

from reliplace.api import names
from reliplace.api.errors import InputError, Json
from reliplace.api.kubernetes import Key, has_labels
from reliplace.cluster.documents import Document
from reliplace.cluster.pods import read_pod
from reliplace.cluster.records import read_plain, read_workload

WORKLOAD_KINDS = ("Deployment", "StatefulSet")
_UNSTEERED_KINDS = ("DaemonSet", "Rollout")
KINDS = (
    *WORKLOAD_KINDS, *_UNSTEERED_KINDS, "Pod", "Service", "ConfigMap", "NetworkPolicy", "Ingress", "HTTPRoute",
    "AppGroup", "PodDisruptionBudget",
)  # fmt: skip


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
    """A Deployment, a StatefulSet, or a Service that stands for whatever is behind it."""

    kind: str
    name: str
    microservice: str
    replicas: int
    labels: Mapping[str, str]
    pods: Sequence[Json] = field(repr=False)
    """Pod specs: its template, or one for each thing behind the Service."""
    has_requests: bool = True
    namespace: str = ""
    """If it is in another."""
    why: str = ""
    """For a Service, why it is not a workload."""


class Link(NamedTuple):
    """A call, and the evidence for it."""

    caller: Workload
    callee: Workload
    source: str
    guessed: bool
    bandwidth: str | None = None


def namespace_of(document: Document, default: str) -> str:
    return str(dig(document.body, "metadata", "namespace") or default)


class Inventory:
    def __init__(self, documents: Iterable[Document], namespace: str, default: str | None = None) -> None:
        """Objects that name no namespace are in `default`, or else in this one."""
        self.namespace = namespace
        self.notes: list[str] = []
        """What could not be worked out."""
        self.gaps: dict[str, tuple[str, str]] = {}
        """The kind and a message, by the name of each dependency that cannot be counted."""
        self._documents: dict[str, dict[str, Document]] = {kind: {} for kind in KINDS}
        self._elsewhere: dict[Key, Workload | None] = {}
        self._names: set[str] = set()
        for document in documents:
            # Other groups have kinds of the same names, such as Knative's Service.
            if document.kind in KINDS and not (document.kind == "Service" and document.group):
                space, name = namespace_of(document, default or namespace), str(dig(document.body, "metadata", "name"))
                if space == namespace:
                    self._documents[document.kind][name] = document
                elif document.kind == "Service":
                    self._elsewhere[space, name] = None
        found = (
            self._read(document)
            for kind in (*WORKLOAD_KINDS, *_UNSTEERED_KINDS)
            for _, document in sorted(self._documents[kind].items())
        )
        self._all = list(filter(None, found))
        self._all += self._other_pods()
        self.workloads = [each for each in self._all if each.kind in WORKLOAD_KINDS]
        self.backends: dict[str, Workload] = {}
        """What each Service leads to."""
        self.spare: set[Workload] = set()
        """Services that are no microservice unless something calls or exposes them."""
        self._add_services()

    def objects(self, kind: str) -> dict[str, Json]:
        return {name: document.body for name, document in sorted(self._documents[kind].items())}

    def elsewhere(self, namespace: str, name: str) -> Workload | None:
        """A Service of another namespace, if it is in the input."""
        if self._elsewhere.get((namespace, name), True) is None:
            found = Workload(
                "Service", name, self._named(name), 1, {}, [], namespace=namespace, why="it is in another namespace"
            )
            self._elsewhere[namespace, name] = found
            self.workloads.append(found)
        return self._elsewhere.get((namespace, name))

    def _read(self, document: Document) -> Workload | None:
        try:
            record = read_workload(document.body)
            if not record.meta.name:
                raise InputError("metadata.name: is required")
            if not re.fullmatch("[a-z0-9.-]{1,253}", record.meta.name):
                raise InputError("metadata.name: Kubernetes allows only a-z, 0-9, '-' and '.'")
        except InputError as error:
            raise error.within(document.place) from None
        name, template, kind = record.meta.name, record.template, document.kind
        if record.raw_spec is not None:
            self.notes.append(f"{kind} {name} is left out: a ReliableService owns it")
            return None
        pod = dig(document.body, "spec", "template", "spec") or {}
        has_requests = bool(template.spec.demand.keys() & {"cpu", "memory"})
        microservice = self._named(name) if kind in WORKLOAD_KINDS else name
        return Workload(kind, name, microservice, record.replicas, template.metadata.labels, [pod], has_requests)

    def _other_pods(self) -> Iterator[Workload]:
        """Those of no workload that we know, or that a Service picks out by a label that their template lacks."""
        selectors = [_selector(document) for document in self._documents["Service"].values()]
        for name, document in sorted(self._documents["Pod"].items()):
            try:
                pod = read_pod(document.body)
            except InputError as error:
                raise error.within(document.place) from None
            owners = [
                w
                for w in self._all
                if pod.workload == (w.kind, w.name)
                or (not pod.workload and w.labels and has_labels(pod.labels, w.labels))
            ]
            picked = any(
                s and has_labels(pod.labels, s) and not any(has_labels(w.labels, s) for w in owners) for s in selectors
            )
            if picked and not (pod.finished or pod.revision):
                yield Workload(
                    "Pod",
                    name,
                    name,
                    1,
                    pod.labels,
                    [] if owners else [document.body.get("spec") or {}],
                    why="own" * bool(owners),
                )

    def _add_services(self) -> None:
        """A Service with one workload behind it is that workload. Any other is a microservice of its own."""
        behind: dict[str, list[Workload]] = {}
        for name, document in sorted(self._documents["Service"].items()):
            selector = _selector(document)
            found = [each for each in self._all if selector and has_labels(each.labels, selector)]
            known = [each for each in found if each.why != "own"]
            members = [each for each in known if each.replicas] or known or found
            if len(members) == 1 and members[0].kind in WORKLOAD_KINDS:
                self.backends[name] = members[0]
            elif names.SERVICE not in selector:
                behind[name] = members
        served = set(self.backends.values())
        groups: dict[object, Workload] = {}
        for name, members in behind.items():
            if (key := frozenset(members) or name) not in groups:
                folded = [] if served.intersection(members) else [each for each in members if each in self.workloads]
                self.workloads = [each for each in self.workloads if each not in folded]
                self._names -= {each.microservice for each in folded}
                listed = ", ".join(f"{each.kind} {each.name}" for each in members[:3]) + ", ..." * (len(members) > 3)
                why = f"any pod of {listed} will do" if members else "no workload here is behind it"
                pods, total = [pod for each in members for pod in each.pods], sum(each.replicas for each in members)
                labels = dict(set.intersection(*(set(each.labels.items()) for each in members))) if members else {}
                groups[key] = Workload("Service", name, self._named(name), total, labels, pods, why=why)
                self.workloads.append(groups[key])
                if not pods or served.intersection(members):
                    self.spare.add(groups[key])
            self.backends[name] = groups[key]
        in_use = {each for members in behind.values() for each in members}
        for each in self._all:
            if each.kind in _UNSTEERED_KINDS and each not in in_use:
                self.notes.append(
                    f"{each.kind} {each.name} is left out: its pods are not placed, and no Service selects them"
                )
                self.gaps[each.name] = each.kind, f"{each.kind} {each.name} has no Service to count its pods by"

    def _named(self, name: str) -> str:
        stem = re.sub("[^a-z0-9]+", "-", name.lower()).strip("-")
        stem = (stem if stem[:1].isalpha() else f"app-{stem}")[:63].rstrip("-")
        free = next(each for each in chain([stem], (f"{stem[:58]}-{i}" for i in count(2))) if each not in self._names)
        self._names.add(free)
        return free


def _selector(service: Document) -> Mapping[str, str]:
    try:
        return read_plain(service.body).selector
    except InputError as error:
        raise error.within(service.place) from None
