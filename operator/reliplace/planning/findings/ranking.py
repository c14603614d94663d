"""Findings in order. Each is the best that is left, and its figures assume all those above it."""

import heapq
from collections.abc import Callable, Iterable
from itertools import count

from reliplace.api import names
from reliplace.model.requests import MOST_LOAD
from reliplace.model.service import ENTRY
from reliplace.planning.findings import budgets, traffic
from reliplace.planning.findings.replicas import Replicas, lack_of_room
from reliplace.planning.findings.rules import Finding, Remedy, Rule
from reliplace.planning.findings.scenario import Scenario

_WORTH_IT = 0.95
"""An opportunity is a finding only if it leaves at most this much of the failed requests."""


class Ranking:
    """Replicas come before cells, which are built from them. What gains nothing in the figures comes last."""

    def __init__(self, scenario: Scenario, down: float, failed_share: float) -> None:
        self.scenario = scenario
        self.findings: list[Finding] = []
        self.waived: list[Remedy] = []
        self._figures = down, failed_share

    def rank(self, in_cells: Callable[[Scenario], Scenario | None]) -> None:
        model, seen = self.scenario.service.model, set[tuple[int, Rule]]()
        required = sorted(model.required - {ENTRY})

        def next_for(m: int) -> list[tuple[Remedy, int]]:
            found = [each for each in Replicas(self.scenario, m).remedies() if (m, each.rule) not in seen]
            seen.update((m, each.rule) for each in found)
            return [(each, m) for each in found]

        idle = self._greedily((each for m in required for each in next_for(m)), next_for)
        if all(len(self.scenario.hosts[m]) >= model.microservices[m].min_available for m in required):
            self._opportunities(in_cells(self.scenario))
        for remedy in (*idle, *budgets.remedies(self.scenario), *lack_of_room(self.scenario)):
            self._take(remedy)
        for remedy in traffic.overloads(self.scenario):
            self._take(remedy)

    def _opportunities(self, planned: Scenario | None) -> None:
        """Locality by hand is offered where it gives at least half of what cells would."""
        now = self.scenario.rough.failed_share
        local, remedies = traffic.localities(self.scenario)
        halfway = (now + (planned or self.scenario).rough.failed_share) / 2
        if local.rough.failed_share <= min(halfway, now * _WORTH_IT):
            self._greedily((remedy, ENTRY) for remedy in remedies)
        cells = [traffic.cells(self.scenario, planned)] if planned else []
        for remedy in (*cells, traffic.detection(self.scenario)):
            if remedy.apply(self.scenario).rough.failed_share <= self.scenario.rough.failed_share * _WORTH_IT:
                self._take(remedy)

    def _greedily(
        self, remedies: Iterable[tuple[Remedy, int]], more: Callable[[int], list[tuple[Remedy, int]]] = lambda _: []
    ) -> list[Remedy]:
        """A gain is worked out afresh only when it comes to the top. Returns those that change nothing."""
        heap: list[tuple[float, int, Remedy, int, Scenario, Scenario]] = []
        idle, order = [], count()

        def push(remedy: Remedy, m: int) -> None:
            if (after := remedy.apply(self.scenario)) is self.scenario:
                idle.append(remedy)
            elif not self._is_waived(remedy):
                loss = after.rough.failed_share - self.scenario.rough.failed_share
                is_down = remedy.rule == Rule.NOT_READY and self.scenario.rough.failed_share > 1 - 1e-9
                heapq.heappush(heap, (-2 if is_down else loss, next(order), remedy, m, self.scenario, after))

        for each in list(remedies):
            push(*each)
        while heap:
            loss, _, remedy, m, before, after = heapq.heappop(heap)
            if before is not self.scenario:
                push(remedy, m)
            elif remedy.rule != Rule.NO_LOCALITY or (loss < 0 and not self._floods(after)):
                self._take(remedy, after)
                for each in more(m):
                    push(*each)
        return idle

    def _floods(self, after: Scenario) -> bool:
        loads = zip(self.scenario.rough.load.busiest, after.rough.load.busiest, strict=True)
        return any(new > max(old, MOST_LOAD) + 1e-9 for old, new in loads)

    def _is_waived(self, remedy: Remedy) -> bool:
        holders = filter(None, (remedy.subject, remedy.workload, self.scenario.service.meta))
        words = {word.strip() for meta in holders for word in str(meta.annotations.get(names.WAIVE, "")).split(",")}
        if is_waived := bool(words & {remedy.rule, "*"}):
            self.waived.append(remedy)
        return is_waived

    def _take(self, remedy: Remedy, after: Scenario | None = None) -> None:
        if after is None and self._is_waived(remedy):
            return
        before, failed = self.scenario, self._figures[1]
        if (after := after or remedy.apply(before)) is not before:
            self.scenario, self._figures = after, after.figures
        service, node_names, cpu, memory, pods = before.service, before.network.topology.names, 0, 0, {}
        for each, old, new in zip(service.model.microservices, before.hosts, after.hosts, strict=False):
            if sorted(old) != sorted(new):
                sample = next(iter(service.behind.get(each.name, ())), each)
                cpu += (len(new) - len(old)) * sample.cpu
                memory += (len(new) - len(old)) * sample.resources.get("memory", 0)
                pods[each.name] = [node_names[v] for v in new]
        self.findings.append(Finding(remedy, *self._figures, failed - self._figures[1], cpu, memory, pods))
