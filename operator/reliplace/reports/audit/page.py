"""An audit as one HTML page: now and proposed side by side. Radio buttons and CSS choose a death, with no script."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from reliplace.api.errors import Json
from reliplace.reports.audit import sentences, values
from reliplace.reports.page import rendered

_DRAWN = 20


@dataclass(frozen=True)
class Side:
    """One placement."""

    title: str
    figures: Json
    zones: Mapping[str, Mapping[str, list[str]]]
    """The microservices on each node, by its innermost domain."""
    hit: Mapping[str, Json]
    """What each node's and domain's death does."""


def render(services: Sequence[Json], across: Json, skipped: Mapping[str, str]) -> str:
    ranked = values.ranked(services)
    sections: list[tuple[Json, list[Side], dict[str, str]]] = []
    for service in ranked[:_DRAWN]:
        both = (("Now", service), ("Proposed", service["proposed"])) if service["forecast"] else ()
        sides = [_side(title, figures, service["domains"]) for title, figures in both]
        places = {name: f"p{len(sections)}-{i}" for i, name in enumerate(sorted({n for s in sides for n in s.hit}))}
        sections.append((service, sides, places))
    return rendered("audit/page.html", ranked=ranked, sections=sections, across=across, skipped=skipped, say=sentences)


def _side(title: str, figures: Json, domains: Mapping[str, list[str]]) -> Side:
    zones: dict[str, dict[str, list[str]]] = {}
    for each in sorted(figures["instances"], key=lambda each: (domains[each["node"]], each["node"])):
        zone = "".join(domains[each["node"]][-1:])
        zones.setdefault(zone, {}).setdefault(each["node"], []).append(each["microservice"])
    counts, hit = Counter(each["microservice"] for each in figures["instances"]), {}
    for death in figures["exposure"]:
        lost = Counter(
            each["microservice"]
            for each in figures["instances"]
            if death["name"] in (each["node"], *domains[each["node"]])
        )
        hit[death["name"]] = death | {
            "pods": lost.total(),
            "gone": [name for name in lost if lost[name] == counts[name]],
        }
    return Side(title, figures, zones, hit)
