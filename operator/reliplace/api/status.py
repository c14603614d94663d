"""A ReliableService's status, which is also where the operator keeps its plan between runs."""

from datetime import datetime
from typing import Literal

from pydantic import ConfigDict, Field

from reliplace.api.errors import Json
from reliplace.api.kubernetes import Partial

FailureKind = Literal["node", "domain", "switch", "link", "instance", "call", "external"]
Unsteered = Literal["Refused", "Scaled", "Drifted"]


class Reported(Partial):
    model_config = ConfigDict(use_attribute_docstrings=True, validate_by_name=True)

    def as_json(self) -> Json:
        return self.model_dump(mode="json", by_alias=True, exclude_none=True)


class Instance(Reported):
    """One pod of the plan."""

    microservice: str
    """The microservice that it runs."""
    index: int
    """Its reliplace.dev/instance label."""
    role: Literal["primary", "backup"]
    """Its role in the plan."""
    node: str
    """The node that it is planned on."""
    unsteered: Unsteered | None = None
    """Why the plan follows its pod, and not the other way round: the scheduler refused its pin, another program
    scales its Deployment, or it has drifted from a preferred pin."""
    since: datetime | None = None
    """For an adopted workload, when this place was planned."""


class Unpinned(Reported):
    """An instance that is left to kube-scheduler."""

    microservice: str
    """The microservice that it runs."""
    index: int
    """Its reliplace.dev/instance label."""
    reason: str
    """Why it has no planned node."""
    retry_after: datetime | None = None
    """Set when the scheduler refused its planned node: no other is tried before this time."""


class RouteStatus(Reported):
    """The modelled paths of a call between two instances."""

    source: str = Field(alias="from")
    """MICROSERVICE/INDEX, or @entry/NODE."""
    to: str
    """MICROSERVICE/INDEX."""
    paths: list[list[str]]
    """Internally disjoint paths, from the caller's node to the callee's."""


class Figures(Reported):
    """Probabilities that the whole service is up."""

    exact: float
    """Under the failure model. Where the bounds differ, it is the middle of them."""
    lower: float
    """A proven lower bound."""
    upper: float
    """A proven upper bound."""
    model: float
    """The paper's estimate, r_G, which takes shared nodes, links and domains to be independent."""
    unreliability: float
    """1 - exact, with all its digits."""
    downtime_per_year: str
    """The same, as time."""


class ForecastStatus(Reported):
    """How many requests fail, counting the time that it takes to notice a dead node."""

    failed_share: float
    """The long-run share of requests that fail."""
    failed_per_year: str
    """The same, as the time's worth of all requests in a year."""
    detection_seconds: float
    """How long traffic goes on to a dead node."""
    nodes_touched: float
    """How many nodes a request depends on, on average."""


class ExposureStatus(Reported):
    """What the death of a node or domain that holds an instance would cost."""

    kind: Literal["node", "domain"]
    """What it is."""
    name: str
    """Such as n1 or zone/eu-1a."""
    requests_hit: float
    """The share of requests that fail until traffic has left it."""
    seconds_lost: float
    """The seconds' worth of all requests that fail, until detection and then until repair."""


class LoadStatus(Reported):
    """How evenly a microservice's instances share its requests."""

    microservice: str
    """Its name."""
    locality: str
    """Any, Zone, Node, or Local for an internalTrafficPolicy."""
    busiest: float
    """Its busiest instance's requests, over an even share."""


class Failure(Reported):
    """Something that can fail."""

    kind: FailureKind
    """What it is."""
    name: str
    """Such as n1, zone/eu-1a, switch/tor-1, n1--n2, cart/0 or frontend/0->cart/0."""


class ObservedInstance(Reported):
    """A pod that is bound to a node."""

    microservice: str
    """The microservice that it runs."""
    index: int | None = None
    """Its reliplace.dev/instance label, if it has one."""
    node: str
    """Where it really is."""
    ready: bool
    """The pod is ready, and so is its node."""
    serving: bool
    """It is ready, and its Service sends it traffic."""


class Observed(Reported):
    """What runs now."""

    reliability: Figures
    """Of the ready pods, where they really are."""
    forecast: ForecastStatus | None = None
    """For those pods, behind their Services as they are."""
    exposure: list[ExposureStatus] = []
    """The worst few."""
    instances: list[ObservedInstance] = []
    """The pods that are bound to nodes. Of very many, the first 500, those that are not ready first."""


class Recommendation(Reported):
    """Advice for an adopted workload. Its replica count stays its owner's."""

    microservice: str
    """The microservice that refers to it."""
    replicas: int
    """How many the budget would buy."""


class Gap(Reported):
    """Something that the service depends on, or may, and that the figures leave out."""

    kind: str
    """Such as ExternalName, NoSelector, Namespace, External, NotCalled or Address."""
    name: str
    """The microservice, or the address."""
    message: str = ""
    """Why it is left out, and how to have it counted."""


class Input(Reported):
    """Where one kind of figure came from. A kind is listed twice if its figures differ in that."""

    name: str
    """Such as node reliability or call shares."""
    basis: Literal["measured", "declared", "assumed"]
    """From history or traces, from your own word, or a default."""


class Move(Reported):
    """A pod that the operator has set out to replace, for another reason than a new template."""

    subject: str
    """MICROSERVICE/INDEX, or an adopted pod."""
    workload: str | None = None
    """The name of an adopted pod's workload."""
    source: str = Field("", alias="from")
    """The node that it was pinned to or ran on, if any."""
    to: str = ""
    """The node that it is meant for, if any."""
    cause: str
    """repair or planned."""
    time: datetime
    """When it began."""


class WarningStatus(Reported):
    """Something that cannot be honoured as it was asked for."""

    reason: str
    """What, in one word."""
    message: str
    """What, by whom, and the remedy."""
    until: datetime | None = None
    """For something that is over, when it stops being listed."""


class WorkloadStatus(Reported):
    """An adopted workload as the plan last saw it."""

    microservice: str
    """The microservice that refers to it."""
    generation: int
    """Its metadata.generation."""
    replicas: int
    """Its spec.replicas."""


class ConditionStatus(Reported):
    """One fact about the service."""

    type: str
    """Placed, Ready, Degraded, Progressing or TargetMet."""
    status: Literal["True", "False", "Unknown"]
    """Whether it holds."""
    reason: str
    """Why, in one word."""
    message: str = ""
    """Why, in a sentence."""
    last_transition_time: datetime
    """When the status last changed."""
    observed_generation: int = 0
    """The generation that it describes."""


class ReliableServiceStatus(Reported):
    """The plan, and how far the cluster matches it."""

    observed_generation: int = 0
    """The generation of the spec that this status describes."""
    conditions: list[ConditionStatus] = Field(
        [], json_schema_extra={"x-kubernetes-list-type": "map", "x-kubernetes-list-map-keys": ["type"]}
    )
    """Placed, Ready, Degraded, Progressing and TargetMet."""
    instances: list[Instance] = []
    """The plan."""
    unpinned: list[Unpinned] = []
    """Instances that have no planned node, and are left to kube-scheduler."""
    routes: list[RouteStatus] = []
    """The routes that book bandwidth. The bandwidth ledger is rebuilt from them."""
    routes_omitted: int | None = None
    """How many routes were too many to list. They are then found again each time."""
    forecast: ForecastStatus | None = None
    """Of the plan."""
    exposure: list[ExposureStatus] = []
    """The worst few of the plan."""
    load: list[LoadStatus] = []
    """The least even few of the plan."""
    held_services: list[str] = []
    """Services whose trafficDistribution it has set for this generation. Another program's change to one stands."""
    reliability: Figures | None = None
    """Of the plan."""
    single_points_of_failure: list[Failure] = []
    """Of the plan, likeliest first."""
    gaps: list[Gap] = []
    """What the figures leave out."""
    backups_used: int = 0
    """How much of the budget the plan spends."""
    inputs: list[Input] = []
    """Which inputs of the figures were measured, declared or assumed."""
    recommendations: list[Recommendation] = []
    """Replica counts for adopted workloads."""
    observed: Observed | None = None
    """What runs now."""
    last_move_time: datetime | None = None
    """When the plan last changed. The cool-down counts from here."""
    moves: list[Move] = []
    """The latest moves, oldest first."""
    warnings: list[WarningStatus] = []
    """What cannot be honoured. Each is also an Event."""
    workloads: list[WorkloadStatus] | None = None
    """The adopted workloads that the plan was made for."""
