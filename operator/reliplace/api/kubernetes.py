"""The parts of Kubernetes' own types that scheduling depends on. Other fields pass by unread."""

import difflib
from collections.abc import Callable, Mapping
from datetime import datetime
from functools import cache, cached_property, lru_cache
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo, model_validator
from pydantic.alias_generators import to_camel

from reliplace.api import units
from reliplace.api.errors import FieldError

Key = tuple[str, str]
"""Namespace and name."""


def _text(value: object) -> object:
    """Hand-written YAML leaves `true` and `0.999` unquoted where Kubernetes wants strings."""
    if isinstance(value, bool):
        return str(value).lower()
    return "" if value is None else str(value) if isinstance(value, int | float) else value


def _amounts(value: object) -> object:
    if not isinstance(value, dict):
        return value
    amounts = {}
    for name, amount in value.items():
        try:
            amounts[name] = units.quantity(amount, 1000 if str(name).rpartition(".")[2] == "cpu" else 1)
        except ValueError as error:
            raise FieldError([str(name)], str(error)) from None
    return amounts


Text = Annotated[str, BeforeValidator(_text)]
Amounts = Annotated[dict[str, int], BeforeValidator(_amounts)]
"""CPU in millicores, everything else in its own unit."""


class Partial(BaseModel):
    model_config = ConfigDict(alias_generator=to_camel, frozen=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _without_nulls(cls, value: Any) -> Any:
        """To Kubernetes, null is the same as absent."""
        if isinstance(value, dict) and None in value.values():
            return {key: item for key, item in value.items() if item is not None}
        return value


class SpellChecked(Partial):
    """Given a context, refuses a field that is nearly one we read: `resouces` would count as no requests."""

    @model_validator(mode="before")
    @classmethod
    def _spelling(cls, value: Any, info: ValidationInfo) -> Any:
        for key in value if info.context and isinstance(value, dict) else ():
            if meant := _near_miss(str(key), field_names(cls)):
                raise FieldError([key], f"unknown field; did you mean {meant!r}?")
        return value


@cache
def field_names(model: type[BaseModel]) -> tuple[str, ...]:
    return tuple(field.alias or to_camel(name) for name, field in model.model_fields.items())


@lru_cache(maxsize=4096)
def _near_miss(key: str, known: tuple[str, ...]) -> str | None:
    if key in known or key.startswith("preferredDuring"):
        return None
    return next(iter(difflib.get_close_matches(key[:100], known, n=1, cutoff=0.87)), None)


class Owner(Partial):
    kind: str = ""
    name: str = ""
    uid: str = ""
    controller: bool = False


class Meta(Partial):
    name: Text = ""
    namespace: Text = "default"
    uid: str = ""
    resource_version: Text = ""
    generation: int = 0
    labels: dict[str, Text] = {}
    annotations: dict[str, Any] = {}
    owner_references: list[Owner] = []
    finalizers: list[str] = []
    creation_timestamp: datetime | None = None
    deletion_timestamp: datetime | None = None

    @property
    def controller(self) -> Owner | None:
        return next((owner for owner in self.owner_references if owner.controller), None)


class Condition(Partial):
    type: str
    status: Text = ""
    reason: str = ""
    message: str = ""
    last_transition_time: datetime | None = None


class Requirement(SpellChecked):
    key: str
    operator: Literal["In", "NotIn", "Exists", "DoesNotExist", "Gt", "Lt"]
    values: list[Text] = []

    def matches(self, labels: Mapping[str, str]) -> bool:
        value = labels.get(self.key)
        if self.operator in ("In", "NotIn"):
            return (value in self.values) == (self.operator == "In")
        if self.operator in ("Exists", "DoesNotExist"):
            return (value is not None) == (self.operator == "Exists")
        return _compares(value or "", self.operator, self.values[0] if len(self.values) == 1 else "")


def _compares(left: str, operator: str, right: str) -> bool:
    try:
        return int(left) > int(right) if operator == "Gt" else int(left) < int(right)
    except ValueError:
        return False


def has_labels(labels: Mapping[str, str], wanted: Mapping[str, str]) -> bool:
    return wanted.items() <= labels.items()


class LabelSelector(SpellChecked):
    match_labels: dict[str, Text] = {}
    match_expressions: list[Requirement] = []

    def matches(self, labels: Mapping[str, str]) -> bool:
        return has_labels(labels, self.match_labels) and all(r.matches(labels) for r in self.match_expressions)


class NodeSelectorTerm(SpellChecked):
    match_expressions: list[Requirement] = []
    match_fields: list[Requirement] = []


class NodeSelector(SpellChecked):
    node_selector_terms: list[NodeSelectorTerm] = []

    def matches(self, name: str, labels: Mapping[str, str]) -> bool:
        """Any term may match, but an empty term matches nothing."""
        return any(
            (term.match_expressions or term.match_fields)
            and all(r.matches(labels) for r in term.match_expressions)
            and all(r.matches({"metadata.name": name}) for r in term.match_fields)
            for term in self.node_selector_terms
        )


REQUIRED = "requiredDuringSchedulingIgnoredDuringExecution"
PREFERRED = "preferredDuringSchedulingIgnoredDuringExecution"


class Preference(Partial):
    weight: int = 1
    preference: NodeSelectorTerm = NodeSelectorTerm()


class NodeAffinity(SpellChecked):
    required: NodeSelector | None = Field(None, alias=REQUIRED)
    preferred: list[Preference] = Field([], alias=PREFERRED)


class _PodSelection(Partial):
    topology_key: str
    label_selector: LabelSelector | None = None
    match_label_keys: list[str] = []
    mismatch_label_keys: list[str] = []

    def matches(self, own: Mapping[str, str], labels: Mapping[str, str]) -> bool:
        """For a pod with the labels `own`, which the API server merges into the selector by key."""
        return (
            self.label_selector is not None
            and self.label_selector.matches(labels)
            and all(labels.get(key) == own[key] for key in self.match_label_keys if key in own)
            and all(labels.get(key) != own[key] for key in self.mismatch_label_keys if key in own)
        )


class PodAffinityTerm(_PodSelection):
    namespaces: list[str] = []
    namespace_selector: LabelSelector | None = None


class PodAffinity(SpellChecked):
    required: list[PodAffinityTerm] = Field([], alias=REQUIRED)


class Affinity(SpellChecked):
    node_affinity: NodeAffinity = NodeAffinity()
    pod_affinity: PodAffinity = PodAffinity()
    pod_anti_affinity: PodAffinity = PodAffinity()


class Taint(Partial):
    key: str
    value: Text = ""
    effect: str = ""


class Toleration(SpellChecked):
    key: str = ""
    operator: str = "Equal"
    value: Text = ""
    effect: str = ""
    toleration_seconds: int | None = None

    def tolerates(self, taint: Taint) -> bool:
        if self.effect not in ("", taint.effect) or self.key not in ("", taint.key):
            return False
        if self.operator in ("Gt", "Lt"):
            return _compares(taint.value, self.operator, self.value)
        return self.operator == "Exists" or self.value == taint.value


class Resources(SpellChecked):
    requests: Amounts = {}
    limits: Amounts = {}


class ContainerPort(SpellChecked):
    container_port: int
    name: str = ""
    protocol: str = "TCP"
    host_port: int = 0


class Container(SpellChecked):
    name: Text = ""
    resources: Resources = Resources()
    ports: list[ContainerPort] = []
    restart_policy: str = ""

    @property
    def requests(self) -> dict[str, int]:
        """The API server fills a missing request in from the limit."""
        return self.resources.limits | self.resources.requests


class SpreadConstraint(_PodSelection):
    when_unsatisfiable: str = "DoNotSchedule"
    max_skew: int = 1
    min_domains: int = 1
    node_affinity_policy: str = "Honor"
    node_taints_policy: str = "Ignore"


class ClaimSpec(Partial):
    volume_name: str = ""
    storage_class_name: str | None = None
    access_modes: list[str] = []
    volume_mode: str = "Filesystem"
    resources: Resources = Resources()
    selector: LabelSelector | None = None
    selected_node: str = ""
    """From an annotation: the scheduler has chosen this node, and the volume is being made for it."""


class ClaimSource(Partial):
    claim_name: str


class Volume(Partial):
    persistent_volume_claim: ClaimSource | None = None


class Named(Partial):
    name: str


HOST_PORT = "host port "
"""The prefix of resources that stand for a node's ports. A node has one of each."""


class PodSpec(SpellChecked):
    containers: list[Container] = []
    init_containers: list[Container] = []
    resources: Resources = Resources()
    overhead: Amounts = {}
    node_name: str = ""
    node_selector: dict[str, Text] = {}
    affinity: Affinity = Affinity()
    tolerations: list[Toleration] = []
    topology_spread_constraints: list[SpreadConstraint] = []
    volumes: list[Volume] = []
    scheduling_gates: list[Named] = []
    host_network: bool = False
    priority: int | None = None
    priority_class_name: str = ""
    preemption_policy: str = ""
    runtime_class_name: str = ""
    active_deadline_seconds: int | None = None

    def changed(self, **fields: Any) -> "PodSpec":
        """A copy that, unlike `model_copy`, leaves cached properties behind."""
        return self.model_construct(**({name: getattr(self, name) for name in type(self).model_fields} | fields))

    @property
    def hard_spread(self) -> list[SpreadConstraint]:
        return [each for each in self.topology_spread_constraints if each.when_unsatisfiable == "DoNotSchedule"]

    @property
    def running_containers(self) -> list[Container]:
        return [*self.containers, *(c for c in self.init_containers if c.restart_policy == "Always")]

    @property
    def claims(self) -> list[str]:
        return [v.persistent_volume_claim.claim_name for v in self.volumes if v.persistent_volume_claim]

    @cached_property
    def demand(self) -> Mapping[str, int]:
        """What kube-scheduler sets aside for the pod, its slot and its host ports included."""
        total = self.resources.limits | self._total(lambda container: container.requests) | self.resources.requests
        total = _sum(total, self.overhead) | {"pods": 1}
        for container in self.running_containers:
            for port in container.ports:
                if number := port.host_port or (self.host_network and port.container_port):
                    total[f"{HOST_PORT}{number}/{port.protocol}"] = 1
        return total

    @cached_property
    def limits(self) -> Mapping[str, int]:
        total = self._total(lambda container: container.resources.limits) | self.resources.limits
        return {name: amount + self.overhead.get(name, 0) for name, amount in total.items()}

    def _total(self, amounts: Callable[[Container], Mapping[str, int]]) -> dict[str, int]:
        """Sidecars add to the containers and to each init container after them; the larger phase counts."""
        total: dict[str, int] = {}
        peak: dict[str, int] = {}
        for container in self.init_containers:
            together = _sum(total, amounts(container))
            peak = larger(peak, together)
            if container.restart_policy == "Always":
                total = together
        for container in self.containers:
            total = _sum(total, amounts(container))
        return larger(total, peak)


def larger(first: Mapping[str, int], second: Mapping[str, int]) -> dict[str, int]:
    return {**first, **{name: max(first.get(name, 0), amount) for name, amount in second.items()}}


def _sum(first: Mapping[str, int], second: Mapping[str, int]) -> dict[str, int]:
    return {**first, **{name: first.get(name, 0) + amount for name, amount in second.items()}}


class PodTemplate(SpellChecked):
    metadata: Meta = Meta()
    spec: PodSpec = PodSpec()

    @model_validator(mode="before")
    @classmethod
    def _has_spec(cls, value: Any) -> Any:
        if isinstance(value, dict) and "containers" in value:
            raise FieldError(["containers"], "unknown field; containers go under 'spec'")
        return value

    def with_labels(self, labels: Mapping[str, str]) -> Self:
        metadata = self.metadata.model_copy(update={"labels": {**self.metadata.labels, **labels}})
        return self.model_copy(update={"metadata": metadata})
