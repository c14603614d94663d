"""One namespace's workloads, and the objects that may say who calls whom."""

import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain, count
from typing import NamedTuple

from reliplace.api import names
from reliplace.api.errors import InputError, Json
from reliplace.api.kubernetes import Key, has_labels
from reliplace.cluster.documents import Document
from reliplace.cluster.pods import read_pod
from reliplace.cluster.records import read_plain, read_workload
from reliplace.discovery.manifests import KINDS, UNSTEERED_KINDS, WORKLOAD_KINDS, Manifests, dig


@dataclass(frozen=True, eq=False)
class Workload:
    """A Deployment, a StatefulSet, or a Service that stands for whatever is behind it, or an External."""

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
    """For a Service or an External, why it is not a workload."""


class Link(NamedTuple):
    """A call, and the evidence for it."""

    caller: Workload
    callee: Workload
    source: str
    guessed: bool
    bandwidth: str | None = None
    optional: str = ""
    """Why its failure is taken to be harmless."""
    share: float = 1.0
    observed: int = 0


class Inventory:
    def __init__(self, manifests: Manifests, namespace: str) -> None:
        self.manifests, self.namespace = manifests, namespace
        self.notes: list[str] = []
        """What could not be worked out."""
        self.gaps: dict[str, tuple[str, str]] = {}
        """The kind and a message, by the name of each dependency that cannot be counted."""
        self._documents = {kind: manifests.of(namespace, kind) for kind in KINDS}
        self._elsewhere: dict[Key, Workload] = {}
        self._names: set[str] = set()
        self.folded: dict[str, Workload] = {}
        """For each workload that counts only as a member of a Service, that Service."""
        found = (
            self._read(document)
            for kind in (*WORKLOAD_KINDS, *UNSTEERED_KINDS)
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

    def resolve(self, host: str, origin: str = "") -> Workload | None:
        """From NAME, NAME.NAMESPACE[.svc[.DOMAIN]], or either after a pod's name, as seen from namespace `origin`."""
        parts = host.split(".")
        may_be_a_pods = re.search(r"-\d+$", parts[0]) or parts[3:4] == ["svc"] or self._is_headless(parts[1:2])
        for name, *rest in (parts, parts[1:]) if len(parts) > 1 and may_be_a_pods else (parts,):
            space = rest[0] if rest else origin or self.namespace
            if rest[1:2] in ([], ["svc"]) and (found := self.service(space, name)):
                return found
        return None

    def service(self, namespace: str, name: str) -> Workload | None:
        """What it leads to. One of another namespace becomes a spare microservice, if it is in the input."""
        if namespace == self.namespace:
            return self.backends.get(name)
        if (namespace, name) not in self._elsewhere and name in self.manifests.of(namespace, "Service"):
            found = self.add("Service", name, namespace=namespace, why="it is in another namespace")
            self._elsewhere[namespace, name] = found
            self.spare.add(found)
        return self._elsewhere.get((namespace, name))

    def add(self, kind: str, name: str, namespace: str = "", why: str = "") -> Workload:
        """One that has no manifest here."""
        self.workloads.append(Workload(kind, name, self._named(name), 1, {}, [], namespace=namespace, why=why))
        return self.workloads[-1]

    def _is_headless(self, name: Sequence[str]) -> bool:
        service = self._documents["Service"].get("".join(name))
        return service is not None and dig(service.body, "spec", "clusterIP") == "None"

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
                # One with an owner here has no spec of its own: that would count its calls twice.
                yield Workload("Pod", name, name, 1, pod.labels, [] if owners else [document.body.get("spec") or {}])

    def _add_services(self) -> None:
        """A Service with one workload behind it is that workload. Any other is a microservice of its own."""
        behind: dict[str, list[Workload]] = {}
        for name, document in sorted(self._documents["Service"].items()):
            selector = _selector(document)
            found = [each for each in self._all if selector and has_labels(each.labels, selector)]
            known = [each for each in found if each.pods]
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
                self.folded |= {each.name: groups[key] for each in members if each not in self.workloads}
                if not pods or served.intersection(members):
                    self.spare.add(groups[key])
            self.backends[name] = groups[key]
        in_use = {each for members in behind.values() for each in members}
        for each in self._all:
            if each.kind in UNSTEERED_KINDS and each not in in_use:
                self.notes.append(
                    f"{each.kind} {each.name} is left out: its pods are not placed, and no Service selects them"
                )
                self.gaps[each.name] = each.kind, f"{each.kind} {each.name} has no Service to count its pods by"

    def _named(self, name: str) -> str:
        stem = dns_label(name)
        free = next(each for each in chain([stem], (f"{stem[:58]}-{i}" for i in count(2))) if each not in self._names)
        self._names.add(free)
        return free


def dns_label(name: str) -> str:
    unaccented = "".join(c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    stem = re.sub("[^a-z0-9]+", "-", unaccented.lower()).strip("-")
    return (stem if stem[:1].isalpha() else f"app-{stem}")[:63].rstrip("-")


def _selector(service: Document) -> Mapping[str, str]:
    try:
        return read_plain(service.body).selector
    except InputError as error:
        raise error.within(service.place) from None
