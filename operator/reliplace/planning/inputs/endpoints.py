"""The Services in front of each microservice, and how they and the operator spread its requests."""

from collections.abc import Sequence
from dataclasses import dataclass

from reliplace.api.kubernetes import has_labels
from reliplace.api.service import MicroserviceSpec
from reliplace.cluster import distribution
from reliplace.cluster.pods import PodRecord
from reliplace.cluster.records import PlainRecord, ServiceRecord, WorkloadRecord, owner_uid
from reliplace.cluster.snapshot import Snapshot
from reliplace.model.service import Balancing, Locality


@dataclass(frozen=True)
class Endpoints:
    """Of one microservice."""

    main: PlainRecord | None
    """The Service that its callers are taken to use. None if there is none yet, or none in the input."""
    settable: list[PlainRecord]
    """Those whose trafficDistribution `traffic.locality` may set."""
    obstacle: str | None
    """Why the main one is not among them."""

    def balancing(self, wanted: Locality, detection: float) -> Balancing:
        if wanted == "Any" or self.obstacle:
            return Balancing(distribution.locality_of(self.main) if self.main else "Any", detection)
        return Balancing(
            wanted, detection, distribution.locality_of(self.main, given_back=True) if self.main else "Any"
        )

    def as_it_is(self, planned: Balancing) -> Balancing:
        return Balancing(distribution.locality_of(self.main), planned.detection) if self.main else planned


def endpoints_of(
    snapshot: Snapshot,
    record: ServiceRecord,
    spec: MicroserviceSpec,
    workload: WorkloadRecord | None,
    pods: Sequence[PodRecord],
) -> Endpoints:
    namespace, status = record.meta.namespace, record.status
    if ref := spec.service_ref:
        return Endpoints(snapshot.services.get((ref.namespace or namespace, ref.name)), [], "its pods are not steered")
    if workload:
        labels, own_names = workload.template.metadata.labels, (spec.name, workload.meta.name)
        found = [s for s, selector in snapshot.services_by_namespace.get(namespace, ()) if has_labels(labels, selector)]
        found.sort(key=lambda s: (distribution.is_headless(s), s.meta.name not in own_names))
    else:
        found = list(filter(None, [snapshot.services.get((namespace, spec.name))]))
    once_held = status.held_services if status.observed_generation == record.meta.generation else []

    def obstacle(service: PlainRecord) -> str | None:
        name, own = service.meta.name, {pod.key for pod in pods}
        if not workload and record.meta.uid and owner_uid(service.meta) != record.meta.uid:
            return "it is someone else's"
        if name in once_held and distribution.value_of(service) and not distribution.is_held(service):
            return f"{service.distributor or 'someone'} has changed its trafficDistribution"
        is_set = record.spec and record.spec.traffic.locality != "Any"
        if is_set and workload and any(pod.key not in own for pod in snapshot.pods_behind((namespace, name))):
            return "it selects other pods too"
        return distribution.overruled_by(service)

    obstacles = list(map(obstacle, found))
    settable = [service for service, why in zip(found, obstacles, strict=True) if not why]
    return Endpoints(found[0], settable, obstacles[0]) if found else Endpoints(None, [], None)
