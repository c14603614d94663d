"""Constraints that tie a service's pods to each other, in the form that the model's `Rule` asks for.

Microservices and nodes are numbers. Each rule sorts nodes into `groups`, with -1 for none.
"""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

_Hosts = Sequence[Sequence[int]]


class _Opening(NamedTuple):
    groups: Collection[int] = ()
    only: bool = False


def _held(groups: NDArray[np.int64], microservices: Iterable[int], hosts: _Hosts) -> Counter[int]:
    return Counter([g for m in microservices for node in hosts[m] if (g := groups.item(node)) >= 0])


@dataclass(frozen=True, eq=False)
class Together:
    """All instances of these microservices are in one group."""

    members: Collection[int]
    groups: NDArray[np.int64]
    reason: str

    def opening(self, m: int, hosts: _Hosts) -> _Opening:
        held = _held(self.groups, self.members, hosts)
        return _Opening(held, only=True) if held else _Opening({-1})


@dataclass(frozen=True, eq=False)
class Beside:
    """Each instance of `follower` shares a group with one of `leaders`, or is in one of the `anchored` groups."""

    follower: int
    leaders: Collection[int]
    anchored: frozenset[int]
    groups: NDArray[np.int64]
    reason: str = "pod affinity"

    @property
    def members(self) -> Collection[int]:
        return {self.follower, *self.leaders}

    def opening(self, m: int, hosts: _Hosts) -> _Opening:
        served = self.anchored.union(_held(self.groups, self.leaders, hosts))
        if m == self.follower:
            return _Opening(served, only=True) if served else _Opening({-1})
        waiting = _held(self.groups, [self.follower], hosts).keys() - served
        return _Opening(waiting, only=bool(waiting))


@dataclass(frozen=True, eq=False)
class Spread:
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

    def opening(self, m: int, hosts: _Hosts) -> _Opening:
        held = _held(self.groups, self.counted, hosts)
        held.update(self.others)
        most = self.max_skew - (m in self.counted) + (min(held.values()) if len(held) >= self.group_count else 0)
        return _Opening([group for group, count in held.items() if count > most])


@dataclass(frozen=True, eq=False)
class Capacity:
    """Each group has room for so many instances of these microservices."""

    members: Collection[int]
    room: Sequence[int]
    groups: NDArray[np.int64]
    reason: str

    def opening(self, m: int, hosts: _Hosts) -> _Opening:
        held = _held(self.groups, self.members, hosts)
        return _Opening([group for group, room in enumerate(self.room) if held[group] >= room])


@dataclass(frozen=True, eq=False)
class Allowance:
    """Backups get only what is left of `limit` once each microservice has its `due` number of instances."""

    prices: Mapping[int, int]
    due: Mapping[int, int]
    limit: int
    groups: NDArray[np.int64]
    reason: str

    @property
    def members(self) -> Collection[int]:
        return self.prices

    def opening(self, m: int, hosts: _Hosts) -> _Opening:
        spent = sum(price * max(self.due[each], len(hosts[each])) for each, price in self.prices.items())
        return _Opening(only=len(hosts[m]) >= self.due[m] and spent + self.prices[m] > self.limit)


Rule = Together | Beside | Spread | Capacity | Allowance
