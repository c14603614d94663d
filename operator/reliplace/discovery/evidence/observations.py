"""What traces and metrics showed, under their own names."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple


class Party(NamedTuple):
    name: str
    namespace: str = ""

    def __str__(self) -> str:
        return f"{self.name}.{self.namespace}" if self.namespace else self.name


@dataclass
class Calls:
    """From one source."""

    source: str
    made: Counter[tuple[Party, Party]] = field(default_factory=Counter)
    """How many of the caller's requests made each call. 0 if that is not known, as for plain TCP."""
    served: Counter[Party] = field(default_factory=Counter)
    """Requests, of each party that reports for itself. Any other is only named by its clients."""
    entered: Counter[Party] = field(default_factory=Counter)
    """Requests that came from nobody who has a name."""
    detached: set[tuple[Party, Party]] = field(default_factory=set)
    """Calls that the caller does not wait for."""


@dataclass
class Observations:
    sources: list[Calls] = field(default_factory=list)
    aliases: defaultdict[Party, set[str]] = field(default_factory=lambda: defaultdict(set))
    """What else each goes by, such as its pods' workload or its Service."""
    notes: list[str] = field(default_factory=list)

    @property
    def reporting(self) -> set[Party]:
        return {party for calls in self.sources for party in calls.served}

    @property
    def parties(self) -> list[Party]:
        return sorted(self.reporting | {party for calls in self.sources for ends in calls.made for party in ends})
