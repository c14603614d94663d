"""Which nodes to take for dead, from probes and Leases. A wrong verdict must be cheap, so most of this is restraint."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Literal

from reliplace.controller.detection.prober import Target

_FIRST_BACK_OFF, _LONGEST_BACK_OFF = 30.0, 900.0
_COMING_BACK = 3.0
"""A node that returns may renew its Lease this long before it answers a probe."""

Cause = Literal["probe", "lease"]


@dataclass
class _Doubt:
    """A node that was alive although it did not answer."""

    since: float
    back_off: float = 0.0
    until: float | None = None
    """When its silence means something again. None until it has answered."""


class Verdicts:
    def __init__(self) -> None:
        self.dead: dict[str, Cause] = {}
        """In the order in which they were found."""
        self.blocked: set[str] = set()
        """Nodes whose silence tells nothing: they never answered, or are alive all the same, or most are silent."""
        self._doubts: dict[str, _Doubt] = {}

    def alive(self, node: str, now: float) -> None:
        """Something other than a probe has shown it."""
        doubt = self._doubts.setdefault(node, _Doubt(now))
        if doubt.until is not None:
            doubt.since, doubt.until = now, None

    def judge(
        self,
        now: float,
        targets: Mapping[str, Target],
        lapsed: Collection[str],
        zones: Mapping[str, str],
        ours: Collection[str],
    ) -> None:
        """`lapsed` nodes have let their Lease go stale. Only those in `ours` are this replica's to judge."""
        self._doubts = {name: doubt for name, doubt in self._doubts.items() if name in zones}
        for name, doubt in self._doubts.items():
            if doubt.until is None and name in targets and (targets[name].answered or 0) > doubt.since:
                if now - doubt.since > _COMING_BACK:
                    doubt.back_off = min(2 * doubt.back_off or _FIRST_BACK_OFF, _LONGEST_BACK_OFF)
                doubt.until = now + doubt.back_off * (now - doubt.since > _COMING_BACK)
        doubted = {name for name, doubt in self._doubts.items() if doubt.until is None or doubt.until > now}
        known = {name: each for name, each in targets.items() if each.answered and name not in doubted}
        silent = {name for name, each in targets.items() if each.is_silent}
        is_our_fault = 2 * sum(each.is_quiet for each in known.values()) > len(known)
        found: dict[str, Cause] = dict.fromkeys(sorted(lapsed), "lease")
        found |= dict.fromkeys(() if is_our_fault else sorted(silent & known.keys()), "probe")
        self.blocked = (silent - found.keys()) | (doubted & targets.keys())
        order = [name for name in (*self.dead, *found) if name in found and name in ours]
        self.dead = {name: found[name] for name in order if zones[name] == zones[order[0]]}
