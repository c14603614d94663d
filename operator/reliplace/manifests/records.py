"""Pods and the other objects that a plan depends on, each reduced to what is read from it.

The operator holds one record for every such object in the cluster, so they are small.
"""

import sys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import datetime

from reliplace.manifests import names
from reliplace.manifests.api import ClusterNetworkSpec, ReliableServiceSpec
from reliplace.manifests.core import (
    Condition,
    LabelSelector,
    Meta,
    NodeSelector,
    Partial,
    PodAffinityTerm,
    PodSpec,
    PodTemplate,
)
from reliplace.manifests.errors import InputError, Json, quoted, suggestion, validated
from reliplace.manifests.status import ReliableServiceStatus

Key = tuple[str, str]
"""Namespace and name."""

_UNREAD_ANNOTATION = "kubectl.kubernetes.io/last-applied-configuration"


class _Status(Partial):
    phase: str = ""
    conditions: list[Condition] = []


class _Pod(Partial):
    metadata: Meta
    spec: PodSpec = PodSpec()
    status: _Status = _Status()


@dataclass(frozen=True, slots=True)
class PodRecord:
    namespace: str
    name: str
    uid: str
    labels: Mapping[str, str]
    node: str
    """Empty until the pod is bound."""
    cpu: int
    resources: Mapping[str, int]
    ready: bool
    """As the pod says. It may be wrong for minutes after its node has died."""
    terminating: bool
    finished: bool
    created: datetime | None
    unschedulable_since: datetime | None
    workload: tuple[str, str] | None
    """The kind and name of the Deployment or other controller that it belongs to."""
    revision: str
    pinned_to: str
    gated: bool
    repels: tuple[PodAffinityTerm, ...]

    @property
    def instance(self) -> int | None:
        return instance_of(self.labels)


def instance_of(labels: Mapping[str, str]) -> int | None:
    value = labels.get(names.INSTANCE, "")
    return int(value) if value.isascii() and value.isdigit() else None


def workload_of(meta: Meta) -> tuple[str, str] | None:
    """A ReplicaSet's name is its Deployment's and the template's hash, which saves looking it up."""
    if (owner := meta.controller) is None:
        return None
    suffix = f"-{meta.labels.get('pod-template-hash')}"
    if owner.kind == "ReplicaSet" and owner.name.endswith(suffix):
        return "Deployment", owner.name.removesuffix(suffix)
    return owner.kind, owner.name


def read_pod(body: Json) -> PodRecord:
    pod = validated(_Pod, body)
    meta, demand = pod.metadata, pod.spec.demand()
    conditions = {condition.type: condition for condition in pod.status.conditions}
    scheduled = conditions.get("PodScheduled")
    refused = scheduled is not None and scheduled.reason == "Unschedulable" and not pod.spec.node_name
    return PodRecord(
        namespace=sys.intern(meta.namespace),
        name=meta.name,
        uid=meta.uid,
        labels={sys.intern(key): sys.intern(value) for key, value in meta.labels.items()},
        node=sys.intern(pod.spec.node_name),
        cpu=demand.pop("cpu", 0),
        resources=demand,
        # A pod written by hand has no conditions, and is taken at its word that it runs.
        ready=conditions["Ready"].status.lower() == "true"
        if "Ready" in conditions
        else not conditions and pod.status.phase in ("", "Running") and bool(pod.spec.node_name),
        terminating=meta.deletion_timestamp is not None,
        finished=pod.status.phase in ("Succeeded", "Failed"),
        created=meta.creation_timestamp,
        unschedulable_since=scheduled.last_transition_time if scheduled and refused else None,
        workload=workload_of(meta),
        revision=str(meta.annotations.get(names.REVISION, "")),
        pinned_to=str(meta.annotations.get(names.PINNED_TO, "")),
        gated=any(gate.name == names.GATE for gate in pod.spec.scheduling_gates),
        repels=tuple(pod.spec.affinity.pod_anti_affinity.required),
    )


def _meta(body: Json) -> Meta:
    meta = validated(Meta, body.get("metadata"), "metadata")
    meta.annotations.pop(_UNREAD_ANNOTATION, None)
    return meta


@dataclass(frozen=True, slots=True)
class ServiceRecord:
    """A ReliableService. A spec that does not validate is kept as `problem`, so that status can say so."""

    meta: Meta
    spec: ReliableServiceSpec | None
    problem: str
    status: ReliableServiceStatus

    @property
    def key(self) -> Key:
        return self.meta.namespace, self.meta.name


def adoptions(services: Iterable[ServiceRecord]) -> dict[tuple[str, str, str], tuple[Key, str]]:
    """For each workload's namespace, kind and name, its service and microservice. The oldest claim stands."""
    found: dict[tuple[str, str, str], tuple[Key, str]] = {}
    for record in sorted(services, key=lambda record: (str(record.meta.creation_timestamp), record.key)):
        for microservice in record.spec.microservices if record.spec else ():
            if ref := microservice.workload_ref:
                found.setdefault((record.meta.namespace, ref.kind, ref.name), (record.key, microservice.name))
    return found


def _check_envelope(body: Json) -> None:
    if body.get("apiVersion") != names.API_VERSION:
        raise InputError(f"apiVersion: should be {names.API_VERSION}, not {quoted(body.get('apiVersion'))}")
    known = ("apiVersion", "kind", "metadata", "spec", "status")
    for key in body.keys() - known:
        raise InputError(f"{key}: unknown field{suggestion(str(key), known) or '; it may belong under spec'}")


def read_service(body: Json) -> ServiceRecord:
    meta = _meta(body)
    try:
        status = validated(ReliableServiceStatus, body.get("status") or {})
    except InputError:
        status = ReliableServiceStatus()
    try:
        _check_envelope(body)
        return ServiceRecord(meta, validated(ReliableServiceSpec, body.get("spec") or {}, "spec"), "", status)
    except InputError as error:
        return ServiceRecord(meta, None, str(error), status)


def read_network(body: Json) -> ClusterNetworkSpec:
    _check_envelope(body)
    if _meta(body).name != "default":
        raise InputError("metadata.name: the ClusterNetwork must be named default")
    return validated(ClusterNetworkSpec, body.get("spec") or {}, "spec")


class _WorkloadSpec(Partial):
    replicas: int = 1
    selector: LabelSelector | None = None
    template: PodTemplate = PodTemplate()
    volume_claim_templates: list[Json] = []


@dataclass(frozen=True, slots=True)
class WorkloadRecord:
    """A Deployment or a StatefulSet."""

    meta: Meta
    replicas: int
    selector: LabelSelector | None
    template: PodTemplate
    has_own_volumes: bool
    """Each pod has claims of its own, which may tie it to where it runs."""
    raw_template: Json | None
    """The whole pod template, kept only for workloads that a ReliableService owns."""
    refusal: str
    """Why its pods cannot be created, as when a quota or Pod Security admission forbids them."""


def read_workload(body: Json) -> WorkloadRecord:
    meta, spec = _meta(body), validated(_WorkloadSpec, body.get("spec") or {}, "spec")
    raw = body["spec"].get("template") if owner_uid(meta) else None
    conditions = validated(_Status, body.get("status") or {}, "status").conditions
    refusal = next((each.message for each in conditions if (each.type, each.status) == ("ReplicaFailure", "True")), "")
    own_volumes = bool(spec.volume_claim_templates)
    return WorkloadRecord(meta, spec.replicas, spec.selector, spec.template, own_volumes, raw, refusal)


def owner_uid(meta: Meta) -> str | None:
    """The uid of the ReliableService that controls an object, if one does."""
    owner = meta.controller
    return owner.uid if owner and owner.kind == "ReliableService" else None


class _Spec(Partial):
    spec: Json = {}
    status: Json = {}


@dataclass(frozen=True, slots=True)
class PlainRecord:
    """A Service or a PodDisruptionBudget."""

    meta: Meta
    spec: Json
    status: Json


def read_plain(body: Json) -> PlainRecord:
    parts = validated(_Spec, body)
    return PlainRecord(_meta(body), parts.spec, parts.status)


def read_claim(body: Json) -> str:
    """The name of the volume that a PersistentVolumeClaim is bound to, if any."""
    return str(validated(_Spec, body).spec.get("volumeName") or "")


class _VolumeAffinity(Partial):
    required: NodeSelector | None = None


def read_volume(body: Json) -> NodeSelector | None:
    """The nodes that can mount a PersistentVolume, or None for all."""
    affinity = validated(_Spec, body).spec.get("nodeAffinity") or {}
    return validated(_VolumeAffinity, affinity, "spec", "nodeAffinity").required
