"""Reliability and the forecast, for a plan, and for the pods that really run."""

from collections.abc import Sequence
from dataclasses import dataclass

from reliplace.api import limits, units
from reliplace.api.status import (
    ExposureStatus,
    Failure,
    Figures,
    ForecastStatus,
    Input,
    LoadStatus,
    Observed,
    ObservedInstance,
)
from reliplace.model import Assessment, Network, assess
from reliplace.model.bounds.solver import THOROUGH, Effort
from reliplace.model.estimate import estimated_down, microservice_down
from reliplace.model.forecast import Forecast, Forecaster
from reliplace.model.requests import Hosts
from reliplace.model.service import Balancing
from reliplace.placement.routing import survey
from reliplace.planning.inputs.provenance import inputs_of
from reliplace.planning.plans import NumberedPlacement
from reliplace.planning.state import ServiceState


@dataclass(frozen=True)
class Evaluation:
    numbered: NumberedPlacement
    assessment: Assessment
    figures: Figures
    microservices: dict[str, float]
    """The probability that each has a live instance that its callers reach: sigma_m, with every node counted."""
    forecast: Forecast
    hosts: Hosts
    """What the forecast is for: in Standby, the instance that serves is first."""

    @property
    def summary(self) -> ForecastStatus:
        found, nodes = self.forecast, self.numbered.topology.nodes
        return ForecastStatus(
            failed_share=found.failed_share,
            failed_per_year=units.yearly_downtime(found.failed_share),
            detection_seconds=found.detection,
            nodes_touched=round(sum(each.requests_hit for each in found.exposures if each.vertex in nodes), 9),
        )

    @property
    def exposure(self) -> list[ExposureStatus]:
        """Worst first."""
        topology = self.numbered.topology
        found = [
            ExposureStatus(
                kind="node" if v in topology.nodes else "domain",
                name=topology.names[v],
                requests_hit=round(hit, 12),
                seconds_lost=round(seconds, 9),
            )
            for v, hit, seconds in self.forecast.exposures
        ]
        return sorted(found, key=lambda each: (-each.seconds_lost, each.kind, each.name))

    @property
    def load(self) -> list[LoadStatus]:
        """Least even first."""
        model, load = self.numbered.placement.service, self.forecast.load
        found = [
            LoadStatus(microservice=each.name, locality=locality, busiest=round(busiest, 9))
            for each, locality, busiest in zip(model.microservices, load.localities, load.busiest, strict=True)
        ]
        return sorted(found, key=lambda each: -each.busiest)

    @property
    def single_points_of_failure(self) -> list[Failure]:
        return [self.numbered.failure(part) for part in self.assessment.single_points_of_failure]

    @property
    def shortage(self) -> str | None:
        """Which required microservices have too few instances, if any."""
        model, hosts = self.numbered.placement.service, self.numbered.placement.hosts
        required = [(model.microservices[m], len(hosts[m])) for m in model.order if m in model.required]
        absent = ", ".join(each.name for each, count in required if not count)
        parts = [f"no ready pod of {absent}"] * bool(absent)
        parts += [f"{each.name} has no pod that could serve" for each, _ in required if each.standing == ()]
        parts += [
            f"{each.name} has {n} ready and needs {each.min_available}"
            for each, n in required
            if 0 < n < each.min_available
        ]
        return "; ".join(parts) or None

    def meets(self, target: float | None) -> bool:
        return target is None or self.figures.exact >= target


def evaluate(
    network: Network,
    numbered: NumberedPlacement,
    balancing: Sequence[Balancing] = (),
    hosts: Hosts = (),
    effort: Effort = THOROUGH,
) -> Evaluation:
    """The placement's load must be on the network. `balancing` and `hosts` take the place of its own."""
    placement = numbered.placement
    hosts = hosts or list(map(tuple, placement.hosts))
    service, assessment = placement.service, assess(network, placement, effort=effort)
    figures = Figures(
        exact=1 - assessment.down,
        lower=1 - assessment.upper,
        upper=1 - assessment.lower,
        model=1 - estimated_down(network, placement),
        unreliability=assessment.down,
        downtime_per_year=units.yearly_downtime(assessment.down),
    )
    microservices = {service.name_of(m): 1 - microservice_down(network, placement, m, ()) for m in service.order}
    forecast = Forecaster(network, service, balancing).forecast(hosts, assessment.down)
    return Evaluation(numbered, assessment, figures, microservices, forecast, hosts)


def evaluate_running(service: ServiceState, balancing: Sequence[Balancing] = ()) -> Evaluation:
    """Of the ready pods, by default behind their Services as they are. Where planned, they have the planned routes."""
    topology, layout, indexes, hosts = service.graph.topology, [], [], []
    for name in service.spec.by_name:
        ready = [pod for pod in service.staying(name) if service.is_ready(pod)]
        ready.sort(key=lambda pod: (pod.instance is None, pod.instance or 0, pod.node))
        layout.append([topology.index[pod.node] for pod in ready])
        serving = service.serving(name)
        hosts.append(
            tuple(
                topology.index[pod.node] for pod in sorted(ready, key=lambda pod: serving not in (None, pod.instance))
            )
        )
        labels = [pod.instance for pod in ready if pod.instance is not None]
        indexes.append(labels if len(set(labels)) == len(ready) else list(range(len(ready))))
    network, planned = service.network(service.all_pods), service.placement(service.plan)
    if [sorted(nodes) for nodes in planned.placement.layout] != [sorted(nodes) for nodes in layout]:
        planned = NumberedPlacement(topology, survey(service.router(network), layout), indexes)
    return evaluate(network, planned, balancing or real_balancing(service), [*hosts, service.model.entry_nodes])


def real_balancing(service: ServiceState) -> list[Balancing]:
    return [each.as_it_is(own) for each, own in zip(service.endpoints.values(), service.model.balancing, strict=True)]


def inputs(service: ServiceState, evaluation: Evaluation) -> list[Input]:
    names = service.graph.topology.names
    nodes = [service.graph.nodes[names[v]] for v in {v for each in evaluation.hosts[:-1] for v in each}]
    return inputs_of(service.record, service.snapshot.network, nodes)


def observed(service: ServiceState, running: Evaluation) -> Observed:
    instances = [
        ObservedInstance(microservice=name, index=pod.instance, node=pod.node, ready=ready, serving=serves)
        for name in service.spec.by_name
        for pod in service.staying(name)
        if pod.node
        for ready in [service.is_ready(pod)]
        for serves in [ready and service.serving(name) in (None, pod.instance)]
    ]
    instances.sort(key=lambda each: (each.microservice, each.index or 0, each.node, each.ready))
    return Observed(
        reliability=running.figures,
        forecast=running.summary,
        exposure=running.exposure[: limits.WORST_IN_STATUS],
        instances=instances,
    )
