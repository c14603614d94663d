"""The second half of refinement: from the most reliable layouts to the one that fails the fewest requests."""

import math
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from itertools import chain

from reliplace.model.forecast import Forecaster
from reliplace.model.placement import Keep, Layout, Placement
from reliplace.model.work import OutOfWorkError
from reliplace.placement.refinement.moves import Neighbourhood
from reliplace.placement.refinement.scoring import Scorer, State, cost_of
from reliplace.placement.refinement.shortlist import Shortlist

_GAIN = 1 - 1e-3
_STEPS_A_CALL = 45


class TrafficSearch:
    def __init__(self, scorer: Scorer, shortlist: Shortlist, pinned: Keep) -> None:
        self._scorer, self._shortlist = scorer, shortlist
        self._pinned = pinned or [()] * len(scorer.service.microservices)
        self._forecaster = Forecaster(scorer.network, scorer.service)
        self._costs: dict[Layout, float] = {}

    def descend(self, starts: Sequence[State], most_down: float) -> list[Layout]:
        """The layouts that it passed through, the best first, with their primaries chosen."""
        scorer = self._scorer
        allowed = [state for state in starts if state.down <= most_down]
        found = allowed[:1]
        with suppress(OutOfWorkError):
            found.append(min(allowed, key=self._cost))
            around = Neighbourhood(scorer, self._shortlist, found[-1])
            kinds, kind = around.kinds, 0
            while kind < len(kinds):
                before = around.state
                for state in filter(None, (scorer.after(around.state, move) for move in kinds[kind]())):
                    if state.down <= most_down and self._cost(state) < self._cost(around.state) * _GAIN:
                        around.state = state
                        found.append(state)
                kind = kind + 1 if around.state is before else 0
        return list(dict.fromkeys(map(self._with_primaries, reversed(found))))

    def _cost(self, state: State) -> float:
        if state.layout not in self._costs:
            service = self._scorer.service
            self._scorer.work.spend(150 + _STEPS_A_CALL * len(service.calls))
            self._costs[state.layout] = self._cost_of(state, self._with_primaries(state), state.down)
        return self._costs[state.layout]

    def cost_as_placed(self, placement: Placement, down: float) -> float:
        state = self._scorer.state(placement.layout)
        return self._cost_of(state, placement.layout, down) if state else math.inf

    def _cost_of(self, state: State, layout: Layout, down: float) -> float:
        hosts = [*layout, self._scorer.service.entry_nodes]
        return cost_of(self._forecaster.failed_share(hosts, down, dict(chain(*state.sites))), state.harm, state.backups)

    def _with_primaries(self, state: State) -> Layout:
        """Kept instances stay first. Other primaries gather where requests must go anyway, or else on full nodes."""
        network, pairs = self._scorer.network, list(zip(state.layout, self._pinned, strict=True))
        domains, guests = network.topology.domains, Counter(chain(*state.layout))
        forced = {(kept or nodes)[0] for nodes, kept in pairs if kept or len(nodes) == 1}
        entered, in_domain = {domains[v] for v in forced}, Counter(domains[v] for v in guests.elements())
        rank = {
            v: (v not in forced, domains[v] not in entered, -in_domain[domains[v]], domains[v], network.down[v] / n, v)
            for v, n in guests.items()
        }
        return tuple(
            (*kept, *sorted((Counter(nodes) - Counter(kept)).elements() if kept else nodes, key=rank.__getitem__))
            for nodes, kept in pairs
        )
