"""The specs of `reliplace.dev/v1alpha1`. The CRDs are generated from these types, descriptions included."""

import hashlib
import json
import math
from collections.abc import Callable
from functools import cached_property
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, ConfigDict, Field, WithJsonSchema, model_validator

from reliplace.manifests import limits, names, units
from reliplace.manifests.core import Partial, PodTemplate, Text, field_names
from reliplace.manifests.errors import FieldError, Json, quoted, suggestion


def _unit(parse: Callable[[object], float], pattern: str) -> tuple[BeforeValidator, WithJsonSchema]:
    schema = {"x-kubernetes-int-or-string": True, "pattern": pattern, "maxLength": limits.UNIT_LENGTH}
    return BeforeValidator(parse), WithJsonSchema(schema | {"minimum": 0})


def _whole(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError(f"should be a whole number, not {quoted(value)}")
    return value


def _template(value: Json) -> Json:
    PodTemplate.model_validate(value, context="check spelling")
    return value


def _dns_label(value: str) -> str:
    lower = "".join(c if c.isascii() and c.isalnum() else "-" for c in value.lower()).strip("-")[:63]
    if value != lower or not value[:1].isalpha():
        fix = f"; did you mean {lower!r}?" if lower[:1].isalpha() else ""
        raise ValueError(f"{quoted(value)} is not up to 63 of a-z, 0-9 and '-', starting with a letter{fix}")
    return value


def _rule(rule: str, message: str) -> Json:
    return {"rule": rule, "message": message}


def _keyed_by(*keys: str) -> Json:
    return {"x-kubernetes-list-type": "map", "x-kubernetes-list-map-keys": list(keys)}


_LABEL_SCHEMA = {"type": "string", "maxLength": 63, "pattern": "^[a-z]([-a-z0-9]*[a-z0-9])?$"}
_FRACTION_SCHEMA = {"type": "number", "minimum": 0, "maximum": 1}

Bandwidth = Annotated[int, *_unit(units.bandwidth, units.BANDWIDTH_PATTERN)]
Size = Annotated[int, *_unit(units.size, units.SIZE_PATTERN)]
Duration = Annotated[float, *_unit(units.duration, units.DURATION_PATTERN)]
Fraction = Annotated[float, BeforeValidator(units.fraction), WithJsonSchema(_FRACTION_SCHEMA)]
Reliability = Annotated[
    float, BeforeValidator(units.reliability), WithJsonSchema(_FRACTION_SCHEMA | {"exclusiveMinimum": True})
]
Name = Annotated[str, AfterValidator(_dns_label), WithJsonSchema(_LABEL_SCHEMA)]
Vertex = Annotated[Text, WithJsonSchema({"type": "string", "minLength": 1, "maxLength": 320})]
Template = Annotated[
    Json, AfterValidator(_template), WithJsonSchema({"type": "object", "x-kubernetes-preserve-unknown-fields": True})
]
Algorithm = Literal["SRP-S", "SRP", "DAIP", "RRSP", "Grd", "Grd-B"]


class Strict(Partial):
    model_config = ConfigDict(use_attribute_docstrings=True)

    @model_validator(mode="before")
    @classmethod
    def _known_fields(cls, value: Any) -> Any:
        known = field_names(cls)
        for key in value if isinstance(value, dict) else ():
            if key not in known:
                fix = suggestion(str(key), known) or f"; the fields are {', '.join(known)}"
                raise FieldError([str(key)], f"unknown field{fix}")
        return value


def _unique(values: list[str], field: str, key: str) -> None:
    first: dict[str, int] = {}
    for i, value in enumerate(values):
        if first.setdefault(value, i) != i:
            raise FieldError([field, i, key], f"duplicate {value!r}; rename it or merge it with item {first[value]}")


class CallSpec(Strict):
    """A call to another microservice of this service."""

    to: Name
    """The microservice that is called."""
    bandwidth: Bandwidth = 0
    """Booked on every link of the call's routes, such as 20Mbps or 2.5MB/s. This is admission accounting:
    Kubernetes reserves nothing. Default: none."""
    payload: Size = 0
    """Data per call, such as 100KB. With bandwidth, it gives the transfer time. Default: none."""
    deadline: Duration = math.inf
    """The most that transfer, the fastest path and the callee's processing may take, such as 200ms.
    Default: none."""
    reliability: Reliability | None = None
    """The probability that the call works between two live instances. Default: 0.99999, or 1 from the load
    balancer."""
    optional: bool = False
    """The service stays up when this call fails."""


Calls = Annotated[list[CallSpec], Field(max_length=limits.CALLS_PER_MICROSERVICE, json_schema_extra=_keyed_by("to"))]


class WorkloadRef(Strict):
    """An existing workload in the same namespace."""

    kind: Literal["Deployment", "StatefulSet"] = "Deployment"
    """The workload's kind."""
    name: str = Field(min_length=1, max_length=253)
    """The workload's name."""


class PortSpec(Strict):
    """A port of the microservice's Service."""

    port: int = Field(ge=1, le=65535)
    """The port that callers use."""
    target_port: Annotated[int | str, WithJsonSchema({"x-kubernetes-int-or-string": True})] | None = None
    """The container's port, by number or name. Default: the same as port."""
    name: str = Field("", max_length=63)
    """Default: the name of the container's port, or else port-NUMBER."""
    protocol: Literal["TCP", "UDP", "SCTP"] = "TCP"
    """The port's protocol."""
    app_protocol: str = Field("", max_length=317)
    """The application's protocol, such as http or grpc, for meshes and gateways."""


class MicroserviceSpec(Strict):
    """One microservice. It has either a template or a workloadRef."""

    model_config = ConfigDict(
        json_schema_extra={
            "x-kubernetes-validations": [
                _rule("has(self.template) != has(self.workloadRef)", "give either template or workloadRef")
            ]
        }
    )

    name: Name
    """Unique in the service. It also names the microservice's Service."""
    template: Template | None = None
    """A pod template. The operator runs each instance from it, as a Deployment pinned to a node."""
    workload_ref: WorkloadRef | None = None
    """An existing workload whose new pods are steered. Its spec and its replica count stay its owner's."""
    ports: list[PortSpec] | None = Field(None, max_length=100)
    """The Service's ports, with a template. Default: the containers' ports. An empty list means no Service."""
    reliability: Reliability = 0.9999
    """The probability that one instance's software works."""
    processing_time: Duration = 0.0
    """Time to answer a call, such as 20ms. It counts against callers' deadlines. Default: none."""
    calls: Calls = []
    """The microservices that this one calls. Cycles are allowed."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.template is None) == (self.workload_ref is None):
            raise ValueError("give either template or workloadRef")
        _unique([call.to for call in self.calls], "calls", "to")
        return self

    @cached_property
    def pod(self) -> PodTemplate:
        return PodTemplate.model_validate(self.template or {})

    @cached_property
    def revision(self) -> str:
        """Of the template. Running pods carry it, so how it is made must never change."""
        return hashlib.sha256(json.dumps(self.template, sort_keys=True).encode()).hexdigest()[:12]


class Backups(Strict):
    """Spare pods, and how they are used."""

    budget: Annotated[int, Field(ge=0, le=limits.BACKUP_BUDGET), BeforeValidator(_whole)] = 0
    """Spare pods for the whole service."""
    mode: Literal["Standby", "Active"] = "Standby"
    """Standby: one instance serves, and backups share bandwidth. Active: every instance serves, and all
    bandwidth is reserved."""


class Entry(Strict):
    """Where traffic enters."""

    model_config = ConfigDict(
        json_schema_extra={
            "x-kubernetes-validations": [
                _rule("!(has(self.nodes) && has(self.nodeSelector))", "give nodes or nodeSelector, not both")
            ]
        }
    )

    nodes: list[Vertex] = Field([], max_length=1000)
    """Entry nodes by name. Default: the nodes labelled reliplace.dev/access=true or, with none of those, a
    load balancer that never fails."""
    node_selector: dict[str, Text] = {}
    """Entry nodes by label."""
    calls: Calls = []
    """The calls that enter. Default: one to every microservice that nobody calls."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.nodes and self.node_selector:
            raise ValueError("give nodes or nodeSelector, not both")
        _unique([call.to for call in self.calls], "calls", "to")
        return self


_KNOWN = "[self.microservices.map(m, m.name)].all(known, {})"


class ReliableServiceSpec(Strict):
    """The call graph, and what may be spent on keeping it up."""

    model_config = ConfigDict(
        json_schema_extra={
            "x-kubernetes-validations": [
                _rule(
                    _KNOWN.format("self.microservices.all(m, !has(m.calls) || m.calls.all(c, c.to in known))"),
                    "every call's 'to' must name a microservice of this service",
                ),
                _rule(
                    "!has(self.entry) || !has(self.entry.calls) || "
                    + _KNOWN.format("self.entry.calls.all(c, c.to in known)"),
                    "every entry call's 'to' must name a microservice of this service",
                ),
            ]
        }
    )

    microservices: list[MicroserviceSpec] = Field(
        min_length=1, max_length=limits.MICROSERVICES, json_schema_extra=_keyed_by("name")
    )
    """The microservices and their calls."""
    backups: Backups = Backups()
    """Spare pods, and how they are used."""
    algorithm: Algorithm = "SRP-S"
    """The paper's algorithm to place with."""
    refine: bool = True
    """Improve the algorithm's result against the exact reliability."""
    target: Reliability | None = None
    """The reliability to reach. It feeds the TargetMet condition and an alert."""
    entry: Entry = Entry()
    """Where traffic enters."""
    suspend: bool = False
    """Move no pod: no repair, improvement or rollout. Failover and reporting go on."""
    observe_only: bool = False
    """Report the plan and the observed reliability, and change nothing: no object, gate or eviction."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        known = [microservice.name for microservice in self.microservices]
        _unique(known, "microservices", "name")
        callers: list[tuple[tuple[str | int, ...], list[CallSpec]]] = [(("entry",), self.entry.calls)]
        callers += [(("microservices", m), each.calls) for m, each in enumerate(self.microservices)]
        if (count := sum(len(calls) for _, calls in callers)) > limits.CALLS:
            raise ValueError(f"{count} calls are more than the limit of {limits.CALLS}")
        for path, calls in callers:
            for c, call in enumerate(calls):
                if call.to not in known:
                    fix = suggestion(call.to, known) or "; add it to spec.microservices"
                    raise FieldError([*path, "calls", c, "to"], f"unknown microservice {call.to!r}{fix}")
        refs = [
            f"{m.workload_ref.kind}/{m.workload_ref.name}" if m.workload_ref else m.name for m in self.microservices
        ]
        _unique(refs, "microservices", "workloadRef")
        return self

    @cached_property
    def by_name(self) -> dict[str, MicroserviceSpec]:
        """The microservices in the order of their names, which is their order in the model."""
        return {each.name: each for each in sorted(self.microservices, key=lambda each: each.name)}


class NodeDefaults(Strict):
    """For nodes without the reliplace.dev labels. These figures are assumptions: replace them with yours."""

    reliability: Reliability = 0.9999
    """At or below the load threshold."""
    high_load_reliability: Reliability = 0.999
    """Above the load threshold. A node's own reliability is used where that is lower."""
    load_threshold: Fraction = 0.5
    """Requested CPU as a fraction of allocatable."""


class LinkDefaults(Strict):
    """For links that leave a field out. Derived links take the latency and the bandwidth, and never fail."""

    reliability: Reliability = 0.99999
    """The probability that a link is up."""
    latency: Duration = 0.0005
    """One-way latency. Default: 500us."""
    bandwidth: Bandwidth | None = None
    """Default: unlimited."""


class DomainSpec(Strict):
    """A kind of failure domain. Nodes with the same value of its label fail together."""

    name: Name
    """Its vertices are called NAME/VALUE."""
    label: str = Field(min_length=1, max_length=320)
    """The node label that gives the value."""
    reliability: Reliability = 0.9999
    """The probability that one such domain is up."""


class SwitchSpec(Strict):
    """A vertex that forwards traffic and runs nothing."""

    name: Vertex
    """Links call it switch/NAME."""
    reliability: Reliability = 0.99999
    """The probability that it is up."""


class PeerSpec(Strict):
    """An item of a node's reliplace.dev/links annotation."""

    to: Vertex
    """A node, switch/NAME, DOMAIN/VALUE or cluster/root."""
    bandwidth: Bandwidth | None = None
    """Such as 1Gbps. Default: from linkDefaults."""
    latency: Duration | None = None
    """One-way latency. Default: from linkDefaults."""
    reliability: Reliability | None = None
    """Default: from linkDefaults."""


class LinkSpec(PeerSpec):
    """An undirected link."""

    source: Vertex = Field(alias="from")
    """A node, switch/NAME, DOMAIN/VALUE or cluster/root."""


class ClusterNetworkSpec(Strict):
    """A model of the network underneath the cluster. Nothing here configures a real network."""

    node_defaults: NodeDefaults = NodeDefaults()
    """For nodes without the reliplace.dev labels."""
    link_defaults: LinkDefaults = LinkDefaults()
    """For links that leave a field out."""
    domains: list[DomainSpec] = Field(
        [
            DomainSpec(name="region", label=names.REGION, reliability=0.99999),
            DomainSpec(name="zone", label=names.ZONE, reliability=0.9999),
        ],
        max_length=10,
        json_schema_extra=_keyed_by("name"),
    )
    """Failure domains, outermost first. Default: region (0.99999) and zone (0.9999)."""
    switches: list[SwitchSpec] = Field([], max_length=limits.LINKS, json_schema_extra=_keyed_by("name"))
    """Vertices that only forward."""
    links: list[LinkSpec] = Field([], max_length=limits.LINKS)
    """Declared links, beside those in node annotations. A node that none touches hangs off its domain."""
    max_paths: int = Field(3, ge=1, le=8)
    """Internally disjoint paths per route."""
    shared_bandwidth_ratio: float = Field(1.0, ge=0, le=1000)
    """The bandwidth that backups may share on a link, as a multiple of the link's own (the paper's omega)."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        _unique([domain.name for domain in self.domains], "domains", "name")
        _unique([switch.name for switch in self.switches], "switches", "name")
        return self
