"""A Node, reduced to what placement reads. A malformed label or annotation is a warning, never an error."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import datetime

from reliplace.api import limits, names, units, yamlio
from reliplace.api.errors import InputError, Json, quoted, suggestion, validated
from reliplace.api.kubernetes import Amounts, Condition, Meta, Partial, Taint
from reliplace.api.network import PeerSpec

_KUBELET_MAX_PODS = 110
_OUR_LABELS = (names.RELIABILITY, names.HIGH_LOAD_RELIABILITY, names.LOAD_THRESHOLD, names.ACCESS, names.SANDBOX)


class _Spec(Partial):
    unschedulable: bool = False
    taints: list[Taint] = []


class _Status(Partial):
    allocatable: Amounts = {}
    capacity: Amounts = {}
    conditions: list[Condition] = []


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
    return NodeRecord(
        name=node.metadata.name,
        labels=labels,
        allocatable=allocatable,
        ready=ready.status.lower() == "true",
        cordoned=node.spec.unschedulable or node.metadata.deletion_timestamp is not None,
        taints=tuple(taint for taint in node.spec.taints if taint.effect != "PreferNoSchedule"),
        reliability=number(names.RELIABILITY, units.reliability),
        high_load_reliability=number(names.HIGH_LOAD_RELIABILITY, units.reliability),
        load_threshold=number(names.LOAD_THRESHOLD, units.fraction),
        links=read_links(node.metadata.annotations.get(names.LINKS), warnings),
        warnings=tuple(warnings),
        uid=node.metadata.uid,
        ready_since=ready.last_transition_time,
        soft_taints=tuple(taint for taint in node.spec.taints if taint.effect == "PreferNoSchedule"),
    )


def read_links(annotation: object, warnings: list[str]) -> tuple[PeerSpec, ...]:
    """The well-formed items of a links annotation. The others are described in `warnings`."""
    place, items = f"annotation {names.LINKS}", annotation
    try:
        if isinstance(annotation, str):
            values = [value for _, value in yamlio.load(annotation)]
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
