"""A service request: microservices, the calls between them, and a budget of backups."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from reliplace.model.rules import Rule, Separation
from reliplace.model.topology import Topology

ENTRY = -1
"""The caller of entry calls: the paper's virtual microservice m_0, whose instances are the entry nodes."""

LOAD_BALANCER = -1
"""The entry "node" of a service without entry nodes. It never fails and reaches every node directly."""

Locality = Literal["Any", "Zone", "Node", "Local"]
"""Which endpoints kube-proxy picks among. `Node` falls back to `Zone`, and that to `Any`. `Local` does not."""

_MOST_LISTED_PAIRS = 3000
_FEW_PAIRS = 16


@dataclass(frozen=True, slots=True, eq=False)
class Microservice:
    name: str
    cpu: int = 0
    """Demand c(m), in millicores."""
    reliability: float = 0.9999
    """Of one instance's software, r_m."""
    processing_time: float = 0.0
    resources: Mapping[str, int] = field(default_factory=dict)
    """Demand for everything but CPU."""
    allowed: NDArray[np.bool_] | None = None
    """The vertices that it may run on. None allows every node."""
    refusals: Mapping[str, int] = field(default_factory=dict)
    """How many nodes `allowed` leaves out for each reason, to explain a failure."""
    replicas: int | None = None
    """A number of instances that someone else decides. They take nothing from the backup budget."""
    always_active: bool = False
    """Every instance serves, so none of its bandwidth is shared even if the service's backup paths are."""
    favoured: NDArray[np.bool_] | None = None
    """The allowed vertices that it would rather run on, other things being equal. None if it has no preference."""
    base_replicas: int = 1
    """The instances that carry load. They are spread, and take nothing from the backup budget."""
    min_available: int = 1
    """The service is down while fewer of its instances are alive."""
    standing: tuple[int, ...] | None = None
    """The nodes of instances that are not ours to place. They count where they stand, and take no room of their own."""

    @property
    def due(self) -> int:
        """How many instances it has before any backup."""
        return self.replicas or self.base_replicas

    def allows(self, vertex: int) -> bool:
        return self.allowed is None or bool(self.allowed[vertex])

    def within(self, vertices: NDArray[np.bool_]) -> "Microservice":
        """The same, allowed on no vertex outside these."""
        return replace(self, allowed=vertices if self.allowed is None else self.allowed & vertices)


@dataclass(frozen=True, slots=True)
class Call:
    """A microservice link l. `caller` and `callee` are positions in the service's microservices."""

    caller: int
    callee: int
    bandwidth: int = 0
    """Bits a second."""
    payload: int = 0
    """Bytes."""
    deadline: float = math.inf
    reliability: float = 0.99999
    optional: bool = False
    share: float = 1.0
    """Of the caller's requests, those that make this call."""


@dataclass(frozen=True, slots=True)
class Balancing:
    """How requests reach one microservice."""

    locality: Locality = "Any"
    detection: float = 50.0
    """The seconds for which traffic goes on to an instance whose node has died."""
    otherwise: Locality | None = None
    """If the locality may be left off, as it is where it would flood an instance: what holds then."""


@dataclass(frozen=True, slots=True)
class External:
    """Something outside the cluster. The `callee` of each call to it is its position among the service's externals."""

    name: str
    reliability: float
    calls: tuple[Call, ...]


@dataclass(eq=False)
class Service:
    """The paper's request s. The call graph may have cycles. Treat it as immutable.

    `shared_backup_paths` chooses between the paper's problems: P2 when true, P1 when false.
    """

    name: str
    microservices: Sequence[Microservice]
    calls: Sequence[Call]
    entry_nodes: tuple[int, ...] = (LOAD_BALANCER,)
    backup_budget: int = 0
    shared_backup_paths: bool = True
    separations: Sequence[Separation] = ()
    rules: Sequence[Rule] = ()
    """Any other constraints among its instances."""
    externals: Sequence[External] = ()
    zones: NDArray[np.int64] | None = None
    """Each vertex's group for spreading replicas, or -1. Default: its innermost domain."""
    balancing: Sequence[Balancing] = ()
    """For each microservice. With it, refinement minimises failed requests. Without, only the downtime."""
    target: float | None = None
    """A reliability that is not given up for fewer failed requests."""

    calls_into: list[list[int]] = field(init=False, repr=False)
    calls_from: list[list[int]] = field(init=False, repr=False)
    """Positions in `calls`, for each microservice. Both lists end with an item for ENTRY."""
    latency_allowance: list[float] = field(init=False, repr=False)
    """What each call's deadline leaves for propagation, after transfer and processing (equation 1)."""
    required: frozenset[int] = field(init=False, repr=False)
    """The microservices that the entry reaches through calls that are not optional, and ENTRY itself."""
    required_calls: list[int] = field(init=False, repr=False)
    unlisted_calls: frozenset[int] = field(init=False, repr=False)
    """Calls between so many replicas that only their primaries' route is listed. They book nothing and have no
    deadline, so any two instances that the network connects can make them."""
    order: list[int] = field(init=False, repr=False)
    """Breadth-first, with callers before callees wherever cycles allow."""

    def __post_init__(self) -> None:
        self.calls_into = [[] for _ in range(len(self.microservices) + 1)]
        self.calls_from = [[] for _ in range(len(self.microservices) + 1)]
        self.latency_allowance = []
        for c, call in enumerate(self.calls):
            if call.caller == call.callee:
                raise ValueError(f"{self.microservices[call.callee].name} calls itself")
            self.calls_into[call.callee].append(c)
            self.calls_from[call.caller].append(c)
            transfer = call.payload * 8 / call.bandwidth if call.bandwidth else 0.0
            processing = self.microservices[call.callee].processing_time
            # The picosecond lets a deadline be met exactly in spite of rounding.
            self.latency_allowance.append(call.deadline - transfer - processing + 1e-12)
        self.required = frozenset(self._reached(through_optional=False))
        self.required_calls = [
            c for c, call in enumerate(self.calls) if call.caller in self.required and not call.optional
        ]
        self.order = self._callers_first()
        sizes = [*(each.due for each in self.microservices), len(self.entry_nodes)]
        pairs = [sizes[call.caller] * sizes[call.callee] for call in self.calls]
        self.unlisted_calls = frozenset(
            c
            for c, call in enumerate(self.calls if sum(pairs) > _MOST_LISTED_PAIRS else ())
            if pairs[c] > _FEW_PAIRS and not call.bandwidth and call.deadline == math.inf
        )

    @property
    def all_rules(self) -> list[Rule]:
        return [*self.separations, *self.rules]

    def is_standby(self, m: int) -> bool:
        """Only its first live instance serves."""
        return m != ENTRY and self.shared_backup_paths and not self.microservices[m].always_active

    def zones_on(self, topology: Topology) -> NDArray[np.int64]:
        return topology.innermost_domain if self.zones is None else self.zones

    def required_calls_to(self, external: External) -> list[Call]:
        return [call for call in external.calls if call.caller in self.required and not call.optional]

    def name_of(self, microservice: int) -> str:
        return "@entry" if microservice == ENTRY else self.microservices[microservice].name

    def _reached(self, through_optional: bool) -> list[int]:
        found = [ENTRY]
        for m in found:
            for c in self.calls_from[m]:
                call = self.calls[c]
                if call.callee not in found and (through_optional or not call.optional):
                    found.append(call.callee)
        return found

    def _callers_first(self) -> list[int]:
        waiting = self._reached(through_optional=True)[1:]
        waiting += [m for m in range(len(self.microservices)) if m not in waiting]
        done = {ENTRY: None}
        while waiting:
            ready = (m for m in waiting if all(self.calls[c].caller in done for c in self.calls_into[m]))
            chosen = next(ready, waiting[0])
            waiting.remove(chosen)
            done[chosen] = None
        return list(done)[1:]
