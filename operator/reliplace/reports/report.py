"""Results as JSON. The table and the HTML page are drawn from the same values, so all three agree."""

from collections import Counter
from collections.abc import Sequence

from reliplace.api import units
from reliplace.api.errors import Json
from reliplace.planning.analysis.offline import Result
from reliplace.planning.analysis.whatif import Loss
from reliplace.planning.figures import Evaluation

_FAILURES_SHOWN = 10

CAVEAT = "All figures are computed. Routes are a model and bandwidth is accounting: Kubernetes enforces neither."


def service_json(result: Result, routes: bool = True) -> Json:
    meta, spec, evaluation = result.record.meta, result.record.spec, result.evaluation
    found: Json = {
        "name": meta.name,
        "namespace": meta.namespace,
        "placed": evaluation is not None,
        "reason": result.reason,
        "instances": [],
        "routes": [],
        "routesOmitted": 0,
        "forecast": None,
        "exposure": [],
        "load": [],
        "reliability": None,
        "singlePointsOfFailure": [],
        "likeliestFailures": [],
        "budget": spec.backups.budget if spec else 0,
        "backupsUsed": 0,
        "target": spec and spec.target,
        "targetMet": bool(spec and evaluation and evaluation.meets(spec.target)),
        "gaps": [each.as_json() for each in result.gaps],
        "inputs": [each.as_json() for each in result.inputs],
        "warnings": [each.as_json() for each in result.warnings],
    }
    if evaluation is None:
        return found
    numbered, assessment = evaluation.numbered, evaluation.assessment
    model, hosts = numbered.placement.service, numbered.placement.hosts
    calls, unlisted = model.calls, model.unlisted_calls
    return found | {
        "instances": [instance.as_json() for instance in numbered.instances()],
        "routes": [route.as_json() for route in numbered.routes()] if routes else [],
        "routesOmitted": sum(len(hosts[calls[c].caller]) * len(hosts[calls[c].callee]) for c in unlisted),
        "forecast": evaluation.summary.as_json(),
        "exposure": [each.as_json() for each in evaluation.exposure],
        "load": [each.as_json() for each in evaluation.load],
        "reliability": evaluation.figures.as_json(),
        "singlePointsOfFailure": [each.as_json() for each in evaluation.single_points_of_failure],
        "likeliestFailures": [
            {
                "parts": [numbered.failure(part).as_json() for part in parts],
                "probability": p,
                "share": min(1.0, p / assessment.down),
            }
            for p, parts in assessment.likeliest_failures(_FAILURES_SHOWN)
        ],
        "backupsUsed": numbered.placement.backups_used,
    }


def forecast_sentence(forecast: Json) -> str:
    return (
        f"{forecast['failedShare']:.2g} of all, or {forecast['failedPerYear']} of them a year, "
        f"with a dead node noticed in {forecast['detectionSeconds']:g}s"
    )


def inputs_sentence(service: Json) -> str:
    listed = [each["name"] for each in service["inputs"]]
    groups = {
        basis: ", ".join(
            "some " * (listed.count(each["name"]) > 1) + each["name"]
            for each in service["inputs"]
            if each["basis"] == basis
        )
        for basis in ("measured", "declared", "assumed")
    }
    return " ".join(f"{basis.capitalize()}: {group or 'nothing'}." for basis, group in groups.items())


def loss_json(loss: Loss, replan: Result) -> Json:
    before = {(each.microservice, each.index): each.node for each in loss.before.numbered.instances()}
    after = (
        {(each.microservice, each.index): each.node for each in replan.evaluation.numbered.instances()}
        if replan.evaluation
        else {}
    )
    return {
        "lost": loss.lost,
        "survives": loss.survives,
        "lostInstances": [instance.as_json() for instance in loss.lost_instances],
        "reliabilityBefore": loss.before.figures.exact,
        "reliabilityUntilRepaired": 1 - loss.down,
        "moves": [
            {"microservice": key[0], "index": key[1], "from": node, "to": after.get(key)}
            for key, node in before.items()
            if replan.evaluation and after.get(key) != node
        ],
    }


def sweep_json(sweep: Sequence[Evaluation], target: float | None) -> Json:
    enough = (budget for budget, evaluation in enumerate(sweep) if target is not None and evaluation.meets(target))
    return {
        "budgets": [
            {
                "budget": budget,
                "backupsUsed": each.numbered.placement.backups_used,
                "replicas": dict(Counter(instance.microservice for instance in each.numbered.instances())),
                "forecast": each.summary.as_json(),
                "reliability": each.figures.as_json(),
            }
            for budget, each in enumerate(sweep)
        ],
        "leastBudget": next(enough, None),
    }


def shortfall(service: Json) -> str | None:
    """Why the command should exit with status 1 for this service, if it should."""
    name = f"{service['namespace']}/{service['name']}"
    if service["reason"]:
        return f"{name}: {service['reason']}"
    return None if service["targetMet"] else f"{name}: misses its target of {service['target']}"


def nines(reliability: float) -> str:
    """With three digits after its nines.

    >>> nines(0.99), nines(0.99999951234), nines(1)
    ('0.99000', '0.999999512', '1')
    """
    if reliability in (0, 1):
        return f"{reliability:.0f}"
    decimals = f"{reliability:.16f}"[2:]
    return f"{reliability:.{min(16, len(decimals) - len(decimals.lstrip('9')) + 3)}f}"


def with_downtime(reliability: float) -> str:
    return f"{nines(reliability)} ({units.yearly_downtime(1 - reliability)} of downtime a year, detection aside)"


def part_name(part: Json) -> str:
    return str(part["name"]) if part["kind"] in ("domain", "switch") else f"{part['kind']} {part['name']}"


def loss_sentences(loss: Json) -> list[str]:
    lost = ", ".join(f"{each['microservice']}/{each['index']}" for each in loss["lostInstances"]) or "no instance"
    outcome = f"stays up, at {with_downtime(loss['reliabilityUntilRepaired'])}" if loss["survives"] else "is down"
    moves = [f"{m['microservice']}/{m['index']} from {m['from']} to {m['to'] or 'nowhere'}" for m in loss["moves"]]
    sentences = [f"Losing {' and '.join(loss['lost'])} takes {lost}.", f"Until it is repaired the service {outcome}."]
    return [*sentences, f"The replan moves {'; '.join(moves)}."] if moves else sentences


def sweep_sentence(service: Json) -> str:
    least, target = service["sweep"]["leastBudget"], service["target"]
    if target is None:
        return "Set spec.target to be told the least budget that meets it."
    if least is None:
        return f"No budget that was tried meets the target of {target}."
    return f"The least budget that meets the target of {target} is {least}."
