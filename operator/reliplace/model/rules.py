"""Constraints that tie a service's instances to each other, and so cannot be said of one node alone."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

Hosts = Sequence[Sequence[int]]
"""For each microservice, the nodes of its instances."""


class Rule(Protocol):
    @property
    def groups(self) -> NDArray[np.int64]:
        """Each vertex's group, or -1 for none."""

    @property
    def members(self) -> Collection[int]:
        """The microservices that it restricts."""

    @property
    def reason(self) -> str: ...

    def opening(self, m: int, hosts: Hosts) -> tuple[Collection[int], bool]:
        """Some groups, and whether they are the only ones open to one more instance, or the only ones closed."""


def open_to(rule: Rule, m: int, hosts: Hosts) -> NDArray[np.bool_]:
    groups, only = rule.opening(m, hosts)
    return np.isin(rule.groups, list(groups), invert=not only)


def is_kept(rule: Rule, layout: Hosts, running: Hosts = ()) -> bool:
    """Whether each instance that is not in `running` would be let in, had it come last."""
    hosts = list(layout)
    for m in rule.members:
        for node in Counter(layout[m]) - Counter(running[m] if running else ()):
            hosts[m] = others = list(layout[m])
            others.remove(node)
            groups, only = rule.opening(m, hosts)
            if (rule.groups.item(node) in groups) != only:
                return False
        hosts[m] = layout[m]
    return True


@dataclass(frozen=True, eq=False)
class Separation:
    """Instances of two microservices, or of one, may not share a group."""

    first: int
    second: int
    groups: NDArray[np.int64]
    reason: str = "pod anti-affinity"

    @property
    def members(self) -> Collection[int]:
        return {self.first, self.second}

    def opening(self, m: int, hosts: Hosts) -> tuple[Collection[int], bool]:
        return {self.groups.item(node) for node in hosts[self.second if m == self.first else self.first]} - {-1}, False
