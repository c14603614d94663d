"""A placed request as faults strike it: whether it is still up, and the backup bandwidth that takes."""

from collections.abc import Set

from reliplace.model import ENTRY, Network
from reliplace.model.choice import choose
from reliplace.model.paths import Path
from reliplace.model.placement import Pair, Placement
from reliplace.simulation.workload import Request


class Running:
    """`dead` holds the failed vertices, and ~e for each failed link e. The caller keeps it current."""

    def __init__(self, network: Network, request: Request, placement: Placement, dead: Set[int]) -> None:
        self.request = request
        self.placement = placement
        self.failed = False
        self._network = network
        self._dead = dead
        self._activated: dict[Pair, Path] = {}
        self._using: set[int] = set()
        self._fault_steps = set(request.faults.values())

    def is_touched(self, step: int, newly_dead: Set[int]) -> bool:
        return step == self.request.arrives or step in self._fault_steps or not self._using.isdisjoint(newly_dead)

    def is_up(self, step: int) -> bool:
        """Choose live instances with working calls, primaries first.

        A backup call on shared paths works only where protected bandwidth is left, and once used it holds that
        bandwidth until the request ends.
        """
        service, hosts, faults, dead = self.placement.service, self.placement.hosts, self.request.faults, self._dead
        options = {
            m: [i for i, node in enumerate(hosts[m]) if node not in dead and faults.get((m, i), step + 1) > step]
            for m in (ENTRY, *service.order)
        }
        crowded_out: set[Pair] = set()

        def works(pair: Pair) -> bool:
            return faults.get(pair, step + 1) > step and pair not in crowded_out and self._path(pair) is not None

        while all(options.values()):
            chosen: dict[int, int] | None = {m: positions[0] for m, positions in options.items()}
            if not all(map(works, self._pairs(chosen or {}))):
                chosen = choose(service, range(len(service.calls)), options, works)
            if chosen is None:
                break
            self._using = {hosts[m][i] for m, i in chosen.items()}
            if (blocked := next((pair for pair in self._pairs(chosen) if not self._use(pair)), None)) is None:
                return True
            crowded_out.add(blocked)  # It had room by itself, but not beside the request's other backup calls.
        return False

    def release(self) -> None:
        for pair in list(self._activated):
            self._deactivate(pair)
        self._network.release(self.placement)

    def _pairs(self, chosen: dict[int, int]) -> list[Pair]:
        return [(c, chosen[call.caller], chosen[call.callee]) for c, call in enumerate(self.placement.service.calls)]

    def _is_alive(self, path: Path) -> bool:
        return self._dead.isdisjoint(path.interior) and self._dead.isdisjoint([~e for e in path.links])

    def _path(self, pair: Pair) -> Path | None:
        held = self._activated.get(pair)
        if held and self._is_alive(held):
            return held
        network, bandwidth = self._network, self.placement.service.calls[pair[0]].bandwidth
        on_standby = self.placement.standby_end(pair) is not None
        for path in self.placement.routes.get(pair, ()):
            if self._is_alive(path) and (
                not on_standby
                or all(network.protected[e] + bandwidth <= network.topology.bandwidth[e] for e in path.links)
            ):
                return path
        return None

    def _use(self, pair: Pair) -> bool:
        if (path := self._path(pair)) is None:
            return False
        self._using.update(path.interior, [~e for e in path.links])
        if self.placement.standby_end(pair) is not None and self._activated.get(pair) is not path:
            self._deactivate(pair)
            self._activated[pair] = path
            self._take(pair, path, 1)
        return True

    def _deactivate(self, pair: Pair) -> None:
        if path := self._activated.pop(pair, None):
            self._take(pair, path, -1)

    def _take(self, pair: Pair, path: Path, sign: int) -> None:
        for e in path.links:
            self._network.protected[e] += sign * self.placement.service.calls[pair[0]].bandwidth
