"""Local search over layouts, from several starts, on the approximate cost."""

import random
from collections.abc import Iterable
from contextlib import suppress

from reliplace.model.placement import Keep, Layout
from reliplace.model.topology import UNLIMITED
from reliplace.model.work import OutOfWorkError
from reliplace.placement.arrange import arrangements
from reliplace.placement.refinement.moves import Neighbourhood
from reliplace.placement.refinement.scoring import Scorer, State, cost_of
from reliplace.placement.refinement.shortlist import Shortlist
from reliplace.placement.refinement.terms import UNROUTED, unavoidable

_GAIN = 1 - 1e-7
_CLOSE_ENOUGH = 0.002
"""The search stops once all but this fraction of the downtime is unavoidable."""
_PATIENCE = 30
"""And once this many restarts in a row have found nothing better."""


class Search:
    def __init__(self, scorer: Scorer, shortlist: Shortlist, pinned: Keep) -> None:
        self._scorer = scorer
        self._shortlist = shortlist
        self._pinned = pinned
        self._floor = unavoidable(scorer.network, scorer.service, shortlist.candidates)
        self._bandwidth_is_scarce = _is_scarce(scorer)
        self._explored: set[Layout] = set()
        self.found: dict[Layout, State] = {}
        """Where each descent ended."""

    @property
    def best(self) -> State:
        return min(self.found.values(), key=lambda state: state.cost)

    @property
    def is_done(self) -> bool:
        return bool(self.found) and self._is_good(self.best)

    def explore(self, layouts: Iterable[Keep]) -> None:
        """Descend from each layout, the most promising first, while there is work left."""
        with suppress(OutOfWorkError):
            states = {state.layout: state for layout in layouts if (state := self._scorer.state(layout))}
            for state in sorted(states.values(), key=lambda state: state.cost):
                if not self.is_done:
                    self.descend(state)

    def restart(self) -> None:
        """Shake the best layout and descend again. The generator is seeded, so the result is always the same."""
        pick, failures = random.Random(0).choice, 0
        with suppress(OutOfWorkError):
            while self.found and failures < _PATIENCE and not self.is_done:
                best = self.best
                around = Neighbourhood(self._scorer, self._shortlist, best)
                for _ in range(2 + failures // 2):
                    around.state = self._scorer.after(around.state, around.random_move(pick)) or around.state
                self.descend(around.state)
                failures = 0 if self.best.cost < best.cost * (1 - _CLOSE_ENOUGH) else failures + 1

    def descend(self, start: State) -> None:
        around = Neighbourhood(self._scorer, self._shortlist, start)
        kinds, kind = around.kinds, 0
        feasible = self._is_feasible(start)
        try:
            while kind < len(kinds) and not (feasible and self._is_good(around.state)):
                before = around.state
                if not kind:
                    if before.layout in self._explored:
                        return
                    self._explored.add(before.layout)
                for move in kinds[kind]():
                    state = self._scorer.after(around.state, move)
                    if state and state.cost < around.state.cost * _GAIN:
                        fits = self._is_feasible(state)
                        if fits or not feasible:
                            around.state, feasible = state, fits
                            if feasible and self._is_good(state):
                                break
                kind = kind + 1 if around.state is before else 0
        finally:
            if feasible:
                self.found[around.state.layout] = around.state

    def pruned(self, state: State, price: float) -> State:
        """Without the backups that cut the downtime by less than `price`."""
        around = Neighbourhood(self._scorer, self._shortlist, state)
        for move in around.removals():
            now, after = around.state, self._scorer.after(around.state, move)
            if after and cost_of(after.down, after.harm, after.backups, price) < cost_of(
                now.down, now.harm, now.backups, price
            ):
                around.state = after
        return around.state

    def _is_good(self, state: State) -> bool:
        return state.down + state.harm - self._floor <= _CLOSE_ENOUGH * state.down

    def _is_feasible(self, state: State) -> bool:
        """The cost knows whether each route fits by itself. Where links are nearly full, try them together."""
        if max(state.calls, default=0.0) >= UNROUTED:
            return False
        if not self._bandwidth_is_scarce:
            return True
        scorer = self._scorer
        scorer.work.spend(100 * (len(state.calls) + len(state.layout)))
        return any(arrangements(scorer.network, scorer.service, state.layout, self._pinned, most=2))


def _is_scarce(scorer: Scorer) -> bool:
    network, service = scorer.network, scorer.service
    demand = sum(call.bandwidth for call in service.calls)
    if not demand:
        return False
    pools = [network.ledger(False), *([network.ledger(True)] if service.shared_backup_paths else [])]
    spare = (limit - used for pool in pools for used, limit in zip(*pool, strict=True) if limit < UNLIMITED)
    return min(spare, default=UNLIMITED) < 4 * demand
