"""Results as JSON."""

from reliplace.controller.offline import Result
from reliplace.manifests.errors import Json


def service_json(result: Result) -> Json:
    meta, evaluation = result.record.meta, result.evaluation
    return {
        "name": meta.name,
        "namespace": meta.namespace,
        "placed": evaluation is not None,
        "reason": result.reason,
        "instances": [instance.as_json() for instance in evaluation.labelled.instances()] if evaluation else [],
        "routes": [route.as_json() for route in evaluation.labelled.routes()] if evaluation else [],
        "reliability": evaluation.figures.as_json() if evaluation else None,
    }


def shortfall(result: Result) -> str | None:
    """Why the command should exit with status 1 for this service, if it should."""
    name, spec = "/".join(result.record.key), result.record.spec
    if result.evaluation is None:
        return f"{name}: {result.reason}"
    if spec and spec.target is not None and result.evaluation.figures.model < spec.target:
        return f"{name}: misses its target of {spec.target}"
    return None
