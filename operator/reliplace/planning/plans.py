"""A model Placement to and from the instances and routes that status and `plan -o json` hold."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Self

from reliplace.api.status import Failure, Instance, ReliableServiceStatus, RouteStatus, Unpinned
from reliplace.model import Topology
from reliplace.model.bounds.structure import Part
from reliplace.model.paths import Route, path_through
from reliplace.model.placement import Pair, Placement
from reliplace.model.service import ENTRY, LOAD_BALANCER, Service
from reliplace.placement.routing import Router


@dataclass(frozen=True)
class Plan:
    """By name, as status stores it."""

    instances: list[Instance] = field(default_factory=list)
    routes: list[RouteStatus] = field(default_factory=list)
    unpinned: list[Unpinned] = field(default_factory=list)
    routes_omitted: int | None = None

    @classmethod
    def of(cls, status: ReliableServiceStatus) -> "Plan":
        return cls(status.instances, status.routes, status.unpinned, status.routes_omitted)

    def of_microservice(self, name: str) -> list[Instance]:
        return [instance for instance in self.instances if instance.microservice == name]


@dataclass(frozen=True)
class NumberedPlacement:
    """A placement whose instances have their indexes. The primary comes first, but need not be index 0."""

    topology: Topology
    placement: Placement
    indexes: Sequence[Sequence[int]]

    @classmethod
    def in_order(cls, topology: Topology, placement: Placement) -> Self:
        return cls(topology, placement, [range(len(nodes)) for nodes in placement.layout])

    def plan(self) -> Plan:
        standing = {each.name for each in self.placement.service.microservices if each.standing is not None}
        return Plan([i for i in self.instances() if i.microservice not in standing], self.routes(booked_only=True))

    def name_of(self, m: int, position: int) -> str:
        if m != ENTRY:
            return f"{self.placement.service.name_of(m)}/{self.indexes[m][position]}"
        node = self.placement.hosts[ENTRY][position]
        return "@entry" if node == LOAD_BALANCER else f"@entry/{self.topology.names[node]}"

    def ends_of(self, pair: Pair) -> tuple[str, str]:
        call = self.placement.service.calls[pair[0]]
        return self.name_of(call.caller, pair[1]), self.name_of(call.callee, pair[2])

    def failure(self, part: Part) -> Failure:
        key = part.key
        if part.kind == "instance":
            return Failure(kind="instance", name=self.name_of(*key))
        if part.kind == "call":
            return Failure(kind="call", name="->".join(self.ends_of((key[0], key[1], key[2]))))
        if part.kind == "external":
            return Failure(kind="external", name=self.placement.service.externals[key[0]].name)
        if part.kind == "external call":
            return Failure(
                kind="call", name=f"{self.name_of(*key[1:])}->{self.placement.service.externals[key[0]].name}"
            )
        if part.kind == "link":
            return Failure(kind="link", name=self.topology.link_name(key[0]))
        name = self.topology.names[key[0]]
        if key[0] in self.topology.nodes:
            return Failure(kind="node", name=name)
        return Failure(kind="switch" if name.startswith("switch/") else "domain", name=name)

    def instances(self) -> list[Instance]:
        name_of, names = self.placement.service.name_of, self.topology.names
        instances = [
            Instance(
                microservice=name_of(m), index=self.indexes[m][i], role="backup" if i else "primary", node=names[node]
            )
            for m, i, node in self.placement.instances()
        ]
        return sorted(instances, key=lambda instance: (instance.microservice, instance.index))

    def routes(self, booked_only: bool = False) -> list[RouteStatus]:
        """With `booked_only`, just those that take bandwidth: the others can be found again."""
        placement, routes = self.placement, []
        for pair, a, b in _pairs(placement):
            route = placement.routes.get(pair)
            if route and a != LOAD_BALANCER and (not booked_only or is_booked(placement.service, pair, a, b)):
                walks = [path.vertices if path.vertices[0] == a else path.vertices[::-1] for path in route]
                source, to = self.ends_of(pair)
                paths = [[self.topology.names[v] for v in walk] for walk in walks]
                routes.append(RouteStatus(source=source, to=to, paths=paths))
        return sorted(routes, key=lambda route: (route.source, route.to))


def is_booked(service: Service, pair: Pair, a: int, b: int) -> bool:
    return service.calls[pair[0]].bandwidth > 0 and a not in (b, LOAD_BALANCER)


def _pairs(placement: Placement) -> Iterator[tuple[Pair, int, int]]:
    for c in range(len(placement.service.calls)):
        yield from placement.pairs(c)


def restore(topology: Topology, router: Router, plan: Plan) -> NumberedPlacement:
    """As much of a stored plan as still exists. Routes that book nothing are found again."""
    service = router.service
    position = {microservice.name: m for m, microservice in enumerate(service.microservices)}
    placement = Placement.empty(service)
    indexes: list[list[int]] = [[] for _ in service.microservices]
    for instance in sorted(plan.instances, key=lambda instance: (instance.role != "primary", instance.index)):
        node = topology.index.get(instance.node)
        if instance.microservice in position and node is not None and node in topology.nodes:
            placement.hosts[position[instance.microservice]].append(node)
            indexes[position[instance.microservice]].append(instance.index)
    for m, each in enumerate(service.microservices):
        if each.standing is not None:
            placement.hosts[m], indexes[m] = list(each.standing), list(range(len(each.standing)))
    numbered = NumberedPlacement(topology, placement, indexes)
    stored = {(route.source, route.to): route.paths for route in plan.routes}
    for pair, a, b in _pairs(placement):
        if is_booked(service, pair, a, b):
            route = _stored_route(topology, stored.get(numbered.ends_of(pair), []), a, b)
        else:
            route = router.route(pair[0], a, b, None)
        if route:
            placement.routes[pair] = route
    if plan.routes_omitted:
        router.fill_in(placement)
    return numbered


def _stored_route(topology: Topology, paths: list[list[str]], a: int, b: int) -> Route:
    try:
        route = tuple(path_through(topology, [topology.index[name] for name in path]) for path in paths)
    except KeyError:
        return ()
    links = [e for path in route for e in path.links]
    sound = len(set(links)) == len(links) and all(p.vertices[:1] + p.vertices[-1:] == (a, b) for p in route)
    return route if sound else ()
