"""The one way in for the operator, the planner and the simulator."""

from collections.abc import Callable
from functools import partial

from reliplace.model import Network, Service
from reliplace.model.placement import Keep, Placement
from reliplace.placement.baselines import daip, grd, grd_b, rrsp
from reliplace.placement.draft import UnplaceableError
from reliplace.placement.refinement.refine import refined, rescued
from reliplace.placement.replicated import place_replicated
from reliplace.placement.srp import srp, srp_s

_SINGLE_PATH = {"DAIP": daip, "RRSP": rrsp, "Grd": grd, "Grd-B": grd_b}
_BY_NAME: dict[str, Callable[[Network, Service, Keep], Placement]] = {"SRP-S": srp_s, "SRP": srp, **_SINGLE_PATH}

ALGORITHMS = tuple(_BY_NAME)


def place(
    network: Network,
    service: Service,
    algorithm: str = "SRP-S",
    *,
    refine: bool = False,
    keep: Keep = (),
    near: Keep = (),
) -> Placement:
    """Place a service and reserve what it needs; `network.release` undoes that.

    With `refine`, the algorithm's result is then improved against the exact reliability, and a
    layout close to `near` is preferred if it is about as good.
    Instances in `keep` stay where they are unless their calls have no route from there.
    Raises UnplaceableError, with the network unchanged, if some microservice has no feasible node.

    >>> from reliplace.model import ENTRY, Call, Microservice, Node, Topology
    >>> network = Network(Topology([Node("old", 4000, reliability=0.999), Node("new", 4000)]))
    >>> placement = place(network, Service("web", [Microservice("nginx", cpu=500)], [Call(ENTRY, 0)]))
    >>> [network.topology.names[node] for node in placement.hosts[0]]
    ['new']
    """
    if algorithm not in _BY_NAME:
        raise ValueError(f"unknown algorithm {algorithm!r}; choose from {', '.join(ALGORITHMS)}")
    if any(each.base_replicas > 1 or each.standing is not None for each in service.microservices) or service.externals:
        return place_replicated(network, service, partial(_first, algorithm, refine), refine, keep, near)
    placement = _first(algorithm, refine, network, service, keep)
    return refined(network, placement, keep, near) if refine else placement


def place_in_cells(network: Network, service: Service, algorithm: str, keep: Keep = ()) -> Placement:
    """What `place` with `refine` starts its search from, at a small part of the cost."""
    return place_replicated(network, service, partial(_first, algorithm, True), True, keep, (), search=False)


def _first(algorithm: str, refine: bool, network: Network, service: Service, keep: Keep) -> Placement:
    try:
        return _BY_NAME[algorithm](network, service, keep)
    except UnplaceableError:
        if not refine or (found := rescued(network, service, keep)) is None:
            raise
        return found


def paths_per_route(algorithm: str, refine: bool) -> int | None:
    """1 for the baselines as published. None leaves it to the topology."""
    return 1 if algorithm in _SINGLE_PATH and not refine else None
