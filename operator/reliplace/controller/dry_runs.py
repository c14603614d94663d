"""Asking the API server what it would make of a template that has no pod yet. Nothing is stored."""

import logging
from concurrent.futures import Executor
from dataclasses import replace

from reliplace.api import names
from reliplace.api.kubernetes import Key
from reliplace.cluster.edits import Written
from reliplace.cluster.pods import PodRecord, read_pod
from reliplace.cluster.snapshot import Snapshot
from reliplace.kube.client import Client
from reliplace.kube.errors import ApiError
from reliplace.reconciliation import objects

_ANSWER_WITHIN = 3.0

log = logging.getLogger(__name__)


class DryRuns:
    def __init__(self, client: Client, pool: Executor) -> None:
        self._client = client.within(_ANSWER_WITHIN)
        self._pool = pool
        self._known: dict[tuple[Key, str, str], PodRecord | None] = {}
        self._policies: object = None

    def added_to(self, snapshot: Snapshot) -> Snapshot:
        if (policies := (snapshot.limit_ranges, snapshot.runtime_classes, snapshot.priority_classes)) != self._policies:
            self._policies, self._known = policies, {}
        have_pods = {
            ((pod.namespace, pod.labels.get(names.SERVICE)), pod.labels.get(names.MICROSERVICE), pod.revision)
            for pod in snapshot.pods.values()
            if pod.revision
        }
        wanted = [
            (key, each.name, each.revision)
            for key, record in snapshot.reliable_services.items()
            if record.spec and not record.spec.observe_only
            for each in record.spec.microservices
            if each.template is not None and (key, each.name, each.revision) not in have_pods
        ]
        new = [each for each in wanted if each not in self._known]
        self._known |= zip(new, self._pool.map(lambda each: self._ask(snapshot, *each[:2]), new), strict=True)
        self._known = {each: self._known[each] for each in wanted}
        return replace(snapshot, dry_runs={(key, name): pod for (key, name, _), pod in self._known.items() if pod})

    def _ask(self, snapshot: Snapshot, key: Key, name: str) -> PodRecord | None:
        """None if it is refused, as by a full quota. The Deployment then says why its real pod is."""
        record = snapshot.reliable_services[key]
        assert record.spec
        spec = record.spec.by_name[name]
        pod = objects.deployment(record.meta, name, 0, Written(spec.revision, "", spec.template), {})["spec"][
            "template"
        ]
        metadata = pod["metadata"] | {"namespace": key[0], "name": "", "generateName": f"{name}-"}
        try:
            return read_pod(self._client.create(pod | {"apiVersion": "v1", "kind": "Pod", "metadata": metadata}, True))
        except ApiError as error:
            log.debug("No dry run of %s in %s: %s", name, "/".join(key), error)
            return None
