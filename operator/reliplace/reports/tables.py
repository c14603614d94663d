"""Results for a terminal, from the values of `report`."""

from collections.abc import Sequence

from reliplace.api.errors import Json
from reliplace.reports import report
from reliplace.reports.terminal import say, table

_FAILURES_SHOWN = 5
_SINGLE_POINTS_SHOWN = 12
_EVEN = 1.005
_NOTICEABLE = 0.0005


def print_plan(service: Json) -> None:
    backups = (
        f": {service['backupsUsed']} of {service['budget']} backups used"
        if service["placed"] and service["budget"]
        else ""
    )
    say(f"{service['namespace']}/{service['name']}{backups}", "bold")
    if "without" in service:
        say()
        for sentence in report.loss_sentences(service["without"]):
            say(sentence)
    if service["placed"]:
        say()
        table(["MICROSERVICE", "PRIMARY", "BACKUPS"], [(*row[:2], listed(row[2:])) for row in by_microservice(service)])
        print_figures(service)
    if "sweep" in service:
        say()
        rows = [
            (
                row["budget"],
                row["backupsUsed"],
                report.nines(row["reliability"]["exact"]),
                row["reliability"]["downtimePerYear"],
                row["forecast"]["failedPerYear"],
            )
            for row in service["sweep"]["budgets"]
        ]
        table(["BUDGET", "USED", "RELIABILITY", "DOWNTIME A YEAR", "FAILED REQUESTS A YEAR"], rows)
        say(report.sweep_sentence(service))
    if message := report.shortfall(service):
        say(message, "red")
    say()


def listed(nodes: Sequence[str]) -> str:
    return ", ".join(nodes) or "-"


def print_figures(service: Json) -> None:
    figures = service["reliability"]
    say()
    say(f"Failed requests: {report.forecast_sentence(service['forecast'])}", "bold")
    if worst := [each for each in service["exposure"] if each["secondsLost"]][:_FAILURES_SHOWN]:
        say()
        deaths = [(report.part_name(e), f"{e['requestsHit']:.0%}", f"{e['secondsLost']:.3g}") for e in worst]
        table(["IF THIS DIES", "REQUESTS HIT", "SECONDS LOST"], deaths)
        say()
    if uneven := [f"{e['microservice']} {e['busiest']:.2f}" for e in service["load"] if e["busiest"] > _EVEN]:
        say(f"Busiest instance, over an even share: {', '.join(uneven[:_FAILURES_SHOWN])}")
    say(f"Reliability: {report.with_downtime(figures['exact'])}")
    if report.nines(figures["lower"]) != report.nines(figures["upper"]):
        say(f"Proven bounds: {report.nines(figures['lower'])} to {report.nines(figures['upper'])}")
    say(f"The paper's estimate, r_G: {report.nines(figures['model'])}")
    if service["target"] is not None:
        say(f"Target: {service['target']}, {'met' if service['targetMet'] else 'missed'}")
    single = [report.part_name(part) for part in service["singlePointsOfFailure"]]
    more = f" and {len(single) - _SINGLE_POINTS_SHOWN} more" if len(single) > _SINGLE_POINTS_SHOWN else ""
    say(f"Single points of failure: {', '.join(single[:_SINGLE_POINTS_SHOWN]) or 'none'}{more}")
    for gap in service["gaps"]:
        say(f"Left out of the figure: {gap['message'] or gap['name']}", "yellow")
    for warning in service["warnings"]:
        say(f"Warning: {warning['message']}", "yellow")
    if failures := [each for each in service["likeliestFailures"] if each["share"] >= _NOTICEABLE][:_FAILURES_SHOWN]:
        say()
        rows = [(f"{each['share']:.1%}", " + ".join(map(report.part_name, each["parts"]))) for each in failures]
        table(["DOWNTIME", "WHEN THESE FAIL TOGETHER"], rows)
    say()
    say(report.inputs_sentence(service))


def by_microservice(service: Json) -> list[list[str]]:
    """Rows of a microservice's name and then its nodes, the primary's first."""
    rows: dict[str, list[str]] = {}
    for instance in sorted(service["instances"], key=lambda each: (each["microservice"], each["role"] != "primary")):
        rows.setdefault(instance["microservice"], [instance["microservice"]]).append(instance["node"])
    return list(rows.values())
