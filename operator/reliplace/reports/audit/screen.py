"""An audit for a terminal. It fits a screen at any size; the wide form has everything."""

import textwrap
from collections.abc import Sequence

from reliplace.api.errors import Json
from reliplace.reports import report, tables
from reliplace.reports.audit import sentences, values
from reliplace.reports.terminal import say, table

_WIDTH = 116
_FINDINGS, _GAPS, _DEATHS, _APPLICATIONS = 4, 3, 3, 10


def _line(text: str, style: str = "", indent: int = 0, most: int = 2) -> None:
    for line in textwrap.wrap(
        text, _WIDTH, initial_indent=" " * indent, subsequent_indent="   ", max_lines=most, placeholder=" ..."
    ):
        say(line, style)


def _first(items: Sequence[str], most: int) -> str:
    return ", ".join(items[:most]) + f" and {len(items) - most} more" * (len(items) > most)


def _short(text: str, most: int) -> str:
    return text if len(text) <= most else f"{text[: most - 3]}..."


def print_one(service: Json) -> None:
    _heading(service)
    if service["forecast"]:
        _line(f"Failed requests: {report.forecast_sentence(service['forecast'])}", "bold")
        _line(f"Reliability: {report.with_downtime(service['reliability']['exact'])}")
        single = [report.part_name(part) for part in service["singlePointsOfFailure"]]
        _line(f"Single points of failure: {_first(single, 4) or 'none'}" * service["placed"], most=1)
        deaths = [
            f"{report.part_name(e)} {e['secondsLost']:.0f}s" for e in service["exposure"] if e["secondsLost"] >= 0.5
        ]
        _line(f"Costliest deaths, in seconds of requests lost: {', '.join(deaths[:_DEATHS])}" * bool(deaths), most=1)
    _line(report.shortfall(service) or "", "red")
    if not service["forecast"]:
        return
    findings = service["findings"]
    say()
    say("Findings, each assuming the fixes above it:" if findings else "No findings.", "bold")
    for number, finding in enumerate(findings[:_FINDINGS], start=1):
        _line(f"{number}. {finding['rule']}: {finding['message']}")
        _line(sentences.effect(finding), indent=3, most=1)
        if command := sentences.command(service, finding):
            say(f"   {command if len(command) <= _WIDTH - 3 else '-o wide has the command.'}", "cyan")
    if findings[_FINDINGS:]:
        left = service["proposed"]["forecast"]["failedPerYear"]
        say(f"And {len(findings) - _FINDINGS} more. All of them together would leave {left} a year.")
    say()
    _gaps([gap["message"] or gap["name"] for gap in service["gaps"]])
    _line(report.inputs_sentence(service), "dim")
    waived = f" {len(service['waived'])} findings are waived." * bool(service["waived"])
    _line(f"All figures are computed.{waived} For the rest: -o wide, -o html or -o json.", "dim")


def _gaps(messages: Sequence[str]) -> None:
    for message in messages[:_GAPS]:
        _line(f"Left out: {message}", "yellow", most=1)
    _line(f"And {len(messages) - _GAPS:,} more left out." * (len(messages) > _GAPS), "yellow")


def _heading(service: Json) -> None:
    nodes = {each["node"] for each in service["instances"]}
    how = "as assumed" if service["assumed"] else "as it runs now"
    _line(
        f"{service['namespace']}/{service['name']}, {how}: {len(service['instances'])} pods on {len(nodes)} nodes",
        "bold",
    )
    _line(f"Placement assumed: {'; '.join(service['assumed'])}." * bool(service["assumed"]), "yellow", most=3)


def print_many(services: Sequence[Json], across: Json) -> None:
    say(f"{len(services):,} applications, worst first", "bold")
    rows = []
    for each in values.ranked(services)[:_APPLICATIONS]:
        top = next((f"{f['rule']}: {sentences.subject_of(f)}" for f in each["findings"]), each["reason"] or "-")
        figures = (part["forecast"]["failedPerYear"] if part["forecast"] else "-" for part in (each, each["proposed"]))
        name = _short(f"{each['namespace']}/{each['name']}", 32)
        rows.append([name, *figures, len(each["findings"]), len(each["gaps"]), _short(top, 38)])
    table(["APPLICATION", "FAILED A YEAR", "IF FIXED", "FINDINGS", "GAPS", "TOP FINDING"], rows)
    _line(f"And {len(services) - _APPLICATIONS:,} more." * (len(services) > _APPLICATIONS))
    say()
    deaths = [e for kind in ("domain", "node") for e in [x for x in across["exposure"] if x["kind"] == kind][:_DEATHS]]
    rows = [[_short(report.part_name(e), 70), e["applications"], f"{e['secondsLost']:,.0f}"] for e in deaths]
    table(["IF THIS DIES", "APPLICATIONS HIT", "SECONDS LOST, SUMMED"], rows)
    say()
    if failing := [f"{each['namespace']}/{each['name']}" for each in services if report.shortfall(each)]:
        _line(f"Down, unscored or below target: {_first(failing, 5)}", "red")
    _gaps([f"{s['namespace']}: {gap['message'] or gap['name']}" for s in values.ranked(services) for gap in s["gaps"]])
    if assumed := dict.fromkeys(text for each in services for text in each["assumed"]):
        _line(f"Placement assumed: {'; '.join(assumed)}.", "yellow", most=3)
    inputs = {(each["name"], each["basis"]): each for service in services for each in service["inputs"]}
    _line(report.inputs_sentence({"inputs": [inputs[key] for key in sorted(inputs)]}), "dim")
    _line("All figures are computed. For one application: -n NAMESPACE. For all: -o wide, -o html or -o json.", "dim")


def print_wide(service: Json) -> None:
    _heading(service)
    if service["placed"]:
        say()
        planned = {name: nodes for name, *nodes in tables.by_microservice(service["plan"])}
        rows = [
            (name, *map(tables.listed, (nodes, planned.get(name, []))))
            for name, *nodes in tables.by_microservice(service)
        ]
        table(["MICROSERVICE", "READY ON", "A PLAN WOULD USE"], rows)
        tables.print_figures(service)
        say(sentences.gain_sentence(service), "bold")
    for number, finding in enumerate(service["findings"], start=1):
        say()
        say(f"{number}. {finding['rule']}, {sentences.subject_of(finding)}: {finding['message']}", "bold")
        for line in filter(None, (sentences.effect(finding), sentences.command(service, finding))):
            say(f"   {line}")
    for finding in service["waived"]:
        say(f"Waived: {finding['rule']}, {sentences.subject_of(finding)}", "dim")
    if message := report.shortfall(service):
        say(message, "red")
    say()
