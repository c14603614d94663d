"""Findings about where requests go, and for how long they go to the dead."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from reliplace.api import names
from reliplace.cluster import distribution
from reliplace.model.requests import MOST_LOAD
from reliplace.model.service import Balancing, Locality
from reliplace.planning.findings.rules import Remedy, Rule
from reliplace.planning.findings.scenario import Scenario
from reliplace.planning.policy import PROBE_DETECTION

_NEAR: tuple[Locality, ...] = ("Zone", "Node")


def overloads(scenario: Scenario) -> Iterator[Remedy]:
    """A Local policy may be there for what the pods do, so it gets no patch."""
    load = scenario.rough.load
    for name, m in scenario.service.spec.position.items():
        main = scenario.service.endpoints[name].main
        if main and load.localities[m] != "Any" and load.busiest[m] > MOST_LOAD + 1e-9:
            undo = partial(_with_locality, m=m, locality="Any")
            if undo(scenario).rough.load.busiest[m] < load.busiest[m]:
                message = (
                    f"locality gives the busiest replica of {name} {load.busiest[m]:.1f} times an even share: "
                    "turn it off, or give it replicas beside each of its callers."
                )
                is_safe = load.localities[m] != "Local" and not distribution.is_held(main)
                patch = {"spec": {"trafficDistribution": None}} if is_safe else None
                yield Remedy(Rule.OVERLOAD, "Service", main.meta, message, undo, patch)


def localities(scenario: Scenario) -> tuple[Scenario, list[Remedy]]:
    """The Services' own field, with the pods where they are: all of them set together, and each alone."""
    service = scenario.service
    open_ones = {
        m: endpoints.main
        for name, m in service.spec.position.items()
        if (endpoints := service.endpoints[name]).main and name in service.workloads and not service.sets_locality
        if not distribution.overruled_by(endpoints.main) and scenario.balancing[m].locality == "Any"
        if len(scenario.hosts[m]) > 1 and service.model.calls_into[m]
    }
    if not open_ones:
        return scenario, []

    def everywhere(locality: Locality) -> Scenario:
        each = [
            Balancing(locality, b.detection, "Any") if m in open_ones else b for m, b in enumerate(scenario.balancing)
        ]
        return replace(scenario, balancing=each)

    zone, node = map(everywhere, _NEAR)
    best, near = (node, "Node") if node.rough.failed_share < zone.rough.failed_share * 0.99 else (zone, "Zone")
    remedies = []
    for m, main in open_ones.items():
        if (locality := best.rough.load.localities[m]) == near:
            where = "on their own node or zone" if near == "Node" else "in their own zone"
            message = f"calls to {main.meta.name} go to any replica: have locality keep them {where}."
            patch = {"spec": {"trafficDistribution": distribution.VALUES[near]}}
            apply = partial(_with_locality, m=m, locality=locality)
            remedies.append(Remedy(Rule.NO_LOCALITY, "Service", main.meta, message, apply, patch))
    return best, remedies


def _with_locality(scenario: Scenario, m: int, locality: Locality) -> Scenario:
    return scenario.with_balancing(m, Balancing(locality, scenario.balancing[m].detection))


def cells(scenario: Scenario, planned: Scenario) -> Remedy:
    """It has no patch, since none gives the gain until the pods have moved."""
    service, topology = scenario.service, scenario.network.topology
    now, then = (sum(hit for v, hit, _ in s.rough.exposures if v in topology.nodes) for s in (scenario, planned))
    advice = "restart its workloads with the operator's webhook on, so that they land in cells"
    if names.INFERRED in service.meta.annotations:
        advice = "adopt it (reliplace init) to have its pods placed in cells, with locality"
    elif service.spec.observe_only:
        advice = "turn observeOnly off and set traffic.locality, to have its pods placed in cells"
    elif service.spec.traffic.locality == "Any":
        advice = "set traffic.locality: Node, and have the operator place its pods in cells"
    message = f"a request touches {now:.1f} nodes where {then:.1f} would do: {advice}."
    return Remedy(Rule.NO_CELLS, "ReliableService", service.meta, message, lambda _: planned, needs_operator=True)


def detection(scenario: Scenario) -> Remedy:
    service = scenario.service

    def probed(scenario: Scenario) -> Scenario:
        times = [
            each if spec.service_ref else replace(each, detection=min(each.detection, PROBE_DETECTION))
            for spec, each in zip(service.spec.by_name.values(), scenario.balancing, strict=True)
        ]
        return replace(scenario, balancing=times)

    message = (
        f"traffic goes on to a dead node for {scenario.rough.detection:g}s: "
        f"the operator's probes (probe.enabled) cut that to {PROBE_DETECTION:g}s for the pods that it manages."
    )
    return Remedy(Rule.SLOW_DETECTION, "ReliableService", service.meta, message, probed, needs_operator=True)
