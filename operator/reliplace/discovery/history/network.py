"""A ClusterNetwork from a history, with what each figure rests on."""

import math
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from itertools import count

from reliplace.api import names, yamlio
from reliplace.api.errors import validated
from reliplace.api.network import ClusterNetworkSpec
from reliplace.api.yamlio import comment, scalar
from reliplace.discovery.history.estimates import Estimate, clustering, estimate
from reliplace.discovery.history.records import History, Pool
from reliplace.discovery.inventory import dns_label

_FEW_FAILURES = 10


def text(history: History, source: str) -> str:
    written = "\n".join(_lines(history, source)) + "\n"
    validated(ClusterNetworkSpec, yamlio.load(written)[0][1]["spec"], "spec")
    return written


def remarks(history: History) -> list[str]:
    found = list(history.notes)
    if shares := clustering([each for pool in history.pools for each in pool.outages], history.until - history.since):
        found.append(
            f"Failures cluster in time more than the model assumes: {shares[0]:.1%} begin in the same minute as two or "
            f"more others, where chance gives {100 * shares[1]:.2g}%. Declare what those nodes share as a domain."
        )
    return found


def _lines(history: History, source: str) -> Iterator[str]:
    since, until = (
        datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=max(0, t)) for t in (history.since, history.until)
    )
    yield comment(
        f"Measured from {source}, {since:%Y-%m-%d %H:%M} to {until:%Y-%m-%d %H:%M} UTC. Intervals are of 95%."
    )
    yield from map(comment, remarks(history))
    yield from [f"apiVersion: {names.API_VERSION}", "kind: ClusterNetwork", "metadata:", "  name: default", "spec:"]
    pools = [pool for pool in history.pools if pool.label]
    rest = [pool for pool in history.pools if not pool.label] or pools
    yield f"  nodeDefaults:  # From {'all nodes' if len(rest) == len(history.pools) else 'the nodes in no pool'}."
    yield from _figures(rest)
    yield from ["  pools:"] * bool(pools)
    taken: set[str] = set()
    for pool, (key, value) in ((pool, pool.label) for pool in pools if pool.label):
        stem = dns_label(key.rpartition("/")[2] if value == "true" else value)
        name = next(each for i in count(1) if (each := stem if i == 1 else f"{stem[:58]}-{i}") not in taken)
        taken.add(name)
        hint = "  # Label its nodes so, or give --pool-label." * (key == names.POOL)
        yield from [f"  - name: {scalar(name)}", f"    nodeSelector: {{{scalar(key)}: {scalar(value)}}}{hint}"]
        yield from _figures([pool])


def _figures(pools: list[Pool]) -> Iterator[str]:
    found = estimate([each for pool in pools for each in pool.outages], sum(pool.watched for pool in pools))
    reliability, (high, low) = _reliability(found.down), map(_reliability, found.down_interval)
    yield f"    reliability: {reliability}{_caution(found)}"
    yield f"    highLoadReliability: {reliability}  # The history covers every load."
    yield f"    repairTime: {_time(found.repair_time)}  # The mean; {' to '.join(map(_time, found.repair_interval))}."
    yield f"    measured:  # On {sum(pool.nodes for pool in pools):,.0f} nodes."
    yield f"      nodeYears: {_digits(found.node_years)}"
    yield f"      failures: {found.failures}"
    yield f"      failuresPerNodeYear: {_digits(found.rate)}"
    yield f"      reliabilityLow: {low}"
    yield f"      reliabilityHigh: {high}"


def _caution(found: Estimate) -> str:
    return f"  # With {found.failures} failures seen, this leans on the default." * (found.failures < _FEW_FAILURES)


def _places(value: float) -> int:
    return min(15, max(1, 3 - math.floor(math.log10(value or 1))))


def _digits(value: float) -> str:
    """Four, and never with an exponent, which YAML 1.1 would take for text."""
    return f"{value:.{_places(value)}f}"


def _reliability(down: float) -> str:
    return f"{1 - down:.{_places(down)}f}".rstrip("0").rstrip(".")


def _time(seconds: float) -> str:
    """
    >>> _time(600), _time(4000.4), _time(0.25)
    ('10m', '1h6m40s', '0.25s')
    """
    if seconds < 60:
        return f"{max(seconds, 0.001):.3g}s"
    minutes, rest = divmod(round(seconds), 60)
    return "".join(f"{n}{unit}" for n, unit in zip((*divmod(minutes, 60), rest), "hms", strict=True) if n)
