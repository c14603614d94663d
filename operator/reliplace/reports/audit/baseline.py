"""What has got worse since an earlier audit."""

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from reliplace.api import units
from reliplace.api.errors import InputError, Json
from reliplace.api.kubernetes import Key
from reliplace.planning.findings.rules import OPPORTUNITIES
from reliplace.reports import report
from reliplace.reports.audit.sentences import subject_of

_NOISE = 1.05


class Earlier(NamedTuple):
    failed_share: float | None
    fell_short: bool
    findings: frozenset[tuple[str, str]]


def read(text: str) -> dict[Key, Earlier]:
    try:
        return {
            (each["namespace"], each["name"]): Earlier(
                float(each["forecast"]["failedShare"]) if each.get("forecast") else None,
                bool(report.shortfall(each)),
                frozenset(map(identity, each.get("findings", ()))),
            )
            for each in json.loads(text)["services"]
        }
    except json.JSONDecodeError as error:
        raise InputError(f"line {error.lineno}: not valid JSON: {error.msg}") from None
    except (LookupError, TypeError, ValueError, AttributeError, RecursionError):
        raise InputError("expected what `reliplace audit -o json` prints") from None


def identity(finding: Json) -> tuple[str, str]:
    return finding["rule"], subject_of(finding)


def compare(services: Sequence[Json], baseline: Mapping[Key, Earlier]) -> None:
    """Gives each finding `new`, and each service `worse`."""
    for service in services:
        earlier = baseline.get((service["namespace"], service["name"]), Earlier(None, False, frozenset()))
        for finding in service["findings"]:
            finding["new"] = identity(finding) not in earlier.findings
        service["worse"] = list(_worse(service, earlier))


def is_regression(finding: Json) -> bool:
    return bool(finding.get("new")) and finding["rule"] not in OPPORTUNITIES


def _worse(service: Json, earlier: Earlier) -> Iterator[str]:
    name, forecast = f"{service['namespace']}/{service['name']}", service["forecast"]
    if (shortfall := report.shortfall(service)) and not (
        earlier.fell_short and (forecast or earlier.failed_share is None)
    ):
        yield shortfall
    if forecast and earlier.failed_share is not None and forecast["failedShare"] > earlier.failed_share * _NOISE:
        before = units.yearly_downtime(earlier.failed_share)
        yield f"{name}: failed requests rise from {before} to {forecast['failedPerYear']} a year"
    for finding in filter(is_regression, service["findings"]):
        yield f"{name}: new finding {finding['rule']}: {finding['message']}"
