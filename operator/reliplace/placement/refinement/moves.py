"""The changes to a layout that a search tries. Each kind reads the present state anew for every move it offers."""

from collections.abc import Callable, Iterator, Sequence
from itertools import combinations

from reliplace.model.placement import Layout
from reliplace.placement.refinement.scoring import Move, Scorer, State
from reliplace.placement.refinement.shortlist import Shortlist

_DONORS = 3


def _edited(nodes: Sequence[int], remove: int | None = None, add: int | None = None) -> tuple[int, ...]:
    result = list(nodes)
    if remove is not None:
        result.remove(remove)
    return tuple(result if add is None else sorted([*result, add]))


class Neighbourhood:
    """Whoever takes a move sets `state`, and the moves that follow start from there."""

    def __init__(self, scorer: Scorer, shortlist: Shortlist, state: State) -> None:
        self._scorer = scorer
        self._shortlist = shortlist
        self._service = scorer.service
        self._fresh: tuple[frozenset[int], list[int]] = (frozenset(), [])
        self.state = state

    @property
    def kinds(self) -> list[Callable[[], Iterator[Move]]]:
        """Cheap and far-reaching ones first."""
        return [self._whole_nodes, self._rows, self._backups, self._instances, self._transfers, self._exchanges]

    @property
    def _layout(self) -> Layout:
        return self.state.layout

    def _targets(self) -> list[int]:
        used = frozenset(self.state.guests)
        if used != self._fresh[0]:
            self._fresh = used, self._shortlist.fresh(used)
            self._scorer.work.spend(50 + 5 * len(used))
        return [*sorted(used), *self._fresh[1]]

    def _guests(self, node: int) -> list[int]:
        return list(self._scorer.microservices_in(self.state.guests.get(node, 0)))

    def _renamed(self, names: dict[int, int]) -> Move:
        guests = {m for node in names for m in self._guests(node)}
        return {m: tuple(sorted(names.get(node, node) for node in self._layout[m])) for m in guests}

    def _whole_nodes(self) -> Iterator[Move]:
        """Everything on a node goes to another, or the two change places."""
        for node in sorted(self.state.guests):
            for target in self._targets():
                if target != node and node in self.state.guests:
                    yield self._renamed({node: target})
                if target > node and target in self.state.guests and node in self.state.guests:
                    yield self._renamed({node: target, target: node})

    def _rows(self) -> Iterator[Move]:
        """A microservice joins the nodes of another; or all that share their nodes join others, freeing them."""
        for m in self._service.order:
            for row in dict.fromkeys(self._layout):
                if row != self._layout[m] and len(row) > 1:
                    yield {m: row}
        for row in dict.fromkeys(self._layout):
            others = [other for other in dict.fromkeys(self._layout) if other != row and len(other) == len(row)]
            members = [m for m, nodes in enumerate(self._layout) if nodes == row]
            move: dict[int, tuple[int, ...]] = {}
            for m in sorted(members, key=lambda m: -self._service.microservices[m].cpu):
                fitting = (other for other in others if self._scorer.after(self.state, {**move, m: other}))
                if (found := next(fitting, None)) is None:
                    break
                move[m] = found
            if len(move) == len(members) > 1:
                yield move

    def removals(self) -> Iterator[Move]:
        for m in self._service.order:
            for node in self._layout[m][::-1]:
                if len(self._layout[m]) > 1 and node in self._layout[m]:
                    yield {m: _edited(self._layout[m], remove=node)}

    def _backups(self) -> Iterator[Move]:
        yield from self.removals()
        for m in self._service.order:
            replicas = self._service.microservices[m].replicas
            for target in self._targets():
                if len(self._layout[m]) < replicas if replicas else self.state.backups < self._service.backup_budget:
                    yield {m: _edited(self._layout[m], add=target)}

    def _instances(self) -> Iterator[Move]:
        for m in self._service.order:
            for node in self._layout[m]:
                for target in self._targets():
                    if target != node and node in self._layout[m]:
                        yield {m: _edited(self._layout[m], node, target)}

    def _transfers(self) -> Iterator[Move]:
        """The backups that buy least go to another microservice, or to all that depend on one node."""
        state, service = self.state, self._service
        priced = [(after.cost, move) for move in self.removals() if (after := self._scorer.after(state, move))]
        cheapest = [move for _, move in sorted(priced, key=lambda each: each[0])]
        open_to_backup = [
            m for m in service.order if m in service.required and service.microservices[m].replicas is None
        ]
        for node in sorted(state.guests):
            stuck = [m for m in open_to_backup if set(state.layout[m]) == {node}]
            donors: dict[int, tuple[int, ...]] = {}
            lacking = sum(len(state.layout[m]) == 1 for m in stuck) - (service.backup_budget - state.backups)
            for move in cheapest:
                if len(donors) < lacking and move.keys().isdisjoint([*stuck, *donors]):
                    donors |= move
            for target in self._targets() if len(stuck) > 1 else ():
                yield donors | {m: _edited(state.layout[m][1:] or (node,), add=target) for m in stuck}
                if self.state is not state:
                    return
        for donor in cheapest[:_DONORS]:
            for m in open_to_backup:
                for target in self._targets() if m not in donor else ():
                    yield {**donor, m: _edited(state.layout[m], add=target)}
                    if self.state is not state:
                        return

    def _exchanges(self) -> Iterator[Move]:
        """Two microservices, or two of their instances, change places. Full nodes allow nothing else."""
        for a, b in combinations(self._service.order, 2):
            if self._layout[a] != self._layout[b]:
                yield {a: self._layout[b], b: self._layout[a]}
            if len(self._layout[a]) + len(self._layout[b]) > 2:
                for u, v in [(u, v) for u in self._layout[a] for v in self._layout[b] if u != v]:
                    if u in self._layout[a] and v in self._layout[b]:
                        yield {a: _edited(self._layout[a], u, v), b: _edited(self._layout[b], v, u)}

    def random_move(self, pick: Callable[[Sequence[int]], int]) -> Move:
        """For getting out of a local optimum: a node's guests, or one microservice, go anywhere."""
        targets = self._targets()
        if pick(range(3)) == 0:
            return self._renamed({pick(sorted(self.state.guests)): pick(targets)})
        m = pick(self._service.order)
        count = (
            len(self._layout[m])
            if self._service.microservices[m].replicas or self._service.microservices[m].base_replicas > 1
            else pick(range(1, len(self._layout[m]) + 2))
        )
        return {m: tuple(sorted(pick(targets) for _ in range(count)))}
