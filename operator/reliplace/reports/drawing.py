"""Coordinates for the picture of a call graph on its cluster.

Only the vertices that the placement touches are drawn, in columns: by failure domain where there are domains,
and otherwise by distance from the entry.
"""

from collections import defaultdict
from dataclasses import dataclass, field

from reliplace.model.paths import bits
from reliplace.model.service import ENTRY, LOAD_BALANCER
from reliplace.planning.plans import NumberedPlacement

_BOX_WIDTH, _GUTTER, _PILL_WIDTH = 270, 90, 180
_ROW, _HEAD, _GAP, _MARGIN = 28, 32, 26, 16
_LONGEST_LABEL = 24


@dataclass
class Shape:
    x: float
    y: float
    width: float
    height: float
    name: str
    style: str

    @property
    def label(self) -> str:
        half = _LONGEST_LABEL // 2
        return self.name if len(self.name) <= _LONGEST_LABEL else f"{self.name[:half]}…{self.name[1 - half :]}"


@dataclass
class Line:
    path: str
    name: str
    style: str


@dataclass
class Drawing:
    width: float = 0
    height: float = 0
    domains: list[Shape] = field(default_factory=list)
    boxes: list[Shape] = field(default_factory=list)
    pills: list[Shape] = field(default_factory=list)
    links: list[Line] = field(default_factory=list)
    calls: list[Line] = field(default_factory=list)


def draw(numbered: NumberedPlacement, single_points: set[str]) -> Drawing:
    topology, placement = numbered.topology, numbered.placement
    guests: defaultdict[int, list[tuple[int, int]]] = defaultdict(list)
    for m in (ENTRY, *placement.service.order):
        for position, node in enumerate(placement.hosts[m]):
            guests[node].append((m, position))
    used = {e for route in placement.routes.values() for path in route for e in path.links}
    links = sorted(e for e in used if topology.links[e].reliability < 1)

    def style(kind: str, name: str) -> str:
        return f"{kind} critical" if name in single_points else kind

    drawing, boxes, pills = Drawing(), {}, {}
    for column, (domain, vertices) in enumerate(_columns(numbered, list(guests), links)):
        x, y = _MARGIN + 12 + column * (_BOX_WIDTH + _GUTTER), _MARGIN + _HEAD
        for v in vertices:
            name = "load balancer" if v == LOAD_BALANCER else topology.names[v]
            height = _HEAD + _ROW * len(guests[v]) + 6 * bool(guests[v])
            boxes[v] = Shape(x, y, _BOX_WIDTH, height, name, style("node" if v in topology.nodes else "junction", name))
            for row, (m, position) in enumerate(guests[v]):
                name = "entry" if m == ENTRY else numbered.name_of(m, position)
                role = "entry" if m == ENTRY else "backup" if position else "primary"
                pills[m, position] = Shape(
                    x + 10, y + _HEAD + _ROW * row, _PILL_WIDTH, _ROW - 6, name, style(role, name)
                )
            y += height + _GAP
        if domain:
            drawing.domains.append(
                Shape(x - 12, _MARGIN, _BOX_WIDTH + 24, y - _GAP + 12 - _MARGIN, domain, style("domain", domain))
            )
        drawing.width, drawing.height = x + _BOX_WIDTH + 40, max(drawing.height, y + _MARGIN)
    drawing.boxes, drawing.pills = list(boxes.values()), list(pills.values())
    for e in links:
        a, b = (boxes[v] for v in topology.ends[e])
        drawing.links.append(
            Line(_curve(a, b, _HEAD / 2, 20), topology.link_name(e), style("link", topology.link_name(e)))
        )
    drawing.calls = _calls(numbered, pills)
    return drawing


def _columns(numbered: NumberedPlacement, hosts: list[int], links: list[int]) -> list[tuple[str, list[int]]]:
    topology = numbered.topology
    vertices = list(dict.fromkeys([*hosts, *(v for e in links for v in topology.ends[e])]))
    drawn = sum(1 << v for v in vertices if v != LOAD_BALANCER)
    entries = [v for v in numbered.placement.hosts[ENTRY] if v != LOAD_BALANCER]
    hops = dict.fromkeys(entries or [v for v in hosts if v != LOAD_BALANCER][:1], 0)
    queue = list(hops)
    for v in queue:
        for peer in bits(topology.adjacency[v] & drawn):
            if peer not in hops:
                hops[peer] = hops[v] + 1
                queue.append(peer)
    columns: defaultdict[tuple[int, str], list[int]] = defaultdict(list)
    for v in vertices:
        if v != LOAD_BALANCER and topology.domains[v]:
            columns[len(vertices), topology.names[topology.domains[v][-1]]].append(v)
        else:
            columns[-1 if v == LOAD_BALANCER else hops.get(v, 1), ""].append(v)
    return [(domain, members) for (_, domain), members in sorted(columns.items())]


def _calls(numbered: NumberedPlacement, pills: dict[tuple[int, int], Shape]) -> list[Line]:
    """One arrow from each instance for each of its calls: to its counterpart, or else to the first it reaches."""
    placement, lines = numbered.placement, []
    for c, call in enumerate(placement.service.calls):
        routed = [pair for pair, _, _ in placement.pairs(c) if pair in placement.routes]
        for i in range(len(placement.hosts[call.caller])):
            own = sorted((pair for pair in routed if pair[1] == i), key=lambda pair: pair[2] != i)
            for pair in own if call.caller == ENTRY else own[:1]:
                on_backup = pair[2] or (i and call.caller != ENTRY)
                style = f"call {'standby' if on_backup else 'main'}{' optional' * call.optional}"
                path = _curve(pills[call.caller, i], pills[call.callee, pair[2]], (_ROW - 6) / 2, 95)
                lines.append(Line(path, " → ".join(numbered.ends_of(pair)), style))
    return lines


def _curve(a: Shape, b: Shape, drop: float, bulge: float) -> str:
    """From the side of `a` that faces `b`. Within a column, an arc on the right that is wider the longer it is."""
    y1, y2 = a.y + drop, b.y + drop
    if a.x == b.x:
        x = a.x + a.width
        reach = x + min(bulge, 14 + abs(y2 - y1) * 0.35)
        return f"M{x},{y1} C{reach:.0f},{y1} {reach:.0f},{y2} {x},{y2}"
    x1, x2 = (a.x + a.width, b.x) if a.x < b.x else (a.x, b.x + b.width)
    middle = (x1 + x2) / 2
    sag = 0 if abs(a.x - b.x) <= _BOX_WIDTH + _GUTTER else -(min(y1, y2) - _MARGIN) * 1.2
    return f"M{x1},{y1} C{middle},{y1 + sag:.0f} {middle},{y2 + sag:.0f} {x2},{y2}"
