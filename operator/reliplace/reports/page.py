"""Results as one HTML page that loads nothing and runs no script."""

from collections.abc import Sequence

import jinja2

from reliplace.api.errors import Json
from reliplace.planning.analysis.offline import Result
from reliplace.reports import report
from reliplace.reports.drawing import draw


def render(results: Sequence[Result], services: Sequence[Json]) -> str:
    drawings = [
        result.evaluation
        and draw(result.evaluation.numbered, {part["name"] for part in service["singlePointsOfFailure"]})
        for result, service in zip(results, services, strict=True)
    ]
    return rendered("page.html", sections=zip(services, drawings, strict=True))


def rendered(template: str, **values: object) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("reliplace.reports", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    page = environment.get_template(template).render(values, report=report)
    return page.encode("ascii", "xmlcharrefreplace").decode()  # It then survives any shell's redirection.
