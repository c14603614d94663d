"""An audit as JSON."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from reliplace.api import names, units
from reliplace.api.errors import Json
from reliplace.planning.analysis.audit import Audit
from reliplace.planning.analysis.offline import Result
from reliplace.planning.findings.rules import Finding, Remedy
from reliplace.reports.report import service_json

_OF_A_PLAN = (
    "placed", "reason", "instances", "forecast", "exposure", "load", "reliability", "singlePointsOfFailure", "warnings",
)  # fmt: skip
_COSTLIEST = 20


def audit_json(audit: Audit, fail_below: float | None) -> Json:
    """What runs, in the form of a plan, with the plan for the same pods inside it."""
    running, planned, now = (
        service_json(audit.running),
        service_json(audit.planned, routes=False),
        audit.running.evaluation,
    )
    running["placed"] = running["placed"] and audit.running.reason is None
    if fail_below is not None:
        running |= {"target": fail_below, "targetMet": bool(now and now.meets(fail_below))}
    gain = None
    if running["placed"] and planned["placed"] and planned["reliability"]["unreliability"]:
        gain = running["reliability"]["unreliability"] / planned["reliability"]["unreliability"]
    proposed = service_json(Result(audit.running.record, audit.proposed), routes=False)
    local = audit.with_locality and {"locality": "Node", "forecast": audit.with_locality.summary.as_json()}
    namespace = running["namespace"]
    return running | {
        "plan": {name: planned[name] for name in _OF_A_PLAN},
        "gain": gain,
        "withLocality": local,
        "inferred": names.INFERRED in audit.running.record.meta.annotations,
        "findings": [_finding(each, namespace) for each in audit.findings],
        "waived": [_remedy(each, namespace) for each in audit.waived],
        "proposed": {name: proposed[name] for name in _OF_A_PLAN},
        "domains": _domains(audit, {each["node"] for each in (*running["instances"], *proposed["instances"])}),
    }


def _domains(audit: Audit, nodes: set[str]) -> dict[str, list[str]]:
    """Of each node, outermost first."""
    if audit.proposed is None:
        return {}
    topology = audit.proposed.numbered.topology
    return {name: [topology.names[d] for d in topology.domains[topology.index[name]]] for name in sorted(nodes)}


def _remedy(remedy: Remedy, namespace: str) -> Json:
    subject = {"kind": remedy.kind, "name": remedy.subject.name}
    subject |= {"namespace": remedy.subject.namespace} if remedy.subject.namespace != namespace else {}
    return {"rule": remedy.rule.value, "subject": subject, "message": remedy.message}


def _finding(finding: Finding, namespace: str) -> Json:
    remedy = finding.remedy
    found = _remedy(remedy, namespace) | {
        "gain": finding.gain,
        "reliabilityAfter": 1 - finding.down,
        "failedShareAfter": finding.failed_share,
        "extra": {"cpu": units.as_cpu(finding.cpu), "memory": units.as_memory(finding.memory)},
        "needsOperator": remedy.needs_operator,
        "assumedNodes": finding.pods,
    }
    found |= {"manifest": remedy.manifest} if remedy.manifest else {}
    return found | ({"fix": {"patch": remedy.patch}} if remedy.patch else {})


def add_observed(service: Json, lacking: Mapping[tuple[str, str], str], unmatched: Sequence[str]) -> None:
    """What traces and metrics showed, and the spec lacks. Each such call is a gap too."""
    service["missingCalls"] = [{"from": a, "to": b, "source": source} for (a, b), source in lacking.items()]
    service["unmatchedNames"] = list(unmatched)
    for (a, b), source in lacking.items():
        message = f"{a} calls {b} ({source}), which the ReliableService lacks"
        service["gaps"].append({"kind": "MissingCall", "name": f"{a}->{b}", "message": message})


def ranked(services: Sequence[Json]) -> list[Json]:
    """Worst first. One that could not be scored comes before all."""
    return sorted(services, key=lambda each: -each["forecast"]["failedShare"] if each["forecast"] else -2)


def across(services: Sequence[Json]) -> Json:
    """Every application's requests count the same, since how many each has is not known."""
    hit: defaultdict[tuple[str, str], list[float]] = defaultdict(list)
    for service in services:
        for each in (each for each in service["exposure"] if each["secondsLost"]):
            hit[each["kind"], each["name"]].append(each["secondsLost"])
    deaths: list[Json] = [
        {"kind": kind, "name": name, "secondsLost": sum(own), "applications": len(own)}
        for (kind, name), own in sorted(hit.items())
    ]
    deaths.sort(key=lambda each: -each["secondsLost"])
    worst = [e for kind in ("domain", "node") for e in [each for each in deaths if each["kind"] == kind][:_COSTLIEST]]
    return {"ranking": [f"{each['namespace']}/{each['name']}" for each in ranked(services)], "exposure": worst}
