"""Reliability figures for a plan, and for the pods that really run."""

from dataclasses import dataclass

from reliplace.api import units
from reliplace.api.status import Failure, Figures, Observed, ObservedInstance
from reliplace.model import Assessment, Network, assess
from reliplace.model.estimate import estimated_down, microservice_down
from reliplace.placement.routing import survey
from reliplace.planning.plans import NumberedPlacement
from reliplace.planning.state import ServiceState


@dataclass(frozen=True)
class Evaluation:
    numbered: NumberedPlacement
    assessment: Assessment
    figures: Figures
    microservices: dict[str, float]
    """The probability that each has a live instance that its callers reach: sigma_m, with every node counted."""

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


def evaluate(network: Network, numbered: NumberedPlacement) -> Evaluation:
    """The placement's load must be on the network."""
    placement = numbered.placement
    service, assessment = placement.service, assess(network, placement)
    figures = Figures(
        exact=1 - assessment.down,
        lower=1 - assessment.upper,
        upper=1 - assessment.lower,
        model=1 - estimated_down(network, placement),
        unreliability=assessment.down,
        downtime_per_year=units.yearly_downtime(assessment.down),
    )
    microservices = {service.name_of(m): 1 - microservice_down(network, placement, m, ()) for m in service.order}
    return Evaluation(numbered, assessment, figures, microservices)


def evaluate_running(service: ServiceState) -> Evaluation:
    """Of the ready pods. Once they are all on their planned nodes, they have the planned routes."""
    topology, layout, indexes = service.graph.topology, [], []
    for name in service.spec.by_name:
        ready = [pod for pod in service.staying(name) if service.is_ready(pod)]
        ready.sort(key=lambda pod: (pod.instance is None, pod.instance or 0, pod.node))
        layout.append([topology.index[pod.node] for pod in ready])
        labels = [pod.instance for pod in ready if pod.instance is not None]
        indexes.append(labels if len(set(labels)) == len(ready) else list(range(len(ready))))
    network, planned = service.network(service.all_pods), service.placement(service.plan)
    if [sorted(nodes) for nodes in planned.placement.layout] == [sorted(nodes) for nodes in layout]:
        return evaluate(network, planned)
    return evaluate(network, NumberedPlacement(topology, survey(service.router(network), layout), indexes))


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
    return Observed(reliability=running.figures, instances=instances)
