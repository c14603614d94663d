"""Findings as SARIF 2.1.0 and as JUnit XML."""

from collections.abc import Iterator, Mapping, Sequence
from importlib.metadata import version
from urllib.parse import quote
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from reliplace.api.errors import Json
from reliplace.planning.findings.rules import OPPORTUNITIES, SUMMARIES
from reliplace.reports import report
from reliplace.reports.audit import sentences
from reliplace.reports.audit.baseline import is_regression
from reliplace.reports.terminal import printable

_VERDICT = "ServiceFallsShort"
_RULES = {
    **{str(rule): text for rule, text in SUMMARIES.items()},
    _VERDICT: "It is down, misses its target or got worse.",
}


def failures(service: Json) -> list[str]:
    """Why the command exits with 1."""
    return list(service["worse"]) if "worse" in service else list(filter(None, [report.shortfall(service)]))


def _text(service: Json, finding: Json) -> str:
    parts = (sentences.effect(finding), sentences.command(service, finding)) if "gain" in finding else ()
    return "\n".join(filter(None, (finding["message"], *parts)))


def _notes(service: Json) -> list[str]:
    gaps = [f"Left out: {gap['message'] or gap['name']}" for gap in service["gaps"]]
    return [report.inputs_sentence(service), *(f"Placement assumed: {each}." for each in service["assumed"]), *gaps]


def sarif(services: Sequence[Json], skipped: Mapping[str, str]) -> Json:
    rules = [{"id": rule, "shortDescription": {"text": text}} for rule, text in _RULES.items()]
    notes = [("error", f"namespace {space} is left out: {why}") for space, why in skipped.items()]
    notes += [("note", f"{each['namespace']}/{each['name']}: {note}") for each in services for note in _notes(each)]
    invocation = {
        "executionSuccessful": True,
        "toolExecutionNotifications": [{"level": level, "message": {"text": text}} for level, text in notes],
    }
    run = {
        "tool": {"driver": {"name": "reliplace", "version": version("reliplace"), "rules": rules}},
        "invocations": [invocation],
        "results": [result for service in services for result in _results(service)],
    }
    return {"$schema": "https://json.schemastore.org/sarif-2.1.0.json", "version": "2.1.0", "runs": [run]}


def _results(service: Json) -> Iterator[Json]:
    def result(finding: Json, level: str) -> Json:
        name = "/".join([service["namespace"], finding["subject"]["kind"], finding["subject"]["name"]])
        location: Json = {"logicalLocations": [{"fullyQualifiedName": name, "kind": "resource"}]}
        if place := finding.get("location"):
            uri = "file://" * place["file"].startswith("/") + quote(place["file"])
            location["physicalLocation"] = {"artifactLocation": {"uri": uri}, "region": {"startLine": place["line"]}}
        return {
            "ruleId": finding["rule"],
            "ruleIndex": list(_RULES).index(finding["rule"]),
            "level": level,
            "message": {"text": _text(service, finding)},
            "locations": [location],
            "partialFingerprints": {"subject/v1": f"{finding['rule']}/{name}"},
        }

    if why := failures(service):
        subject = {"kind": "ReliableService", "name": service["name"]}
        yield result(
            {"rule": _VERDICT, "subject": subject, "message": "\n".join(why), "location": service.get("location")},
            "error",
        )
    for finding in service["findings"]:
        state = {"baselineState": "new" if finding["new"] else "unchanged"} if "new" in finding else {}
        figures = {
            key: finding[key] for key in ("gain", "reliabilityAfter", "failedShareAfter", "fix") if key in finding
        }
        yield (
            result(finding, "note" if finding["rule"] in OPPORTUNITIES else "warning") | state | {"properties": figures}
        )
    for finding in service["waived"]:
        yield result(finding, "note") | {"suppressions": [{"kind": "inSource"}]}


def junit(services: Sequence[Json], skipped: Mapping[str, str]) -> str:
    """A finding is a failure unless it is waived, or a baseline has it."""
    root = Element("testsuites", name="reliplace")
    for service in services:
        suite = SubElement(root, "testsuite", name=printable(f"{service['namespace']}/{service['name']}"))
        why = "\n".join(failures(service))
        _case(suite, "is up, and as reliable as asked", service, "failure" * bool(why), why)
        for finding in (*service["findings"], *service["waived"]):
            fails = "gain" in finding and ("new" not in finding or is_regression(finding))
            name = f"{finding['rule']}: {sentences.subject_of(finding)}"
            _case(suite, name, finding, "failure" if fails else "skipped", _text(service, finding))
        SubElement(suite, "system-out").text = "\n".join(map(printable, _notes(service)))
    for space, why in skipped.items():
        _case(SubElement(root, "testsuite", name=printable(space)), "can be audited", {}, "error", why)
    for holder in (root, *root):
        for attribute, tag in (
            ("tests", "testcase"),
            ("failures", "failure"),
            ("errors", "error"),
            ("skipped", "skipped"),
        ):
            holder.set(attribute, str(len(list(holder.iter(tag)))))
    indent(root)
    return str(tostring(root, "us-ascii", xml_declaration=True), "ascii")


def _case(suite: Element, name: str, about: Json, outcome: str, text: str) -> None:
    place = {key: printable(value) for key, value in (about.get("location") or {}).items()}
    case = SubElement(suite, "testcase", place, classname=suite.get("name", ""), name=printable(name))
    if outcome:
        lines = list(map(printable, text.split("\n")))
        SubElement(case, outcome, message=lines[0]).text = "\n".join(lines)
