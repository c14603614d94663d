"""The wording that the table, the page and the formats for CI share."""

import json
import shlex

from reliplace.api import units
from reliplace.api.errors import Json

_WORTH_MENTIONING = 1.05


def subject_of(finding: Json) -> str:
    return f"{finding['subject']['kind']} {finding['subject']['name']}"


def effect(finding: Json) -> str:
    gain, left = (units.yearly_downtime(abs(finding[key])) for key in ("gain", "failedShareAfter"))
    parts = [f"{'Saves' if finding['gain'] > 0 else 'Costs'} {gain} of failed requests a year, leaving {left}."]
    parts = parts if finding["gain"] else ["No gain in the forecast, which leaves this out."]
    if finding["extra"] != {"cpu": "0m", "memory": "0Mi"}:
        parts.append(f"Takes {finding['extra']['cpu']} CPU and {finding['extra']['memory']} more.")
    return " ".join([*parts, "Needs the operator." if finding["needsOperator"] else "Needs no operator."])


def command(service: Json, finding: Json) -> str:
    """For a POSIX shell. Empty if there is nothing safe to run."""
    subject, fix = finding["subject"], finding.get("fix")
    if manifest := finding.get("manifest"):
        return f"echo {shlex.quote(json.dumps(manifest, separators=(',', ':')))} | kubectl apply -f -"
    if not fix:
        return ""
    words = ["kubectl", "-n", subject.get("namespace", service["namespace"]), "patch", subject["kind"].lower()]
    return shlex.join([*words, subject["name"], "-p", json.dumps(fix["patch"], separators=(",", ":"))])


def gain_sentence(service: Json) -> str:
    plan, now = service["plan"], service["forecast"]["failedShare"] if service["forecast"] else 0
    if not plan["placed"]:
        return f"There is no plan for the same pods: {plan['reason']}"

    def fewer(forecast: Json) -> str:
        gain = now / forecast["failedShare"] if forecast["failedShare"] and service["placed"] else 0
        times = f", which is {gain:,.{1 if gain < 100 else 0}f} times fewer" if gain >= _WORTH_MENTIONING else ""
        return f"{forecast['failedPerYear']} of requests a year{times}"

    planned, local = plan["forecast"], (service["withLocality"] or plan)["forecast"]
    said = f"A plan with the same pods would fail {fewer(planned)}."
    if now < planned["failedShare"] * _WORTH_MENTIONING:
        said = "A plan with the same pods would be no better."
    if local["failedShare"] * _WORTH_MENTIONING < min(now, planned["failedShare"]):
        said += f" With traffic.locality: Node, it would fail {fewer(local)}."
    return said
