"""Quantities, bandwidths, sizes, durations and probabilities as people write them.

Every parser returns a finite value that is not negative, or raises ValueError with an example.
"""

import math
import re
from decimal import Decimal
from functools import lru_cache

from reliplace.api import limits
from reliplace.api.errors import quoted

_NUMBER = r"([0-9]+(\.[0-9]*)?|\.[0-9]+)"
_SCALES = {"n": Decimal("1e-9"), "u": Decimal("1e-6"), "m": Decimal("1e-3"), "": Decimal(1), "K": Decimal(1000)}
_SCALES |= {letter: Decimal(1000) ** power for power, letter in enumerate("kMGTPE", start=1)}
_SCALES |= {f"{letter}i": Decimal(1024) ** power for power, letter in enumerate("KMGTPE", start=1)}
_SECONDS = {"ns": 1e-9, "us": 1e-6, "µs": 1e-6, "μs": 1e-6, "ms": 1e-3, "s": 1.0, "m": 60.0, "h": 3600.0}
_LARGEST = 2**62

# The CRDs use these patterns too, so they keep to the syntax that Go and Python share.
_PREFIX = r"([eE][+-]?[0-9]{1,3}| ?([KMGTPE]i|[kKMGTPE])?)"
BANDWIDTH_PATTERN = rf"^\+?{_NUMBER}{_PREFIX}(bps|b/s|bit/s|Bps|B/s)?$"
SIZE_PATTERN = rf"^\+?{_NUMBER}{_PREFIX}(B)?$"
_DURATION_PART = rf"{_NUMBER} ?(ns|us|µs|μs|ms|s|m|h)"
DURATION_PATTERN = rf"^(0|({_DURATION_PART})+)$"
_QUANTITY_PATTERN = rf"^\+?{_NUMBER}([eE][+-]?[0-9]{{1,3}}|([KMGTPE]i|[numkMGTPE])?)$"


def _matched(pattern: str, value: object, kind: str, examples: str) -> re.Match[str]:
    text = str(value).strip() if isinstance(value, str | int | float) else ""
    match = re.fullmatch(pattern, text) if len(text) <= limits.UNIT_LENGTH else None
    if match is None:
        raise ValueError(f"{quoted(value)} is not {kind}; write it like {examples}")
    return match


def _scaled(match: re.Match[str], factor: int) -> int:
    suffix = match[3].strip()
    amount = Decimal(match[1]) * _SCALES[suffix] if suffix in _SCALES else Decimal(match[1] + suffix)
    if amount * factor > _LARGEST:
        raise ValueError(f"{quoted(match[0])} is too large")
    return math.ceil(amount * factor)


@lru_cache(maxsize=4096)
def _quantity(text: str, factor: int) -> int:
    return _scaled(_matched(_QUANTITY_PATTERN, text, "a quantity", "500m, 2, 128Mi or 1e9"), factor)


def quantity(value: object, factor: int = 1) -> int:
    """A Kubernetes quantity times `factor`, rounded up as the scheduler rounds it.

    >>> quantity("0.1", 1000), quantity("1Ki"), quantity("12e2")
    (100, 1024, 1200)
    """
    return _quantity(str(value), factor)


def bandwidth(value: object) -> int:
    """Bits a second.

    >>> {bandwidth(text) for text in ("100Mbps", "12.5MBps", "12.5MB/s", "100M")}
    {100000000}
    """
    match = _matched(BANDWIDTH_PATTERN, value, "a bandwidth", "100Mbps, 12.5MB/s or 100M")
    return _scaled(match, 8 if match[5] in ("Bps", "B/s") else 1)


def size(value: object) -> int:
    """Bytes.

    >>> size("100KB"), size("1Mi")
    (100000, 1048576)
    """
    return _scaled(_matched(SIZE_PATTERN, value, "a size", "100KB or 1Mi"), 1)


def duration(value: object) -> float:
    """A Go duration, in seconds.

    >>> duration("1m30s"), duration("500us")
    (90.0, 0.0005)
    """
    text = _matched(DURATION_PATTERN, value, "a duration", "200ms, 1.5s or 1m30s")[0]
    return math.fsum(float(number) * _SECONDS[unit] for number, _, unit in re.findall(_DURATION_PART, text))


def fraction(value: object) -> float:
    """A number from 0 to 1."""
    text = str(value).strip()
    try:
        number = float(text.removesuffix("%").replace(",", "."))
    except ValueError:
        number = math.nan
    if 0 <= number <= 100 and (text.endswith("%") or "," in text or number > 1):
        meant = number / 100 if text.endswith("%") or number > 1 else number
        raise ValueError(f"{quoted(value)} is not a number from 0 to 1; did you mean {meant:.12g}?")
    if not 0 <= number <= 1:
        raise ValueError(f"{quoted(value)} is not a number from 0 to 1, such as 0.999")
    return number


def reliability(value: object) -> float:
    """A probability of being up. Zero is refused, as no part of a working cluster has it."""
    if not (number := fraction(value)):
        raise ValueError("a reliability must be above 0, such as 0.999")
    return number


def yearly_downtime(down: float) -> str:
    """A probability of being down, as time in a year of 365.25 days.

    >>> [yearly_downtime(down) for down in (1e-2, 1e-4, 1e-9, 0)]
    ['3.65d', '52.6min', '31.6ms', '0s']
    """
    seconds = down * 365.25 * 86400
    for unit, length in (("d", 86400), ("h", 3600), ("min", 60), ("s", 1), ("ms", 1e-3)):
        if seconds >= length:
            return f"{seconds / length:.3g}{unit}"
    return "<1ms" if seconds else "0s"


def as_cpu(millicores: int) -> str:
    return f"{millicores}m"


def as_memory(size: int) -> str:
    return f"{math.ceil(size / 2**20)}Mi"
