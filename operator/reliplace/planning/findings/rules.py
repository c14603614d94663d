"""What a finding is."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum

from reliplace.api.errors import Json
from reliplace.api.kubernetes import Meta
from reliplace.planning.findings.scenario import Scenario


class Rule(StrEnum):
    NOT_READY = "NotReady"
    SINGLE_REPLICA = "SingleReplica"
    ONE_NODE = "ReplicasOnOneNode"
    ONE_ZONE = "ReplicasInOneZone"
    QUORUM = "QuorumInOneZone"
    CAPACITY = "CapacityAfterZoneLoss"
    NO_ROOM = "NoRoomAfterZoneLoss"
    NO_LOCALITY = "LocalityWouldHelp"
    OVERLOAD = "LocalityOverloads"
    NO_CELLS = "NoCells"
    SLOW_DETECTION = "SlowDetection"
    NO_BUDGET = "MissingDisruptionBudget"
    BLOCKING_BUDGET = "BlockingDisruptionBudget"


SUMMARIES = {
    Rule.NOT_READY: "Fewer pods are ready than there should be.",
    Rule.SINGLE_REPLICA: "A microservice that requests depend on has one replica.",
    Rule.ONE_NODE: "All replicas are on one node.",
    Rule.ONE_ZONE: "All replicas are in one zone.",
    Rule.QUORUM: "The loss of one zone would take the majority.",
    Rule.CAPACITY: "The loss of one zone would leave fewer replicas than minAvailable.",
    Rule.NO_ROOM: "The other zones have no room for the pods of a lost one.",
    Rule.NO_LOCALITY: "Keeping a Service's calls in their zone or on their node would fail fewer requests.",
    Rule.OVERLOAD: "Locality floods one replica.",
    Rule.NO_CELLS: "A request touches more nodes than it needs to.",
    Rule.SLOW_DETECTION: "Traffic goes on to a dead node for long.",
    Rule.NO_BUDGET: "A drain may evict every replica at once.",
    Rule.BLOCKING_BUDGET: "A disruption budget allows no eviction.",
}
OPPORTUNITIES = (Rule.NO_LOCALITY, Rule.NO_CELLS, Rule.SLOW_DETECTION)
"""Not faults. They come and go with what else is mended."""


@dataclass(frozen=True)
class Remedy:
    rule: Rule
    kind: str
    subject: Meta
    message: str
    apply: Callable[[Scenario], Scenario] = lambda scenario: scenario
    patch: Json | None = None
    """A strategic merge patch."""
    manifest: Json | None = None
    """An object to create."""
    needs_operator: bool = False
    workload: Meta | None = None
    """Where it is not the subject. It can waive the finding too."""


@dataclass(frozen=True)
class Finding:
    remedy: Remedy
    down: float
    failed_share: float
    """These two assume the findings above it too."""
    gain: float
    cpu: int = 0
    memory: int = 0
    pods: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """For each microservice whose pods it changes, where they are taken to land."""
