"""History from a table of outages: node,start,end and optionally pool."""

import csv
import io
import math
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from reliplace.api.errors import InputError, quoted
from reliplace.discovery.history.records import History, Outage, Pool, moment
from reliplace.discovery.inventory import dns_label

_COLUMNS = ("node", "start", "end")
_LINES_ABOVE_THE_HEADER = 20
_LABEL_VALUE = re.compile(r"[A-Za-z0-9]([\w.-]{0,61}[A-Za-z0-9])?", re.ASCII)


class _Row(NamedTuple):
    node: str
    start: float
    end: float
    pool: str


def history(text: str, sizes: Mapping[str, int], label: str, since: float | None, until: float | None) -> History:
    """`sizes` has the whole fleet's under "", or each pool's. The window defaults to the first and last time given."""
    rows, notes = sorted(_rows(text)), []
    times = [time for row in rows for time in (row.start, row.end) if time < math.inf]
    if since is None or until is None:
        notes.append(
            "The window runs from the first outage to the last, which overstates the rate: give --since and --until."
        )
    since, until = min(times, default=0) if since is None else since, max(times, default=0) if until is None else until
    if until <= since or not (times or since):
        raise InputError("no time was watched; give --since and --until, in that order")
    pool_of: dict[str, str] = {}
    spelled = {_plain(row.pool): row.pool for row in rows if row.pool}
    sizes = {spelled.get(_plain(name), name): count for name, count in sizes.items()}
    merged: defaultdict[str, list[list[float]]] = defaultdict(list)
    for row in rows:
        if pool_of.setdefault(row.node, row.pool) != row.pool:
            raise InputError(
                f"node {quoted(row.node)} is in two pools: {quoted(pool_of[row.node])}, {quoted(row.pool)}"
            )
        if (own := merged[row.node]) and (row.start < own[-1][1] or row.start == own[-1][0]):
            own[-1][1] = max(own[-1][1], row.end)
        else:
            own.append([row.start, row.end])
    pools = {
        name: Pool(_label(name, label), count, count * (until - since))
        for name, count in _sizes(Counter(pool_of.values()), sizes, notes).items()
    }
    for node, own in merged.items():
        pools[pool_of[node]].outages += [
            Outage(max(start, since), min(end, until) - max(start, since), start >= since)
            for start, end in own
            if start <= until and (end > since or start >= since)
        ]
    return History(since, until, list(pools.values()), notes)


def _label(pool: str, label: str) -> tuple[str, str] | None:
    key, _, value = pool.rpartition("=")
    return (key or label, value if _LABEL_VALUE.fullmatch(value) else dns_label(value)) if pool else None


def _sizes(seen: Counter[str], given: Mapping[str, int], notes: list[str]) -> dict[str, float]:
    """Nodes that never failed are in no row, so their pools are not known."""
    named = {name: count for name, count in given.items() if name}
    rest = {name: count for name, count in sorted(seen.items()) if name not in named}
    left = given.get("", 0) - sum(named.values())
    for name, count in named.items():
        if count < seen[name]:
            raise InputError(f"--nodes: {name}={count} is fewer than its {seen[name]} nodes with outages")
    if rest and left < sum(rest.values()):
        least = sum(rest.values()) + sum(named.values())
        raise InputError(
            f"--nodes: there are at least {least} nodes, to go by the outages; give the whole fleet's size"
        )
    if len(rest) > 1 and left > sum(rest.values()):
        notes.append("GUESS: nodes that never failed are shared among the pools in proportion. Give --nodes POOL=N.")
    shared = {name: left * count / sum(rest.values()) for name, count in rest.items()}
    return {**named, **(shared or ({"": left} if left > 0 else {}))}


def _rows(text: str) -> Iterator[_Row]:
    lines = io.StringIO(text, newline=None).readlines()
    top, delimiter, header = _header(lines)
    spellings: dict[str, str] = {}
    reader = csv.reader(lines[top + 1 :], delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        for cells in ([cell.strip() for cell in row] for row in reader):
            if not any(cells) or cells[0].startswith(("#", "```")) or [cell.lower() for cell in cells] == header:
                continue
            row = dict(zip(header, cells, strict=False))
            if any(cells[len(header) :]) or not row.keys() >= set(_COLUMNS):
                raise ValueError(f"it has {len(cells)} fields, and the header has {len(header)}")
            if not row["node"]:
                raise ValueError("the node has no name")
            start, end = moment(row["start"]), moment(row["end"]) if row["end"] else math.inf
            pool = unicodedata.normalize("NFKC", row.get("pool", "")).rstrip(".")
            if end < start:
                raise ValueError("it ends before it starts")
            yield _Row(_plain(row["node"]), start, end, spellings.setdefault(_plain(pool), pool))
    except (ValueError, csv.Error) as error:
        raise InputError(f"line {top + 1 + reader.line_num}: {error}") from None


def _plain(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold().rstrip(".")


def _header(lines: list[str]) -> tuple[int, str, list[str]]:
    for top, line in enumerate(lines[:_LINES_ABOVE_THE_HEADER]):
        for delimiter in ",;\t|":
            header = [re.sub(r"^[\s\"']+|[\s\"']+$", "", cell).lower() for cell in line[:2000].split(delimiter)]
            if set(header) >= set(_COLUMNS):
                if twice := [name for name in (*_COLUMNS, "pool") if header.count(name) > 1]:
                    raise InputError(f"line {top + 1}: the column {twice[0]} is given twice")
                return top, delimiter, header
    raise InputError(
        f"line 1: expected a header with the columns node, start and end, not {quoted(''.join(lines[:1]))}"
    )
