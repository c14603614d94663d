"""Where a service's instances run and how their calls are routed."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from reliplace.model.paths import Route
from reliplace.model.service import ENTRY, LOAD_BALANCER, Service

Pair = tuple[int, int, int]
"""A call between two instances: the call, the caller's instance and the callee's instance."""

Layout = tuple[tuple[int, ...], ...]
"""For each microservice, the nodes of its instances. The primary is first."""

Keep = Sequence[Sequence[int]]
"""For each microservice, the nodes of instances that already run. Empty if none does."""


@dataclass(eq=False)
class Placement:
    """The paper's mapping psi. A pair that `routes` lacks has no route, unless its call is one of `unlisted_calls`."""

    service: Service
    hosts: list[list[int]]
    """Each microservice's nodes, primary first. The last item, `hosts[ENTRY]`, is the entry nodes."""
    routes: dict[Pair, Route] = field(default_factory=dict)

    @classmethod
    def empty(cls, service: Service) -> "Placement":
        return cls(service, [*([] for _ in service.microservices), list(service.entry_nodes)])

    @property
    def layout(self) -> Layout:
        return tuple(map(tuple, self.hosts[:ENTRY]))

    @property
    def backups_used(self) -> int:
        """How much of the budget is spent."""
        pairs = zip(self.service.microservices, self.hosts, strict=False)
        return sum(max(0, len(nodes) - each.base_replicas) for each, nodes in pairs if each.replicas is None)

    def instances(self) -> Iterator[tuple[int, int, int]]:
        """Every (microservice, position, node)."""
        for m, nodes in enumerate(self.hosts[:ENTRY]):
            for i, node in enumerate(nodes):
                yield m, i, node

    def pairs(self, c: int) -> Iterator[tuple[Pair, int, int]]:
        """Each listed pair of instances for a call, routed or not, with the caller's node and the callee's."""
        call, most = self.service.calls[c], 1 if c in self.service.unlisted_calls else None
        for i, a in enumerate(self.hosts[call.caller][:most]):
            for j, b in enumerate(self.hosts[call.callee][:most]):
                yield (c, i, j), a, b

    def standby_end(self, pair: Pair) -> tuple[int, int] | None:
        """The backup, as (microservice, position), that a pair waits for on shared bandwidth.

        None if the pair's bandwidth is protected: in P1 always, in P2 between primaries (the paper's L_1).
        """
        service = self.service
        if not service.shared_backup_paths:
            return None
        c, i, j = pair
        call = service.calls[c]
        if j and not service.microservices[call.callee].always_active:
            return call.callee, j
        if i and call.caller != ENTRY and not service.microservices[call.caller].always_active:
            return call.caller, i
        return None

    def critical_nodes(self) -> set[int]:
        """The paper's N_c: nodes that a required microservice cannot do without, or the only entry."""
        critical: set[int] = set()
        for m in self.service.required:
            nodes = self.hosts[m]
            least = 1 if m == ENTRY else self.service.microservices[m].min_available
            if least > 1:
                critical.update(node for node, held in Counter(nodes).items() if len(nodes) - held < least)
            elif nodes and nodes.count(nodes[0]) == len(nodes):
                critical.add(nodes[0])
        critical.discard(LOAD_BALANCER)
        return critical
