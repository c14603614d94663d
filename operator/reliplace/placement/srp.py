"""SRP (Algorithms 1 to 3) and SRP-S (Algorithm 4) of Zhang, Chen, Lu and Huang.

Algorithm 2 scores every node. Here nodes are visited from the most reliable down, and the scan stops once a
node's own reliability cannot beat the best score so far, which chooses the same node without most paths.
"""

import math

import numpy as np

from reliplace.model import ENTRY, Network, Service
from reliplace.model.estimate import microservice_down, path_down
from reliplace.model.paths import Path
from reliplace.model.placement import Keep, Placement
from reliplace.placement.cells import fill_cells
from reliplace.placement.draft import Draft, UnplaceableError, lay_out

MAX_BACKTRACKS = 10
"""The paper's Delta."""

_TIE = 1 - 1e-9
"""Probabilities of being down that agree to nine digits are equal; the node that comes first wins."""


def srp(network: Network, service: Service, keep: Keep = ()) -> Placement:
    """Place and reserve a service. Instances in `keep` stay where they are if they still can."""
    return _run(network, service, keep, contention=False)


def srp_s(network: Network, service: Service, keep: Keep = ()) -> Placement:
    """SRP that steers backups away from shared paths on which other backups could crowd them out."""
    return _run(network, service, keep, contention=service.shared_backup_paths)


def salvage(network: Network, service: Service, keep: Keep) -> Placement:
    """Whatever SRP-S can add to `keep` when the whole service does not fit. Microservices may get no node."""
    with Draft(network, service) as draft:
        lay_out(draft, keep, keep)
        search = _Search(draft, service.shared_backup_paths)
        for m in service.order:
            if not draft.hosts[m]:
                search.place(m)
        fill_cells(
            draft,
            [each.base_replicas * bool(nodes) for each, nodes in zip(service.microservices, draft.hosts, strict=False)],
        )
        search.place_replicas()
        return draft.commit()


def _run(network: Network, service: Service, keep: Keep, contention: bool) -> Placement:
    with Draft(network, service) as draft:
        lay_out(draft, keep, keep)
        search = _Search(draft, contention)
        search.place_primaries()
        search.place_replicas()
        search.place_backups()
        return draft.commit()


class _Search:
    def __init__(self, draft: Draft, contention: bool) -> None:
        self._draft = draft
        self._network = draft.network
        self._service = draft.service
        self._contention = contention
        self._blacklist: dict[int, list[int]] = {}
        self._sigma_down: dict[int, float] = {}
        self._critical = draft.placement.critical_nodes()
        self._kept = {m for m in draft.service.order if draft.hosts[m]}
        for m in self._kept:
            self._record(m)

    def place_primaries(self) -> None:
        """Algorithm 1."""
        service, hosts = self._service, self._draft.hosts
        first_failure: UnplaceableError | None = None
        backtracks = 0
        while (m := next((m for m in service.order if not hosts[m]), None)) is not None:
            if self.place(m):
                continue
            first_failure = first_failure or self._draft.failure(m)
            callers = {service.calls[c].caller for c in service.calls_into[m]} - self._kept - {ENTRY}
            parents = sorted(parent for parent in callers if hosts[parent])
            if not parents or backtracks == MAX_BACKTRACKS:
                raise first_failure
            backtracks += 1
            for parent in parents:
                self._blacklist.setdefault(parent, []).append(hosts[parent][0])
            for parent in parents:
                for undone in (parent, *(service.calls[c].callee for c in service.calls_from[parent])):
                    if hosts[undone] and undone not in self._kept:
                        self._draft.remove_last(undone)
            self._critical = self._draft.placement.critical_nodes()

    def place_replicas(self) -> None:
        """The instances whose number is fixed, as far as they fit."""
        service, hosts = self._service, self._draft.hosts
        self._blacklist.clear()
        for m in service.order:
            while hosts[m] and len(hosts[m]) < service.microservices[m].due and self.place(m):
                pass

    def place_backups(self) -> None:
        """Algorithm 3."""
        service, hosts = self._service, self._draft.hosts
        open_to_backup = [
            m for m in service.order if m in service.required and service.microservices[m].replicas is None
        ]
        left = service.backup_budget - self._draft.placement.backups_used
        while left > 0 and open_to_backup:
            weakest = max(open_to_backup, key=lambda m: (self._sigma_down[m], -len(hosts[m])))
            if self.place(weakest):
                left -= 1
            else:
                open_to_backup.remove(weakest)

    def place(self, m: int) -> bool:
        """Algorithm 2."""
        draft, network = self._draft, self._network
        fits = draft.candidates(m)
        if m in self._blacklist:
            fits[self._blacklist[m]] = False
        node_down = network.down_with(self._service.microservices[m].cpu)
        for node in self._critical:  # 1 - r'_n / r_n: r_G already counts a critical node once
            before = network.down[node]
            added = node_down.item(node) - before
            node_down[node] = 1.0 if before == 1 else 0.0 if abs(added) < 1e-15 else added / (1 - before)
        nodes = fits.nonzero()[0]
        ranked: list[int] = nodes[np.argsort(node_down[nodes], kind="stable")].tolist()
        bounds: list[float] = node_down.tolist()
        while (best := self._best(m, ranked, bounds)) is not None:
            if draft.add(m, best):
                self._critical = draft.placement.critical_nodes()
                self._record(m)
                return True
            ranked.remove(best)  # It cannot reach its callees, or its routes do not all fit together.
        return False

    def _record(self, m: int) -> None:
        self._sigma_down[m] = microservice_down(self._network, self._draft.placement, m, self._critical)

    def _best(self, m: int, ranked: list[int], node_down: list[float]) -> int | None:
        twin_class = self._network.topology.twin_class
        occupied = {node for nodes in self._draft.hosts for node in nodes}
        seen: set[int] = set()
        best, to_beat = None, math.inf
        for node in ranked:
            if node_down[node] >= to_beat:
                break
            if node not in occupied:
                if twin_class[node] in seen:
                    continue
                seen.add(twin_class[node])
            down = self._score(m, node, node_down[node], to_beat)
            if down < to_beat:
                best, to_beat = node, down * _TIE
        return best

    def _score(self, m: int, node: int, down: float, to_beat: float) -> float:
        """1 - r_f, or infinity if a caller has no route or the node cannot win.

        As published, only routes from callers count. Routes to callees are required, and `Draft.add` sees to that.
        """
        draft, network, critical = self._draft, self._network, self._critical
        for pairs in draft.connections(m, node):
            if self._service.calls[pairs[0][0][0]].callee != m:
                break
            cut_off, routed = 1.0, False
            for pair, a, b in pairs:
                shared = draft.placement.standby_end(pair) is not None
                for path in draft.router.route(pair[0], a, b, shared):
                    routed = True
                    broken = path_down(network, path, critical)
                    if shared and self._contention:
                        broken += self._contended(path, self._service.calls[pair[0]].bandwidth) * (1 - broken)
                    cut_off *= broken
                if not cut_off:
                    break
            down += cut_off * (1 - down)
            if not routed or down >= to_beat:
                return math.inf
        return down

    def _contended(self, path: Path, bandwidth: int) -> float:
        """Algorithm 4, as 1 - Pr_p: some backup is active that would leave too little room on the path."""
        network, capacity = self._network, self._network.topology.bandwidth
        rivals = {}
        for e in path.links:
            spare = capacity[e] - network.protected[e] - bandwidth
            if network.shared[e] > spare:
                for claim in network.claims.get(e, {}).values():
                    if claim.bandwidth > spare:
                        rivals[claim.backup] = claim.inactive
        return 1 - math.prod(sorted(rivals.values())) if rivals else 0.0
