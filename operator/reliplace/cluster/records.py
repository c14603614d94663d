"""The objects that a plan depends on, each reduced to what is read from it.

The operator holds one record for every such object in the cluster, so they are small.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from reliplace.api import names
from reliplace.api.errors import InputError, Json, quoted, suggestion, validated
from reliplace.api.kubernetes import ClaimSpec, Condition, Key, LabelSelector, Meta, Owner, Partial, PodTemplate, Text
from reliplace.api.network import ClusterNetworkSpec
from reliplace.api.service import ReliableServiceSpec
from reliplace.api.status import ReliableServiceStatus
from reliplace.cluster.pods import instance_of
from reliplace.cluster.stores import why_a_store

_UNREAD_ANNOTATION = "kubectl.kubernetes.io/last-applied-configuration"


class _Status(Partial):
    conditions: list[Condition] = []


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


class _ClaimTemplate(Partial):
    metadata: Meta = Meta()
    spec: ClaimSpec = ClaimSpec()


class _Ordinals(Partial):
    start: int = 0


class _WorkloadSpec(Partial):
    replicas: int = 1
    paused: bool = False
    selector: LabelSelector | None = None
    template: PodTemplate = PodTemplate()
    volume_claim_templates: list[_ClaimTemplate] = []
    ordinals: _Ordinals = _Ordinals()


@dataclass(frozen=True, slots=True)
class WorkloadRecord:
    """A Deployment or a StatefulSet."""

    meta: Meta
    replicas: int
    selector: LabelSelector | None
    template: PodTemplate
    claim_templates: Mapping[str, ClaimSpec]
    first_ordinal: int
    paused: bool
    refusal: str
    """Why its pods cannot be created, as when a quota or Pod Security admission forbids them."""
    raw_spec: Json | None
    """The whole spec, kept only for workloads that a ReliableService owns."""
    edits: Mapping[str, Json]
    """For those too: the fields of the spec that each other program last wrote, as `managedFields` has them."""
    store: str = ""
    """Why its replica count is not ours to advise on, if so."""


def read_workload(body: Json) -> WorkloadRecord:
    meta, spec = _meta(body), validated(_WorkloadSpec, body.get("spec") or {}, "spec")
    conditions = validated(_Status, body.get("status") or {}, "status").conditions
    owned = owner_uid(meta) is not None
    writers = body["metadata"].get("managedFields") or () if owned else ()
    return WorkloadRecord(
        meta=meta,
        replicas=spec.replicas,
        selector=spec.selector,
        template=spec.template,
        claim_templates={each.metadata.name: each.spec for each in spec.volume_claim_templates},
        first_ordinal=spec.ordinals.start,
        paused=spec.paused,
        refusal=next(
            (each.message for each in conditions if (each.type, each.status) == ("ReplicaFailure", "True")), ""
        ),
        store=why_a_store(body),
        raw_spec=body["spec"] if owned else None,
        edits={
            each["manager"]: fields
            for each in writers
            if each.get("manager", names.MANAGER) != names.MANAGER
            and (fields := each.get("fieldsV1", {}).get("f:spec"))
        },
    )


def owner_uid(meta: Meta) -> str | None:
    """The uid of the ReliableService that controls an object, if one does."""
    owner = meta.controller
    return owner.uid if owner and owner.kind == "ReliableService" else None


class _ServiceSpec(Partial):
    selector: dict[str, Text] = {}


class _Spec(Partial):
    spec: Json = {}
    status: Json = {}


@dataclass(frozen=True, slots=True)
class PlainRecord:
    """A Service or a PodDisruptionBudget."""

    meta: Meta
    spec: Json
    status: Json
    distributor: str = ""
    """The field manager of a Service's trafficDistribution."""

    @property
    def selector(self) -> Mapping[str, str]:
        """Of a Service."""
        return validated(_ServiceSpec, self.spec, "spec").selector

    @property
    def selected_instance(self) -> int | None:
        """For a Service in Standby mode, the instance that has the traffic."""
        return instance_of(self.spec.get("selector") or {})

    def covers(self, labels: Mapping[str, str]) -> bool:
        """For a PodDisruptionBudget: whether it selects a pod of its namespace."""
        selector = self.spec.get("selector")
        return selector is not None and validated(LabelSelector, selector).matches(labels)

    def kept_of(self, replicas: int) -> int:
        """For a PodDisruptionBudget: how many of so many pods it keeps. Raises ValueError if it is malformed."""
        least, most = self.spec.get("minAvailable"), self.spec.get("maxUnavailable")
        text = str((least if most is None else most) or 0)
        count = math.ceil(int(text[:-1]) * replicas / 100) if text.endswith("%") else int(text)
        return count if most is None else replicas - count


def read_plain(body: Json) -> PlainRecord:
    parts = validated(_Spec, body)
    meta, writers = _meta(body), body["metadata"].get("managedFields")
    managers = [
        str(each.get("manager"))
        for each in (writers if isinstance(writers, list) and "trafficDistribution" in parts.spec else ())
        if isinstance(each, dict) and "f:trafficDistribution" in str(each.get("fieldsV1"))
    ]
    return PlainRecord(meta, parts.spec, parts.status, managers[0] if len(managers) == 1 else "")


def read_namespace(body: Json) -> Mapping[str, str]:
    meta = _meta(body)
    return meta.labels | {"kubernetes.io/metadata.name": meta.name}


class _AutoscalerSpec(Partial):
    scale_target_ref: Owner = Owner()
    max_replicas: int = 1


class Autoscaler(NamedTuple):
    """A HorizontalPodAutoscaler, with the kind and name of what it scales."""

    kind: str
    name: str
    most: int
    annotations: Json


def read_autoscaler(body: Json) -> Autoscaler:
    spec = validated(_AutoscalerSpec, body.get("spec") or {}, "spec")
    return Autoscaler(
        spec.scale_target_ref.kind, spec.scale_target_ref.name, spec.max_replicas, _meta(body).annotations
    )
