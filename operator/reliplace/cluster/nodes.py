"""A Node, reduced to what placement reads. A malformed label or annotation is a warning, never an error."""

import ipaddress
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime

from reliplace.api import limits, names, units, yamlio
from reliplace.api.errors import InputError, Json, quoted, suggestion, validated
from reliplace.api.kubernetes import Amounts, Condition, Meta, Partial, Taint
from reliplace.api.network import PeerSpec

_KUBELET_MAX_PODS = 110
_KUBELET_PORT = 10250
NOTICES = (
    "aws-node-termination-handler/spot-itn",
    "aws-node-termination-handler/asg-lifecycle-termination",
    "aws-node-termination-handler/scheduled-maintenance",
    "cloud.google.com/impending-node-termination",
    "karpenter.sh/disrupted",
    "ToBeDeletedByClusterAutoscaler",
)
"""Taints that say that a node is about to go. AKS cordons instead, and its spot taint is permanent."""
_OUR_LABELS = (
    names.RELIABILITY,
    names.HIGH_LOAD_RELIABILITY,
    names.LOAD_THRESHOLD,
    names.ACCESS,
    names.POOL,
    names.SANDBOX,
)


class _Spec(Partial):
    unschedulable: bool = False
    taints: list[Taint] = []


class _Status(Partial):
    allocatable: Amounts = {}
    capacity: Amounts = {}
    conditions: list[Condition] = []
    addresses: list[Json] = []
    daemon_endpoints: dict[str, Json] = {}


class _Node(Partial):
    metadata: Meta
    spec: _Spec = _Spec()
    status: _Status = _Status()


@dataclass(frozen=True, slots=True)
class NodeRecord:
    name: str
    labels: Mapping[str, str]
    allocatable: Mapping[str, int]
    ready: bool
    cordoned: bool
    taints: tuple[Taint, ...]
    """Those that keep pods away."""
    reliability: float | None
    high_load_reliability: float | None
    load_threshold: float | None
    links: tuple[PeerSpec, ...]
    warnings: tuple[str, ...]
    uid: str = ""
    ready_since: datetime | None = None
    """When it last became ready, or stopped being so."""
    soft_taints: tuple[Taint, ...] = ()
    has_notice: bool = False
    """Its provider or an autoscaler is about to remove it. It then counts as cordoned, whatever a pod tolerates."""
    kubelet: tuple[str, int] | None = None


def read_node(body: Json) -> NodeRecord:
    node = validated(_Node, body)
    labels, warnings = node.metadata.labels, []

    def number(label: str, parse: Callable[[object], float]) -> float | None:
        try:
            return parse(labels[label]) if label in labels else None
        except ValueError as error:
            warnings.append(f"label {label}: {error} (using the default)")
            return None

    for label in labels:
        if label.startswith(f"{names.GROUP}/") and label not in _OUR_LABELS:
            warnings.append(f"label {quoted(label)} is unknown{suggestion(label, _OUR_LABELS)}")
    if labels.get(names.ACCESS, "true") not in ("true", "false"):
        warnings.append(f'label {names.ACCESS}: {quoted(labels[names.ACCESS])} is not "true" or "false"')
    allocatable = {"pods": _KUBELET_MAX_PODS} | (node.status.allocatable or node.status.capacity)
    if "cpu" not in allocatable:
        warnings.append("status.allocatable has no cpu, so only pods that request none fit")
    # A node written by hand has no conditions. A real one without them carries the not-ready taint.
    ready = next((c for c in node.status.conditions if c.type == "Ready"), Condition(type="Ready", status="True"))
    has_notice = any(taint.key in NOTICES for taint in node.spec.taints)
    return NodeRecord(
        name=node.metadata.name,
        labels=labels,
        allocatable=allocatable,
        ready=ready.status.lower() == "true",
        cordoned=node.spec.unschedulable or has_notice or node.metadata.deletion_timestamp is not None,
        taints=tuple(taint for taint in node.spec.taints if taint.effect != "PreferNoSchedule"),
        reliability=number(names.RELIABILITY, units.reliability),
        high_load_reliability=number(names.HIGH_LOAD_RELIABILITY, units.reliability),
        load_threshold=number(names.LOAD_THRESHOLD, units.fraction),
        links=read_links(node.metadata.annotations.get(names.LINKS), warnings),
        warnings=tuple(warnings),
        uid=node.metadata.uid,
        ready_since=ready.last_transition_time,
        soft_taints=tuple(taint for taint in node.spec.taints if taint.effect == "PreferNoSchedule"),
        has_notice=has_notice,
        kubelet=_kubelet(node.status),
    )


def _kubelet(status: _Status) -> tuple[str, int] | None:
    """A node writes its own status, so an address that no node can have, such as a link-local one, is passed over."""
    port = status.daemon_endpoints.get("kubeletEndpoint", {}).get("Port") or _KUBELET_PORT
    for each in status.addresses if type(port) is int and 0 < port < 2**16 else ():
        with suppress(ValueError):
            address = ipaddress.ip_address(str(each.get("address")) if each.get("type") == "InternalIP" else "")
            address = getattr(address, "ipv4_mapped", None) or address
            if not (address.is_link_local or address.is_multicast or address.is_unspecified):
                return str(address), port
    return None


def read_links(annotation: object, warnings: list[str]) -> tuple[PeerSpec, ...]:
    """The well-formed items of a links annotation. The others are described in `warnings`."""
    place, items = f"annotation {names.LINKS}", annotation
    try:
        if isinstance(annotation, str):
            remarks = yamlio.Remarks()
            values = [value for _, value in yamlio.load(annotation, remarks)]
            warnings += [f"{place}: {each}" for each in remarks.warnings]
            items = values[0] if len(values) == 1 else values or None
        if items is None:
            return ()
        if not isinstance(items, list) or len(items) > limits.LINKS_PER_ANNOTATION:
            raise InputError(f"should be a list of at most {limits.LINKS_PER_ANNOTATION} like [{{to: node-2}}]")
    except InputError as error:
        warnings.append(f"{place}: {error} (ignoring it)")
        return ()
    links = []
    for i, item in enumerate(items):
        try:
            links.append(validated(PeerSpec, item, i))
        except InputError as error:
            warnings.append(f"{place}{'; '.join(str(error).splitlines())} (ignoring this link)")
    return tuple(links)
