"""Reliability figures for a plan, and for the pods that really run."""

from dataclasses import dataclass

from reliplace.controller.traffic import serving_index
from reliplace.controller.world import Tenant, World
from reliplace.manifests import limits, units
from reliplace.manifests.plans import Labelled
from reliplace.manifests.status import Failure, Figures, Observed, ObservedInstance
from reliplace.model.estimate import estimated_down, microservice_down
from reliplace.model.exact import Assessment, assess
from reliplace.model.network import Network
from reliplace.placement.routing import survey


@dataclass(frozen=True)
class Evaluation:
    labelled: Labelled
    assessment: Assessment
    figures: Figures
    microservices: dict[str, float]
    """The probability that each has a live instance that its callers reach: sigma_m, with every node counted."""

    @property
    def single_points_of_failure(self) -> list[Failure]:
        return [self.labelled.failure(part) for part in self.assessment.single_points_of_failure]

    def meets(self, target: float | None) -> bool:
        return target is None or self.figures.exact >= target


def evaluate(network: Network, labelled: Labelled) -> Evaluation:
    """The placement's load must be on the network."""
    placement = labelled.placement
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
    return Evaluation(labelled, assessment, figures, microservices)


def evaluate_running(world: World, tenant: Tenant) -> Evaluation:
    """Of a lifted tenant's ready pods. Once they are all on their planned nodes, they have the planned routes."""
    layout, indexes = [], []
    for name in tenant.spec.by_name:
        ready = [pod for pod in tenant.pods.get(name, ()) if world.is_ready(pod)]
        ready.sort(key=lambda pod: (pod.instance is None, pod.instance or 0, pod.node))
        layout.append([world.topology.index[pod.node] for pod in ready])
        labels = [pod.instance for pod in ready if pod.instance is not None]
        indexes.append(labels if len(set(labels)) == len(ready) else list(range(len(ready))))
    planned = world.restore(tenant, tenant.plan)
    with world.occupied_by(pod for pods in tenant.pods.values() for pod in pods):
        if [sorted(nodes) for nodes in planned.placement.layout] == [sorted(nodes) for nodes in layout]:
            return evaluate(world.network, planned)
        return evaluate(world.network, Labelled(world.topology, survey(world.router(tenant), layout), indexes))


def observed(world: World, tenant: Tenant, running: Evaluation) -> Observed:
    instances = []
    for name in tenant.spec.by_name:
        serving = serving_index(world.snapshot, tenant.meta, name)
        for pod in tenant.pods.get(name, ()):
            if pod.node and not pod.terminating:
                ready = world.is_ready(pod)
                serves = ready and serving in (None, pod.instance)
                instances.append(
                    ObservedInstance(microservice=name, index=pod.instance, node=pod.node, ready=ready, serving=serves)
                )
    instances.sort(key=lambda each: (each.microservice, each.index or 0, each.node, each.ready))
    return Observed(reliability=running.figures, instances=instances)


def abridged(observed: Observed) -> Observed:
    if len(observed.instances) <= limits.LISTED_IN_STATUS:
        return observed
    worst_first = sorted(observed.instances, key=lambda each: each.ready)
    return observed.model_copy(update={"instances": worst_first[: limits.LISTED_IN_STATUS]})
