"""Improving a placement against the exact reliability.

A search on a cheap approximation proposes layouts, and the exact figure chooses among them. Where the two
disagree, the exact figure also takes over the last steps of the search. All of it is bounded by work, not by time.
"""

import heapq
import math
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import starmap

from reliplace.model import Network, Service
from reliplace.model.bounds.solver import CLOSE, QUICK, THOROUGH, Effort
from reliplace.model.exact import Assessment, assess
from reliplace.model.placement import Keep, Layout, Placement
from reliplace.model.work import OutOfWorkError, Work
from reliplace.placement.arrange import arrangements
from reliplace.placement.draft import UnplaceableError, realise
from reliplace.placement.refinement import starts
from reliplace.placement.refinement.moves import Neighbourhood
from reliplace.placement.refinement.scoring import BACKUP_PRICE, Scorer, State, cost_of
from reliplace.placement.refinement.search import Search
from reliplace.placement.refinement.shortlist import Shortlist
from reliplace.placement.refinement.traffic import TrafficSearch
from reliplace.placement.spread import zone_spread

_SEARCH_STEPS = 250_000
_SEARCH_STEPS_PER_SQUARE = 700
"""More for each microservice squared, up to a point."""
_MOST_SEARCH_STEPS = 3_500_000
_EXACT_STEPS = 300_000
_ARRANGING = 80
"""Divided by the size of the call graph, how many choices of primaries are tried."""
_AGREEMENT = 0.004
_DOUBT = 1.05
_NOTHING = 1e-10
"""Relative differences this small are rounding."""
_TIE = 1.001
"""The algorithm's own placement stands against one that is no better than this."""
_RATHER_STAY = 1.05
_MORE_DOWNTIME = 1.5
"""The most that fewer failed requests may cost, as a multiple of the least downtime that was found."""
_WORTH_A_CHANGE = 0.99
_TRAFFIC_SHARE = 0.3
"""Of the work that the search for reliability took."""
_TRAFFIC_STEPS = 25_000


@dataclass(frozen=True, eq=False)
class _Candidate:
    placement: Placement
    assessment: Assessment
    cost: float


def refined(network: Network, placement: Placement, keep: Keep = (), near: Keep = ()) -> Placement:
    """Replace a reserved placement with a better one, or keep it.

    The result is never less reliable than the placement, or than zone spread. Within that, it has the least
    downtime counting what its load adds to other services or, if the service has `balancing`, the fewest failed
    requests. Instances in `keep` stay. If searching from the
    layout `near` gets within 5% of the best, that is preferred, so that few pods move.
    """
    service = placement.service
    has_budget = placement.backups_used < service.backup_budget and any(
        m.replicas is None for m in service.microservices
    )
    if not has_budget and placement.layout == tuple(map(tuple, keep)):
        return placement
    network.release(placement)
    try:
        placement = _Refinement(network, placement, keep).run(near)
    finally:
        network.reserve(placement)
    return placement


def rescued(network: Network, service: Service, keep: Keep = ()) -> Placement | None:
    """Any feasible placement, reserved, for when an algorithm's greedy choices have found none."""
    with suppress(UnplaceableError):
        return zone_spread(network, service, keep)
    if any(keep):
        return None
    scorer = Scorer(network, replace(service, backup_budget=0), (), Work(_SEARCH_STEPS / 2))
    shortlist = Shortlist(scorer)
    search = Search(scorer, shortlist, ())
    search.explore(starts.structured(scorer, shortlist))
    for layout in search.found:
        for placement in arrangements(network, service, layout, most=1):
            network.reserve(placement)
            return placement
    return None


class _Refinement:
    def __init__(self, network: Network, base: Placement, keep: Keep) -> None:
        self._network = network
        self._base = base
        self._service = service = base.service
        self._pinned = [
            list((Counter(kept) & Counter(nodes)).elements()) for kept, nodes in zip(keep, base.layout, strict=False)
        ]
        steps = min(_SEARCH_STEPS + _SEARCH_STEPS_PER_SQUARE * len(service.microservices) ** 2, _MOST_SEARCH_STEPS)
        self._scorer = Scorer(network, service, self._pinned, Work(steps), base.layout)
        self._shortlist = Shortlist(self._scorer)
        self._search = Search(self._scorer, self._shortlist, self._pinned)
        self._exact_steps = 0
        self._candidates: dict[Layout, _Candidate | None] = {}

    def run(self, near: Keep) -> Placement:
        scorer, search, base = self._scorer, self._search, self._base
        yardsticks = [base]
        # A baseline has one path a route. With all the paths that it could have, it is the yardstick to beat.
        if rerouted := realise(self._network, self._service, base.layout, self._pinned):
            self._network.release(rerouted)
            if rerouted.routes != base.routes:
                yardsticks.insert(0, rerouted)
        with suppress(UnplaceableError):
            yardsticks.append(zone_spread(self._network, self._service, self._pinned))
            self._network.release(yardsticks[-1])
            if not all(starmap(scorer.is_spread, enumerate(yardsticks[-1].layout))):
                yardsticks.pop()
        nearby = self._explore([each.layout for each in yardsticks], near)

        scorer.work.limit = math.inf
        judged = [self._judge(each, QUICK) for each in yardsticks]
        finalists = sorted(search.found.values(), key=lambda state: state.cost)
        best = self._most_reliable(judged, finalists, nearby)
        if self._service.balancing:
            best = self._fewest_failures(best, judged, finalists, stays=nearby is not None)
        return best.placement

    def _most_reliable(self, judged: list[_Candidate], finalists: list[State], nearby: State | None) -> _Candidate:
        scorer, search, base = self._scorer, self._search, self._base
        for state in finalists:
            if self._exact_steps < _EXACT_STEPS / 2 or not any(self._candidates.values()):
                candidate = self._enter(search.pruned(state, BACKUP_PRICE))
                if candidate and self._agrees(candidate, state):
                    break
        favourite = min([*filter(None, self._candidates.values()), *judged], key=lambda candidate: candidate.cost)
        favourite = self._polished(favourite, finalists)
        if nearby and (stay := self._enter(nearby)) and stay.cost <= favourite.cost * _RATHER_STAY:
            favourite = stay
        elif judged[0].cost <= favourite.cost * _TIE and base.backups_used <= favourite.placement.backups_used:
            favourite = judged[0]
        if self._is_no_worse(favourite, judged):
            return favourite

        # The favourite spared other services or saved a pod at this one's expense, which is not allowed.
        for state in [*finalists[:3], *filter(None, (scorer.state(each.placement.layout) for each in judged))]:
            self._enter(search.pruned(state, _NOTHING))
        ranked = sorted([*filter(None, self._candidates.values()), *judged], key=lambda candidate: candidate.cost)
        return next((each for each in ranked if self._is_no_worse(each, judged)), judged[0])

    def _fewest_failures(
        self, best: _Candidate, yardsticks: list[_Candidate], finalists: list[State], stays: bool
    ) -> _Candidate:
        scorer, network, service, down = self._scorer, self._network, self._service, best.assessment.down
        if (own := scorer.state(best.placement.layout)) is None or not 0 < down < 1:
            return best
        # Downtime counts a call that few requests make as if all did, so with such calls it is no yardstick.
        held_to = yardsticks if all(service.calls[c].share == 1 for c in service.required_calls) else []
        limits = [down * _MORE_DOWNTIME, *(each.assessment.down for each in held_to)] if held_to else [1.0]
        limits += [1 - service.target] if service.target and down <= 1 - service.target else []
        most = max(min(limits), down) * (1 + _NOTHING)
        search = TrafficSearch(scorer, self._shortlist, self._pinned)
        others = [*filter(None, (scorer.state(each.placement.layout) for each in yardsticks)), *finalists[:3]]
        scorer.work.limit = scorer.work.spent * (1 + _TRAFFIC_SHARE) + _TRAFFIC_STEPS
        layouts = search.descend([own, *others], own.down * most / down)
        scorer.work.limit = math.inf

        def beats(other: _Candidate, best: _Candidate, margin: float) -> bool:
            new, old = (search.cost_as_placed(each.placement, each.assessment.down) for each in (other, best))
            return new < old * margin and other.assessment.down <= most and self._is_no_worse(other, held_to)

        # The cells that replicas start in leave room for a rollout, which is worth more than a rounding error.
        if not stays and any(each.base_replicas > 1 for each in service.microservices):
            best = yardsticks[0] if beats(yardsticks[0], best, 1 / _WORTH_A_CHANGE) else best
        for layout in dict.fromkeys([*layouts[:2], layouts[-1]]):
            if layout != best.placement.layout and (placement := realise(network, service, layout, self._pinned)):
                network.release(placement)
                if beats(other := self._judge(placement, QUICK), best, _WORTH_A_CHANGE):
                    return other
        return best

    def _explore(self, layouts: list[Keep], near: Keep) -> State | None:
        scorer, search = self._scorer, self._search
        nearby = None
        if near and all(near):
            steps, scorer.work.limit = scorer.work.limit, scorer.work.limit / 2
            search.explore([near])
            nearby, scorer.work.limit = search.best if search.found else None, scorer.work.spent + steps
        if not any(self._pinned):
            with suppress(OutOfWorkError):
                layouts += list(starts.structured(scorer, self._shortlist)) or starts.scattered(scorer, self._shortlist)
        search.explore(layouts)
        if not any(self._pinned) and not search.is_done and scorer.work.spent < scorer.work.limit:
            search.explore(starts.separate_runs(scorer))
        search.restart()
        return nearby

    def _enter(self, state: State) -> _Candidate | None:
        if state.layout not in self._candidates:
            size = len(state.layout) + len(state.calls)
            self._exact_steps += 100 * size
            options = arrangements(self._network, self._service, state.layout, self._pinned, max(2, _ARRANGING // size))
            judged: list[_Candidate] = []
            for placement in options:
                judged.append(self._judge(placement, QUICK))
                if self._agrees(judged[-1], state):
                    break
            self._candidates[state.layout] = min(judged, key=lambda candidate: candidate.cost, default=None)
        return self._candidates[state.layout]

    def _judge(self, placement: Placement, effort: Effort) -> _Candidate:
        network = self._network
        before = {node: network.own_down[node] for _, _, node in placement.instances()}
        network.reserve(placement)
        try:
            assessment = assess(network, placement, effort=effort)
            harm = sum(
                self._scorer.harm.get(node, 0.0) for node, down in before.items() if network.own_down[node] != down
            )
        finally:
            network.release(placement)
        self._exact_steps += assessment.bounds.steps + 30 * len(placement.routes)
        return _Candidate(placement, assessment, cost_of(assessment.down, harm, placement.backups_used))

    @staticmethod
    def _agrees(candidate: _Candidate, state: State) -> bool:
        return abs(candidate.cost - state.cost) <= _AGREEMENT * candidate.cost

    def _polished(self, best: _Candidate, finalists: list[State]) -> _Candidate:
        """Best-first through layouts by their approximate cost, judging each exactly, while one might still win."""
        scorer = self._scorer
        seen = {state.layout: state for state in [*finalists, *filter(None, [scorer.state(best.placement.layout)])]}
        queue = sorted((state.cost, layout) for layout, state in seen.items())
        own = seen.get(tuple(tuple(sorted(nodes)) for nodes in best.placement.layout))
        if own and self._agrees(best, own) and queue[0][0] >= best.cost * (1 - _AGREEMENT):
            return best
        overestimate = own.cost / best.cost if own else 1.0
        scorer.work.limit = scorer.work.spent + _EXACT_STEPS
        with suppress(OutOfWorkError):
            while queue and queue[0][0] <= best.cost * _DOUBT * max(1.0, overestimate) ** 2:
                if self._exact_steps >= _EXACT_STEPS:
                    break
                state = seen[heapq.heappop(queue)[1]]
                if candidate := self._enter(state):
                    overestimate = max(overestimate, state.cost / candidate.cost)
                    best = candidate if candidate.cost < best.cost * (1 - BACKUP_PRICE / 2) else best
                for kind in Neighbourhood(scorer, self._shortlist, state).kinds:
                    for neighbour in filter(None, (scorer.after(state, move) for move in kind())):
                        if seen.setdefault(neighbour.layout, neighbour) is neighbour:
                            heapq.heappush(queue, (neighbour.cost, neighbour.layout))
        scorer.work.limit = math.inf
        return best

    def _is_no_worse(self, candidate: _Candidate, yardsticks: list[_Candidate]) -> bool:
        """By the bounds where they tell, and otherwise by the figure that will be reported."""
        for other in yardsticks:
            ours, theirs = candidate.assessment, other.assessment
            for effort in (CLOSE, THOROUGH, None):
                if other is candidate or ours.upper <= theirs.lower:
                    break
                if ours.lower > theirs.upper * (1 + _NOTHING):
                    return False
                if effort:
                    ours = self._judge(candidate.placement, effort).assessment
                    if ours.upper > theirs.lower:
                        theirs = self._judge(other.placement, effort).assessment
                elif ours.down > theirs.down * (1 + _NOTHING):
                    return False
        return True
