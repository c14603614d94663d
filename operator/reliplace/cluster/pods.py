"""A Pod, reduced to what is read from it. Replicas share one parsed spec, so a record stays small."""

import json
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache

from reliplace.api import names
from reliplace.api.errors import Json, validated
from reliplace.api.kubernetes import Amounts, Condition, Key, Meta, Partial, PodSpec, Resources, field_names, larger
from reliplace.cluster.pins import without_pin

_OF_CONTAINERS = ("name", "resources", "ports", "restartPolicy")


class _ContainerStatus(Partial):
    name: str = ""
    resources: Resources = Resources()
    allocated_resources: Amounts = {}


class _Status(Partial):
    phase: str = ""
    conditions: list[Condition] = []
    nominated_node_name: str = ""
    container_statuses: list[_ContainerStatus] = []
    init_container_statuses: list[_ContainerStatus] = []


class _Pod(Partial):
    metadata: Meta
    spec: Json = {}
    status: _Status = _Status()


@dataclass(frozen=True, slots=True)
class PodRecord:
    namespace: str
    name: str
    uid: str
    labels: Mapping[str, str]
    spec: PodSpec
    """As admitted, without its node and without our pin."""
    node: str
    """Empty until the pod is bound."""
    nominated: str
    """The node where the scheduler is making room for it."""
    cpu: int
    resources: Mapping[str, int]
    ready: bool
    """As the pod says. It may be wrong for minutes after its node has died."""
    gone_by: datetime | None
    """When its grace period ends, once it is being deleted."""
    finished: bool
    created: datetime | None
    scheduled: datetime | None
    unschedulable_since: datetime | None
    workload: tuple[str, str] | None
    """The kind and name of the Deployment or other controller that it belongs to."""
    revision: str
    pinned_to: str
    marked: bool = False
    """It is not ready on our word, since its node gives no sign of life."""

    @property
    def key(self) -> Key:
        return self.namespace, self.name

    @property
    def home(self) -> str:
        """The node that it has, or is about to have."""
        return self.node or self.nominated or ("" if self.unschedulable_since or self.terminating else self.pinned_to)

    @property
    def terminating(self) -> bool:
        return self.gone_by is not None

    @property
    def gated(self) -> bool:
        return any(gate.name == names.GATE for gate in self.spec.scheduling_gates)

    @property
    def instance(self) -> int | None:
        return instance_of(self.labels)

    @property
    def template_hash(self) -> str:
        """The same for a Deployment's pods of one revision."""
        return self.labels.get("pod-template-hash", "")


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
    meta, node = pod.metadata, str(pod.spec.get("nodeName") or "")
    trimmed = _trimmed(pod.spec)
    if names.PINNED_TO in meta.annotations:
        trimmed = without_pin({"metadata": {"annotations": meta.annotations}, "spec": trimmed})["spec"]
    spec = _parsed(json.dumps(trimmed, default=str))
    conditions = {condition.type: condition for condition in pod.status.conditions}
    infeasible = "PodResizePending" in conditions and conditions["PodResizePending"].reason == "Infeasible"
    demand = dict(_while_resized(spec, pod.status, infeasible).demand)
    scheduled = conditions.get("PodScheduled")
    refused = scheduled is not None and scheduled.reason == "Unschedulable" and not node
    return PodRecord(
        namespace=sys.intern(meta.namespace),
        name=meta.name,
        uid=meta.uid,
        labels={sys.intern(key): sys.intern(value) for key, value in meta.labels.items()},
        spec=spec,
        node=sys.intern(node),
        nominated="" if node else pod.status.nominated_node_name,
        cpu=demand.pop("cpu", 0),
        resources=demand,
        # A pod written by hand has no conditions, and is taken at its word that it runs.
        ready=conditions["Ready"].status.lower() == "true"
        if "Ready" in conditions
        else not conditions and pod.status.phase in ("", "Running") and bool(node),
        gone_by=meta.deletion_timestamp,
        finished=pod.status.phase in ("Succeeded", "Failed"),
        created=meta.creation_timestamp,
        scheduled=scheduled.last_transition_time if scheduled and node else None,
        unschedulable_since=scheduled.last_transition_time if scheduled and refused else None,
        workload=workload_of(meta),
        revision=str(meta.annotations.get(names.REVISION, "")),
        pinned_to=str(meta.annotations.get(names.PINNED_TO, "")),
        marked="Ready" in conditions
        and (conditions["Ready"].status, conditions["Ready"].reason) == ("False", names.SILENT),
    )


def _trimmed(spec: Json) -> Json:
    """Without what is not read, or differs between replicas. What has the wrong shape is left to be refused."""

    def cut(items: object, keys: tuple[str, ...]) -> object:
        if not isinstance(items, list):
            return items
        return [{key: each[key] for key in keys if key in each} if isinstance(each, dict) else each for each in items]

    kept = {key: spec[key] for key in field_names(PodSpec) if key in spec and key != "nodeName"}
    lists = {"containers": _OF_CONTAINERS, "initContainers": _OF_CONTAINERS, "volumes": ("persistentVolumeClaim",)}
    return kept | {key: cut(kept[key], keys) for key, keys in lists.items() if key in kept}


@lru_cache(maxsize=4096)
def _parsed(spec: str) -> PodSpec:
    return validated(PodSpec, json.loads(spec), "spec")


def _while_resized(spec: PodSpec, status: _Status, infeasible: bool) -> PodSpec:
    """The scheduler counts the larger of what a container asks for and what it still has."""
    has = {
        each.name: larger(each.resources.requests, each.allocated_resources)
        for each in (*status.container_statuses, *status.init_container_statuses)
    }
    if all(has.get(each.name, {}) in ({}, each.requests) for each in spec.running_containers):
        return spec
    fields = {}
    for field in ("containers", "init_containers"):
        fields[field] = [
            each.model_copy(update={"resources": Resources.model_construct(requests=requests)})
            for each in getattr(spec, field)
            for held in [has.get(each.name, {})]
            for requests in [held if held and infeasible else larger(each.requests, held)]
        ]
    return spec.changed(**fields)
