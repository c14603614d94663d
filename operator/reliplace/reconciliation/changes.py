"""What a reconciliation wants done, as data."""

from dataclasses import dataclass, field
from datetime import datetime

from reliplace.api.conditions import Reason
from reliplace.api.errors import Json
from reliplace.api.kubernetes import Meta
from reliplace.api.status import Move, WarningStatus
from reliplace.cluster.pods import PodRecord


@dataclass(frozen=True)
class Write:
    """Creates the object or, if it has a resourceVersion, replaces that version."""

    body: Json


@dataclass(frozen=True)
class Delete:
    kind: str
    meta: Meta


@dataclass(frozen=True)
class Evict:
    pod: PodRecord
    at_once: bool = False
    """For a pod whose grace period is over, on a node that cannot confirm that it has gone."""


@dataclass(frozen=True)
class Distribute:
    """Sets a Service's trafficDistribution, and nothing else of it."""

    meta: Meta
    value: str | None
    manager: str
    gives_back: bool = False


Action = Write | Delete | Evict | Distribute


@dataclass(frozen=True)
class Event:
    reason: Reason
    message: str
    warning: bool = False


@dataclass
class Changes:
    actions: list[Action] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    conflicts: list[str] = field(default_factory=list)
    """Objects that we would make, but that exist and are someone else's."""
    waiting: list[str] = field(default_factory=list)
    """Steps that are due but not yet safe, each with its reason."""
    starting: list[str] = field(default_factory=list)
    """Steps that were taken, and whose pods are not ready yet."""
    stalled: list[str] = field(default_factory=list)
    """Instances whose new template has not become ready, which holds the others back."""
    switches: dict[str, int] = field(default_factory=dict)
    """Instances that must take over their microservice's traffic before the next step."""
    off_plan: list[str] = field(default_factory=list)
    """Adopted microservices with pods that reach the plan only when their owner replaces them."""
    held_services: list[str] = field(default_factory=list)
    moves: list[Move] = field(default_factory=list)
    warnings: list[WarningStatus] = field(default_factory=list)
    next_look: datetime | None = None
    """When something falls due although nothing has changed."""

    def __add__(self, other: "Changes") -> "Changes":
        lists = {name: value + getattr(other, name) for name, value in vars(self).items() if isinstance(value, list)}
        next_look = min(filter(None, (self.next_look, other.next_look)), default=None)
        return Changes(**lists, switches=self.switches | other.switches, next_look=next_look)

    def evict(self, pod: PodRecord, to: str, cause: str, now: datetime) -> None:
        self.actions.append(Evict(pod))
        self.move(f"pod {pod.name}", pod.node, to, cause, now, pod.workload[1] if pod.workload else "")

    def move(self, subject: str, source: str, to: str, cause: str, now: datetime, workload: str = "") -> None:
        self.moves.append(Move(subject=subject, workload=workload or None, source=source, to=to, cause=cause, time=now))
        ends = f"from {source or 'no pin'} to {to or 'wherever there is room'}"
        self.events.append(Event(Reason.MOVING, f"{subject} moves {ends} ({cause})"))

    def warn(self, reason: Reason, message: str, until: datetime | None = None) -> None:
        self.warnings.append(WarningStatus(reason=reason, message=message, until=until))

    def look_again(self, when: datetime) -> None:
        self.next_look = min(when, self.next_look or when)


def over(live: Meta, body: Json) -> Json:
    """`body` as a replacement for a live object, with the labels, annotations and finalizers of others."""
    metadata = body["metadata"]
    kept = {
        "resourceVersion": live.resource_version,
        "labels": live.labels | metadata["labels"],
        "annotations": live.annotations | metadata.get("annotations", {}),
        "finalizers": live.finalizers,
    }
    return body | {"metadata": metadata | kept}
