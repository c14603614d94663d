"""What a reconciliation wants done, as data."""

from dataclasses import dataclass, field

from reliplace.manifests.core import Meta
from reliplace.manifests.errors import Json
from reliplace.manifests.records import PodRecord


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


Action = Write | Delete | Evict


@dataclass(frozen=True)
class Note:
    """An Event."""

    reason: str
    message: str
    warning: bool = False


@dataclass
class Changes:
    actions: list[Action] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)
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
    moves: list[str] = field(default_factory=list)
    """The cause of each move that is started: repair or planned."""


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
