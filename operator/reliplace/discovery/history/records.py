"""A fleet's history. Times are seconds since 1970."""

import re
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import NamedTuple

from reliplace.api.errors import quoted

_NUMBER = re.compile(r"-?\d+(\.\d*)?([eE][-+]?\d+)?")
_LATEST = 1e11


class Outage(NamedTuple):
    start: float
    seconds: float
    is_failure: bool = True
    """False for the rest of one that began before the window."""


@dataclass
class Pool:
    label: tuple[str, str] | None
    """None for the nodes that are in no pool."""
    nodes: float = 0
    watched: float = 0
    """Node-seconds."""
    outages: list[Outage] = field(default_factory=list)


@dataclass
class History:
    since: float
    until: float
    pools: list[Pool]
    notes: list[str]


def moment(text: str) -> float:
    """A time without a zone is in UTC.

    >>> {moment(text) for text in ("1970-01-02", "1970-01-02 01:00:00+01:00", "86400")}
    {86400.0}
    """
    if _NUMBER.fullmatch(text := text.strip()):
        if abs(float(text)) >= _LATEST:
            raise ValueError(f"{quoted(text)} is too large for seconds since 1970; is it in milliseconds?")
        return float(text)
    try:
        spelled = re.sub(r"^(\d{4})/(\d\d)/", r"\1-\2-", re.sub(r" ?(UTC|GMT|Z)$", "+00:00", text.upper()))
        time = datetime.fromisoformat(spelled)
    except ValueError:
        raise ValueError(f"{quoted(text)} is not a time; write it like 2026-03-01T12:00:00Z, or in seconds") from None
    return (time if time.tzinfo else time.replace(tzinfo=UTC)).timestamp()
