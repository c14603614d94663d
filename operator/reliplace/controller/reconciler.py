"""The loop that takes a snapshot, reconciles the services that are due, and applies the results.

One thread plans, one service after another, each on a world that has the plans before it. A plan is stored in
status before any object is made from it. So no two services are ever given the same room.
"""

import logging
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime
from http import HTTPStatus
from typing import Any

from reliplace.controller.agenda import Agenda, Urgency
from reliplace.controller.changes import Action, Delete
from reliplace.controller.dry_runs import DryRuns
from reliplace.controller.graph import Graph
from reliplace.controller.improvement import has_cooled, unsettled_nodes
from reliplace.controller.leader import Leadership
from reliplace.controller.metrics import Metrics
from reliplace.controller.policy import Policy
from reliplace.controller.reconcile import reconcile, unresolved
from reliplace.controller.steering.vacancies import Register
from reliplace.controller.view import View
from reliplace.controller.world import World
from reliplace.controller.writer import Writer
from reliplace.kube.client import Client
from reliplace.kube.errors import ApiError
from reliplace.manifests import names
from reliplace.manifests.core import Key
from reliplace.manifests.records import ServiceRecord, owner_uid
from reliplace.manifests.snapshot import SOURCES, Snapshot
from reliplace.manifests.status import ReliableServiceStatus

_SNAPSHOT_LIFETIME = 1.0
_REST = 0.25
"""Between rounds that only report on pods, so that bursts of events are taken together."""
_NOT_REFUSALS = (0, HTTPStatus.TOO_MANY_REQUESTS)
"""No answer, and throttling or a disruption budget: try again later."""

log = logging.getLogger(__name__)


class Reconciler:
    def __init__(
        self,
        client: Client,
        register: Register,
        view: View,
        writer: Writer,
        leadership: Leadership,
        metrics: Metrics,
        policy: Policy,
    ) -> None:
        self._client = client
        self._register = register
        self._view = view
        self._writer = writer
        self._leadership = leadership
        self._metrics = metrics
        self._policy = policy
        self._agenda = Agenda()
        self._pool = ThreadPoolExecutor(8, "apply")
        self._graph = Graph(writer)
        self._dry_runs = DryRuns(client, self._pool)
        self._write_errors: dict[Key, str] = {}
        self._last_sought: dict[Key, object] = {}
        self._next_sweep = 0.0
        self.last_turn = time.monotonic()
        """When the loop last came round, for the liveness check."""
        view.listeners.append(self._changed)

    def run(self, stop: threading.Event) -> None:
        while not stop.is_set():
            self.last_turn = time.monotonic()
            if not (self._leadership.leading and self._view.in_touch()):
                self._next_sweep = 0.0
                stop.wait(0.1)
                continue
            if sweep := time.monotonic() >= min(self._next_sweep, self._graph.next_report):
                self._next_sweep = time.monotonic() + self._policy.sweep
                self._agenda.add(self._view.caches["ReliableService"].copy(), Urgency.SWEEP)
            if (due := self._agenda.due(timeout=0.0 if sweep else 0.2)) or sweep:
                started = time.monotonic()
                self._round(due, stop)
                rested = min(time.monotonic() + _REST, 2 * time.monotonic() - started)
                while time.monotonic() < rested and not self._someone_waits():
                    stop.wait(0.02)

    def _changed(self, kind: str, old: Any, new: Any) -> None:
        record = new or old
        if kind == "ReliableService":
            if not (old and new) or (old.meta.uid, old.meta.generation) != (new.meta.uid, new.meta.generation):
                self._agenda.add([record.key], Urgency.SPEC)
            if not new:  # Its room may be what another was waiting for.
                self._next_sweep = 0.0
        elif kind == "Pod":
            if adopter := self._register.adopter(record.namespace, record.workload):
                self._agenda.add([adopter[0]], Urgency.EVENT)
            elif names.SERVICE in record.labels:
                self._agenda.add([(record.namespace, record.labels[names.SERVICE])], Urgency.EVENT)
        elif kind in ("Deployment", "StatefulSet", "Service", "PodDisruptionBudget"):
            adopter = self._register.adopter(record.meta.namespace, (kind, record.meta.name))
            if adopter and not (old and new and old.meta.generation == new.meta.generation):
                self._agenda.add([adopter[0]], Urgency.SPEC)  # New pods may be waiting at the gate.
            if kind == "PodDisruptionBudget" and not owner_uid(record.meta):
                self._add_namespace(record.meta.namespace)
            metas = [each.meta for each in (old, new) if each and owner_uid(each.meta)]
            self._agenda.add([(meta.namespace, meta.controller.name) for meta in metas], Urgency.EVENT)
        else:
            if kind == "Node":
                services = self._view.caches["ReliableService"].copy()
                there = [key for key, s in services.items() if any(i.node == record.name for i in s.status.instances)]
                self._agenda.add(there, Urgency.EVENT)
            self._next_sweep = 0.0

    def _add_namespace(self, namespace: str) -> None:
        self._agenda.add(
            [key for key in self._view.caches["ReliableService"].copy() if key[0] == namespace], Urgency.EVENT
        )

    def _someone_waits(self) -> bool:
        return any(urgency == Urgency.SPEC for _, urgency in self._agenda.due()[:1])

    def _round(self, due: list[tuple[Key, Urgency]], stop: threading.Event) -> None:
        self._agenda.begin(key for key, _ in due)
        snapshot = self._dry_runs.added_to(self._view.snapshot())
        self._metrics.retain(snapshot.reliable_services)
        world = World(snapshot, self._graph.report(self._view.cluster_of(snapshot)))
        expires = time.monotonic() + _SNAPSHOT_LIFETIME
        while due and not stop.is_set():
            key, urgency = due.pop(0)
            if key not in world.tenants and key not in world.problems:
                self._write_errors.pop(key, None)
                self._last_sought.pop(key, None)
                self._agenda.succeeded(key)
                self._remove_orphans(snapshot, key)
            elif not self._reconcile(world, key, urgency):
                break  # The world may now hold a plan that the cluster does not.
            if time.monotonic() > expires or (due and due[0][1] != Urgency.SPEC and self._someone_waits()):
                break
        self._agenda.put_back(due)
        self._metrics.set_cluster(world)

    def _reconcile(self, world: World, key: Key, urgency: Urgency) -> bool:
        record = world.snapshot.reliable_services[key]
        try:
            started, now = time.monotonic(), datetime.now(UTC).replace(microsecond=0)
            outlook = self._outlook(world, record, now) if urgency == Urgency.SWEEP else None
            improve = outlook is not None and outlook != self._last_sought.get(key)
            outcome = reconcile(world, key, self._policy, now, self._write_errors.get(key, ""), improve)
            if outcome.replanned:
                self._metrics.placement_seconds.observe(time.monotonic() - started)
            if outcome.status.as_json() != record.status.as_json():
                self._set_status(world, record, outcome.status, now)
                if outcome.changes.actions:  # To report that they are done: our own deletions raise no event.
                    self._agenda.add([key], Urgency.EVENT)
        except Exception as error:
            if not (isinstance(error, ApiError) and error.is_race):
                log.warning("Cannot reconcile %s: %s", "/".join(key), error, exc_info=not isinstance(error, ApiError))
                self._metrics.errors.inc()
            self._agenda.failed(key)
            return False
        if outcome.sought_improvement:
            self._last_sought[key] = outlook
        if when := outcome.changes.next_look:
            self._agenda.add_later(key, (when - datetime.now(UTC)).total_seconds())
        errors = [error for error in self._pool.map(self._perform, outcome.changes.actions) if error]
        self._metrics.set_service(record, outcome, [] if errors else [move.cause for move in outcome.changes.moves])
        for note in outcome.changes.notes:
            if not errors or note.reason != "Moving":
                self._writer.note("ReliableService", record.meta, note)
        if refusals := [error for error in errors if error.status not in _NOT_REFUSALS and not error.is_race]:
            self._write_errors[key] = str(refusals[0])
            self._metrics.errors.inc()
        elif self._write_errors.pop(key, None):
            self._agenda.add([key], Urgency.EVENT)
        if errors:
            self._agenda.failed(key)
        else:
            self._agenda.succeeded(key)
        return True

    def _set_status(self, world: World, record: ServiceRecord, status: ReliableServiceStatus, now: datetime) -> None:
        """If it is refused, nothing is made from the plan in it, and the old status says why."""
        try:
            self._writer.set_status(record, status)
        except ApiError as error:
            if error.status not in _NOT_REFUSALS and not error.is_race:
                refused = unresolved(world, record, "StatusRefused", f"the API server refuses the status: {error}", now)
                for note in refused.changes.notes:
                    self._writer.note("ReliableService", record.meta, note, once=True)
                if refused.status != record.status:
                    seen = {
                        "observed_generation": record.status.observed_generation,
                        "workloads": record.status.workloads,
                    }
                    self._writer.set_status(record, refused.status.model_copy(update=seen))
            raise

    def _outlook(self, world: World, record: ServiceRecord, now: datetime) -> object:
        """While this stays the same, a better plan is unlikely to have appeared. Load is caught up with in time."""
        period = 2 * max(self._policy.cooldown, self._policy.sweep)
        unsettled = unsettled_nodes(world.cluster, self._policy, now)
        own = (record.meta.generation, record.status.last_move_time, has_cooled(record, self._policy, now))
        return self._graph.builds, unsettled, own, time.monotonic() // period

    def _perform(self, action: Action) -> ApiError | None:
        try:
            self._writer.perform(action)
        except ApiError as error:
            return error
        return None

    def _remove_orphans(self, snapshot: Snapshot, key: Key) -> None:
        """The garbage collector does this too, but not for up to a minute after the CRD is installed."""
        orphans = [
            Delete(kind, record.meta)
            for kind in ("Deployment", "Service", "PodDisruptionBudget")
            for (namespace, _), record in getattr(snapshot, SOURCES[kind].field).items()
            if owner_uid(record.meta) and (namespace, record.meta.controller.name) == key
        ]
        try:
            if orphans and self._client.get("ReliableService", *key) is None:
                list(self._pool.map(self._perform, orphans))
        except ApiError as error:
            log.debug("Leaving the objects of %s to the garbage collector: %s", "/".join(key), error)
