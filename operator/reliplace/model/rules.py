"""Constraints that tie a service's instances to each other, and so cannot be said of one node alone.

A rule sorts vertices into groups, and says which groups are open to one more instance. A whole layout keeps the rule
if each new instance would be let in had it come last.
"""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Hosts = Sequence[Sequence[int]]
"""For each microservice, the nodes of its instances."""


class _Opening(NamedTuple):
    """Every group but these or, with `only`, just these."""

    groups: Collection[int] = ()
    only: bool = False


class Rule(ABC):
    groups: NDArray[np.int64]
    """Each vertex's group, or -1 for none."""
    reason: str

    @property
    @abstractmethod
    def members(self) -> Collection[int]:
        """The microservices that it restricts."""

    @abstractmethod
    def _opening(self, m: int, hosts: Hosts) -> _Opening: ...

    def open_to(self, m: int, hosts: Hosts) -> NDArray[np.bool_]:
        groups, only = self._opening(m, hosts)
        return np.isin(self.groups, list(groups), invert=not only)

    def is_kept_by(self, layout: Hosts, running: Hosts = ()) -> bool:
        """Instances that are also in `running` are not asked."""
        hosts = list(layout)
        for m in self.members:
            for node in Counter(layout[m]) - Counter(running[m] if running else ()):
                hosts[m] = others = list(layout[m])
                others.remove(node)
                groups, only = self._opening(m, hosts)
                if (self.groups.item(node) in groups) != only:
                    return False
            hosts[m] = layout[m]
        return True

    def _held(self, microservices: Iterable[int], hosts: Hosts) -> Counter[int]:
        return Counter([g for m in microservices for node in hosts[m] if (g := self.groups.item(node)) >= 0])


@dataclass(eq=False)
class Separation(Rule):
    """Instances of two microservices, or of one, may not share a group."""

    first: int
    second: int
    groups: NDArray[np.int64]
    reason: str = "pod anti-affinity"

    @property
    def members(self) -> Collection[int]:
        return {self.first, self.second}

    def _opening(self, m: int, hosts: Hosts) -> _Opening:
        return _Opening(self._held([self.second if m == self.first else self.first], hosts))


@dataclass(eq=False)
class Together(Rule):
    """All instances of these microservices are in one group."""

    microservices: Collection[int]
    groups: NDArray[np.int64]
    reason: str

    @property
    def members(self) -> Collection[int]:
        return self.microservices

    def _opening(self, m: int, hosts: Hosts) -> _Opening:
        held = self._held(self.microservices, hosts)
        return _Opening(held, only=True) if held else _Opening({-1})


@dataclass(eq=False)
class Beside(Rule):
    """Each instance of `follower` shares a group with one of `leaders`, or is in one of the `anchored` groups."""

    follower: int
    leaders: Collection[int]
    anchored: frozenset[int]
    groups: NDArray[np.int64]
    reason: str = "pod affinity"

    @property
    def members(self) -> Collection[int]:
        return {self.follower, *self.leaders}

    def _opening(self, m: int, hosts: Hosts) -> _Opening:
        served = self.anchored.union(self._held(self.leaders, hosts))
        if m == self.follower:
            return _Opening(served, only=True) if served else _Opening({-1})
        waiting = self._held([self.follower], hosts).keys() - served
        return _Opening(waiting, only=bool(waiting))


@dataclass(eq=False)
class Spread(Rule):
    """A group that gets an instance of `subject` then has at most `max_skew` more than the emptiest."""

    subject: int
    counted: Collection[int]
    others: Mapping[int, int]
    """What each group holds beside this service's instances."""
    group_count: int
    """With fewer groups than this in use, the emptiest has none."""
    max_skew: int
    groups: NDArray[np.int64]
    reason: str = "topology spread constraint"

    @property
    def members(self) -> Collection[int]:
        return (self.subject,)

    def _opening(self, m: int, hosts: Hosts) -> _Opening:
        held = self._held(self.counted, hosts)
        held.update(self.others)
        most = self.max_skew - (m in self.counted) + (min(held.values()) if len(held) >= self.group_count else 0)
        return _Opening([group for group, count in held.items() if count > most])


@dataclass(eq=False)
class Capacity(Rule):
    """Each group has room for so many instances of these microservices."""

    microservices: Collection[int]
    room: Sequence[int]
    groups: NDArray[np.int64]
    reason: str

    @property
    def members(self) -> Collection[int]:
        return self.microservices

    def _opening(self, m: int, hosts: Hosts) -> _Opening:
        held = self._held(self.microservices, hosts)
        return _Opening([group for group, room in enumerate(self.room) if held[group] >= room])


@dataclass(eq=False)
class Allowance(Rule):
    """Backups get only what is left of `limit` once each microservice has its `due` number of instances."""

    prices: Mapping[int, int]
    due: Mapping[int, int]
    limit: int
    groups: NDArray[np.int64]
    reason: str

    @property
    def members(self) -> Collection[int]:
        return self.prices

    def _opening(self, m: int, hosts: Hosts) -> _Opening:
        spent = sum(price * max(self.due[each], len(hosts[each])) for each, price in self.prices.items())
        return _Opening(only=len(hosts[m]) >= self.due[m] and spent + self.prices[m] > self.limit)
