"""Results as one HTML page that loads nothing and runs no script."""

from collections.abc import Sequence

import jinja2

from reliplace.cli import report
from reliplace.cli.drawing import draw
from reliplace.controller.offline import Result
from reliplace.manifests.errors import Json


def render(results: Sequence[Result], services: Sequence[Json]) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("reliplace.cli", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    drawings = [
        result.evaluation
        and draw(result.evaluation.labelled, {part["name"] for part in service["singlePointsOfFailure"]})
        for result, service in zip(results, services, strict=True)
    ]
    page = environment.get_template("page.html").render(sections=zip(services, drawings, strict=True), report=report)
    return page.encode("ascii", "xmlcharrefreplace").decode()  # It then survives any shell's redirection.
