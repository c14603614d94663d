"""The spec of a ReliableService. Its CRD is generated from these types, descriptions included."""

import hashlib
import json
import math
from functools import cached_property
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, ConfigDict, Field, WithJsonSchema, model_validator

from reliplace.api import limits
from reliplace.api.errors import FieldError, quoted, suggestion
from reliplace.api.fields import (
    Algorithm,
    Bandwidth,
    Duration,
    Name,
    Reliability,
    Share,
    Size,
    Strict,
    Template,
    Vertex,
    cel_rule,
    check_unique,
    keyed_by,
    whole,
)
from reliplace.api.kubernetes import PodTemplate, Text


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
    share: Share = 1.0
    """The share of the caller's requests that make this call."""
    observed: Annotated[int, Field(ge=0), BeforeValidator(whole)] = 0
    """How often traces or metrics showed it. Reports then say that the call and its share were measured."""


Calls = Annotated[list[CallSpec], Field(max_length=limits.CALLS_PER_MICROSERVICE, json_schema_extra=keyed_by("to"))]


class WorkloadRef(Strict):
    """An existing workload in the same namespace."""

    kind: Literal["Deployment", "StatefulSet"] = "Deployment"
    """The workload's kind."""
    name: str = Field(min_length=1, max_length=253)
    """The workload's name."""


class ServiceRef(Strict):
    """A Service. Any of the pods behind it will do, whoever owns them."""

    name: str = Field(min_length=1, max_length=63)
    """The Service's name."""
    namespace: str = Field("", max_length=63)
    """Default: the ReliableService's own. Pods there are only read."""


class ExternalSpec(Strict):
    """Something outside the cluster."""

    reliability: Reliability | None = None
    """The probability that it is up. Without it, it is left out of the figures and listed under gaps."""


class GapSpec(Strict):
    """A dependency that is known to be left out of the figures."""

    kind: str = Field("Address", max_length=63)
    """What sort of thing it is."""
    name: str = Field(min_length=1, max_length=253)
    """What it is called."""
    message: str = Field("", max_length=1000)
    """Who depends on it, and how that is known."""


def _min_available(value: object) -> object:
    if value != "majority" and not (type(value) is int and value >= 1):
        raise ValueError(f"should be a whole number from 1, or majority, not {quoted(value)}")
    return value


_KINDS = ("template", "workloadRef", "serviceRef", "external")
_ONE_KIND = "give either template or workloadRef, or else serviceRef or external"
_MIN_AVAILABLE_SCHEMA = {"x-kubernetes-int-or-string": True, "pattern": "^majority$", "minimum": 1, "maxLength": 8}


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
    """One microservice. It has one of template, workloadRef, serviceRef and external."""

    model_config = ConfigDict(
        json_schema_extra={
            "x-kubernetes-validations": [
                cel_rule(" + ".join(f"(has(self.{kind}) ? 1 : 0)" for kind in _KINDS) + " == 1", _ONE_KIND),
                cel_rule("!has(self.replicas) || has(self.template)", "replicas goes with a template"),
                cel_rule(
                    "!has(self.minAvailable) || type(self.minAvailable) == string"
                    " || !(has(self.template) || has(self.external))"
                    " || self.minAvailable <= (has(self.replicas) ? self.replicas : 1)",
                    "minAvailable cannot be more than replicas",
                ),
            ]
        }
    )

    name: Name
    """Unique in the service. It also names the microservice's Service."""
    template: Template | None = None
    """A pod template. The operator runs each instance from it, as a Deployment pinned to a node."""
    workload_ref: WorkloadRef | None = None
    """An existing workload whose new pods are steered. Its spec and its replica count stay its owner's."""
    service_ref: ServiceRef | None = None
    """The pods behind a Service, such as several versions, a DaemonSet or an operator's database. They are not
    steered, and count where they stand."""
    external: ExternalSpec | None = None
    """Something outside the cluster."""
    replicas: Annotated[int, Field(ge=1, le=limits.REPLICAS), BeforeValidator(whole)] = 1
    """With a template: the instances that carry load. They are spread over zones and nodes, and the budget buys
    backups beyond them. Above 1, all instances serve."""
    min_available: Annotated[
        int | Literal["majority"], BeforeValidator(_min_available), WithJsonSchema(_MIN_AVAILABLE_SCHEMA)
    ] = 1
    """How many instances must be alive: a number, or majority. A majority gets no backups, which would raise it."""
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
        if sum(each is not None for each in (self.template, self.workload_ref, self.service_ref, self.external)) != 1:
            raise ValueError(_ONE_KIND)
        if "replicas" in self.model_fields_set and self.template is None:
            raise FieldError(
                ["replicas"], "goes with a template; anything else has the replicas that its owner gives it"
            )
        if not (self.workload_ref or self.service_ref) and self.needed_of(self.replicas) > self.replicas:
            raise FieldError(["minAvailable"], f"{self.min_available} is more than its {self.replicas} replicas")
        check_unique([call.to for call in self.calls], "calls", "to")
        return self

    def needed_of(self, members: int) -> int:
        return members // 2 + 1 if self.min_available == "majority" else self.min_available

    @cached_property
    def pod(self) -> PodTemplate:
        return PodTemplate.model_validate(self.template or {})

    @cached_property
    def revision(self) -> str:
        """Of the template. Running pods carry it, so how it is made must never change."""
        return hashlib.sha256(json.dumps(self.template, sort_keys=True).encode()).hexdigest()[:12]


class Backups(Strict):
    """Spare pods, and how they are used."""

    budget: Annotated[int, Field(ge=0, le=limits.BACKUP_BUDGET), BeforeValidator(whole)] = 0
    """Spare pods for the whole service."""
    mode: Literal["Standby", "Active"] = "Standby"
    """Standby: one instance serves, and backups share bandwidth. Active: every instance serves, and all
    bandwidth is reserved."""


class Traffic(Strict):
    """How requests reach instances."""

    locality: Literal["Any", "Zone", "Node"] = "Any"
    """Zone or Node sets the trafficDistribution of owned and adopted Services, so that a request stays in one cell.
    Any leaves them alone."""


class Entry(Strict):
    """Where traffic enters."""

    model_config = ConfigDict(
        json_schema_extra={
            "x-kubernetes-validations": [
                cel_rule("!(has(self.nodes) && has(self.nodeSelector))", "give nodes or nodeSelector, not both")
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
        check_unique([call.to for call in self.calls], "calls", "to")
        return self


_KNOWN = "[self.microservices.map(m, m.name)].all(known, {})"


class ReliableServiceSpec(Strict):
    """The call graph, and what may be spent on keeping it up."""

    model_config = ConfigDict(
        json_schema_extra={
            "x-kubernetes-validations": [
                cel_rule(
                    _KNOWN.format("self.microservices.all(m, !has(m.calls) || m.calls.all(c, c.to in known))"),
                    "every call's 'to' must name a microservice of this service",
                ),
                cel_rule(
                    "!has(self.entry) || !has(self.entry.calls) || "
                    + _KNOWN.format("self.entry.calls.all(c, c.to in known)"),
                    "every entry call's 'to' must name a microservice of this service",
                ),
            ]
        }
    )

    microservices: list[MicroserviceSpec] = Field(
        min_length=1, max_length=limits.MICROSERVICES, json_schema_extra=keyed_by("name")
    )
    """The microservices and their calls."""
    backups: Backups = Backups()
    """Spare pods, and how they are used."""
    traffic: Traffic = Traffic()
    """How requests reach instances."""
    algorithm: Algorithm = "SRP-S"
    """The paper's algorithm to place with."""
    refine: bool = True
    """Improve the algorithm's result, so that the fewest requests fail."""
    target: Reliability | None = None
    """The reliability to reach. It feeds the TargetMet condition and an alert."""
    entry: Entry = Entry()
    """Where traffic enters."""
    gaps: list[GapSpec] = Field([], max_length=100)
    """Dependencies that the figures leave out, to be listed beside them. init writes those that it finds."""
    suspend: bool = False
    """Move no pod: no repair, improvement or rollout. Failover and reporting go on."""
    observe_only: bool = False
    """Report the plan and the observed reliability, and change nothing: no object, gate or eviction."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        known = [microservice.name for microservice in self.microservices]
        check_unique(known, "microservices", "name")
        callers: list[tuple[tuple[str | int, ...], list[CallSpec]]] = [(("entry",), self.entry.calls)]
        callers += [(("microservices", m), each.calls) for m, each in enumerate(self.microservices)]
        if (count := sum(len(calls) for _, calls in callers)) > limits.CALLS:
            raise ValueError(f"{count} calls are more than the limit of {limits.CALLS}")
        for path, calls in callers:
            for c, call in enumerate(calls):
                if call.to not in known:
                    fix = suggestion(call.to, known) or "; add it to spec.microservices"
                    raise FieldError([*path, "calls", c, "to"], f"unknown microservice {call.to!r}{fix}")
        if all(each.external for each in self.microservices):
            raise FieldError(["microservices"], "all are external, so there is nothing to place")
        if (count := sum(each.replicas for each in self.microservices)) > limits.INSTANCES:
            raise ValueError(f"{count} replicas are more than the limit of {limits.INSTANCES}")
        refs = [
            f"{m.workload_ref.kind}/{m.workload_ref.name}" if m.workload_ref else m.name for m in self.microservices
        ]
        check_unique(refs, "microservices", "workloadRef")
        return self

    @cached_property
    def by_name(self) -> dict[str, MicroserviceSpec]:
        """The microservices in the order of their names, which is their order in the model."""
        return {each.name: each for each in sorted(self.microservices, key=lambda each: each.name)}

    @cached_property
    def position(self) -> dict[str, int]:
        return {name: m for m, name in enumerate(self.by_name)}
