"""The loop that takes a snapshot, reconciles the services that are due, and applies the results.

Each service is planned on a state that has the plans before it, and a plan is stored in status before any object is
made from it. A search that takes long goes on in the background, so that it holds up nobody's repair; its plan is
stored only if it still fits then. This one thread stores them all, so no two services are ever given the same room.
"""

import logging
import threading
import time
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import replace
from datetime import UTC, datetime
from http import HTTPStatus
from typing import NamedTuple

from reliplace.api.conditions import Reason
from reliplace.api.kubernetes import Key
from reliplace.api.status import ReliableServiceStatus
from reliplace.cluster.records import ServiceRecord, owner_uid
from reliplace.cluster.snapshot import SOURCES, Snapshot
from reliplace.controller.dry_runs import DryRuns
from reliplace.controller.input_events import InputEvents
from reliplace.controller.runtime import Runtime
from reliplace.controller.triggers import Triggers
from reliplace.controller.work_queue import Urgency, WorkQueue
from reliplace.kube.errors import ApiError
from reliplace.planning.replanning.improvement import has_cooled, unsettled_nodes
from reliplace.planning.state import ClusterState
from reliplace.reconciliation.changes import Action, Delete
from reliplace.reconciliation.locality import unclaimed
from reliplace.reconciliation.reconcile import Outcome, reconcile, unresolved

_SNAPSHOT_LIFETIME = 1.0
_REST = 0.25
"""Between rounds that only report on pods, so that bursts of events are taken together."""
_PATIENCE = 1.0
_PATIENCE_BEFORE_A_REPAIR = 0.2
_MOST_IN_BACKGROUND = 4
_NOT_REFUSALS = (0, HTTPStatus.TOO_MANY_REQUESTS)
"""No answer, and throttling or a disruption budget: try again later."""

log = logging.getLogger(__name__)


class _Job(NamedTuple):
    """One reconciliation, in a thread of its own."""

    state: ClusterState
    now: datetime
    outlook: object
    outcome: Future[Outcome]


class Reconciler:
    def __init__(self, runtime: Runtime) -> None:
        self._shared = runtime
        self._queue = WorkQueue()
        self._pool = ThreadPoolExecutor(8, "apply")
        self._input_events = InputEvents(runtime.writer)
        self._dry_runs = DryRuns(runtime.client, self._pool)
        self._background: dict[Key, _Job] = {}
        self._write_errors: dict[Key, str] = {}
        self._last_sought: dict[Key, object] = {}
        self._next_sweep = 0.0
        self.last_turn = time.monotonic()
        """When the loop last came round, for the liveness check."""
        Triggers(runtime, self._queue, self._sweep_soon)

    def run(self, stop: threading.Event) -> None:
        while not stop.is_set():
            self.last_turn = time.monotonic()
            if not (self._shared.leadership.leading and self._shared.caches.in_touch()):
                self._next_sweep = 0.0
                self._queue.release(self._background)
                self._background.clear()
                stop.wait(0.1)
                continue
            if sweep := time.monotonic() >= min(self._next_sweep, self._input_events.next_report):
                self._next_sweep = time.monotonic() + self._shared.policy.sweep
                self._queue.add(self._shared.caches["ReliableService"].copy(), Urgency.SWEEP)
            if (due := self._queue.due(timeout=0.0 if sweep else 0.2)) or sweep:
                started = time.monotonic()
                self._round(due, stop)
                rested = min(time.monotonic() + _REST, 2 * time.monotonic() - started)
                while time.monotonic() < rested and not self._someone_waits():
                    stop.wait(0.02)

    def _sweep_soon(self) -> None:
        self._next_sweep = 0.0

    def _someone_waits(self) -> bool:
        return any(urgency == Urgency.SPEC for _, urgency in self._queue.due()[:1])

    def _round(self, due: list[tuple[Key, Urgency]], stop: threading.Event) -> None:
        self._queue.begin(key for key, _ in due)
        snapshot = self._dry_runs.added_to(self._shared.caches.snapshot())
        self._shared.metrics.retain(snapshot.reliable_services)
        graph = self._input_events.report(self._shared.caches.graph_of(snapshot))
        state = ClusterState(snapshot, graph, policy=replace(self._shared.policy, unheard=self._shared.unheard_nodes))
        list(self._pool.map(self._perform, unclaimed(state)))
        expires = time.monotonic() + _SNAPSHOT_LIFETIME
        while due and not stop.is_set():
            key, urgency = due.pop(0)
            if key not in state.keys and key not in state.problems:
                self._write_errors.pop(key, None)
                self._last_sought.pop(key, None)
                self._background.pop(key, None)
                self._queue.succeeded(key)
                self._remove_orphans(snapshot, key)
            elif job := self._job(state, key, urgency, any(each == Urgency.EVENT for _, each in due)):
                if (outcome := self._finish(state, key, job)) is None:
                    break  # A write that went unanswered may have stored a plan that this state lacks.
                state = state.with_plan(key, outcome.plan) if outcome.plan else state
            if time.monotonic() > expires or (due and due[0][1] != Urgency.SPEC and self._someone_waits()):
                break
        self._queue.put_back(due)
        self._shared.metrics.set_cluster(state)

    def _job(self, state: ClusterState, key: Key, urgency: Urgency, repair_waits: bool) -> _Job | None:
        """A finished one, or None while it goes on in the background."""
        if job := self._background.pop(key, None):
            self._queue.add([key], Urgency.EVENT)  # For whatever has happened since its snapshot.
            return job
        started, now = time.monotonic(), datetime.now(UTC).replace(microsecond=0)
        record = state.snapshot.reliable_services[key]
        outlook = self._outlook(state, record, now) if urgency == Urgency.SWEEP else None
        job = _Job(state, now, outlook, Future())

        def work() -> None:
            try:
                improve = outlook is not None and outlook != self._last_sought.get(key)
                outcome = reconcile(state, key, self._shared.policy, now, self._write_errors.get(key, ""), improve)
            except Exception as error:
                job.outcome.set_exception(error)
                return
            if outcome.status.instances != record.status.instances:
                self._shared.metrics.placement_seconds.observe(time.monotonic() - started)
            job.outcome.set_result(outcome)

        threading.Thread(target=work, name=f"plan {'/'.join(key)}", daemon=True).start()
        while not wait([job.outcome], 0.05).done:
            urgent = repair_waits or any(each == Urgency.EVENT and other != key for other, each in self._queue.due())
            late = time.monotonic() - started > (_PATIENCE_BEFORE_A_REPAIR if urgent else _PATIENCE)
            if late and sum(not each.outcome.done() for each in self._background.values()) < _MOST_IN_BACKGROUND:
                self._background[key] = job
                self._queue.hold(key)
                job.outcome.add_done_callback(lambda _: self._queue.release([key]))
                return None
        return job

    def _finish(self, state: ClusterState, key: Key, job: _Job) -> Outcome | None:
        record = job.state.snapshot.reliable_services[key]
        try:
            outcome = job.outcome.result()
            if job.state is not state and not _is_current(job.state, state, key, outcome):
                return None
            if outcome.status.as_json() != record.status.as_json():
                self._set_status(state, record, outcome.status, job.now)
                if outcome.changes.actions:  # To report that they are done: our own deletions raise no event.
                    self._queue.add([key], Urgency.EVENT)
        except Exception as error:
            if not (isinstance(error, ApiError) and error.is_race):
                log.warning("Cannot reconcile %s: %s", "/".join(key), error, exc_info=not isinstance(error, ApiError))
                self._shared.metrics.errors.inc()
            self._queue.failed(key)
            return None
        if outcome.sought_improvement:
            self._last_sought[key] = job.outlook
        if when := outcome.changes.next_look:
            self._queue.add_later(key, (when - datetime.now(UTC)).total_seconds())
        errors = [error for error in self._pool.map(self._perform, outcome.changes.actions) if error]
        self._shared.metrics.set_service(
            record, outcome, [] if errors else [move.cause for move in outcome.changes.moves]
        )
        for event in outcome.changes.events:
            if not errors or event.reason != Reason.MOVING:
                self._shared.writer.event("ReliableService", record.meta, event)
        if refusals := [error for error in errors if error.status not in _NOT_REFUSALS and not error.is_race]:
            self._write_errors[key] = str(refusals[0])
            self._shared.metrics.errors.inc()
        elif self._write_errors.pop(key, None):
            self._queue.add([key], Urgency.EVENT)
        if errors:
            self._queue.failed(key)
        else:
            self._queue.succeeded(key)
        return outcome

    def _set_status(
        self, state: ClusterState, record: ServiceRecord, status: ReliableServiceStatus, now: datetime
    ) -> None:
        """If it is refused, nothing is made from the plan in it, and the old status says why."""
        try:
            self._shared.writer.set_status(record, status)
        except ApiError as error:
            if error.status not in _NOT_REFUSALS and not error.is_race:
                refused = unresolved(
                    state.snapshot, record, Reason.STATUS_REFUSED, f"the API server refuses the status: {error}", now
                )
                for event in refused.changes.events:
                    self._shared.writer.event("ReliableService", record.meta, event, once=True)
                if refused.status != record.status:
                    seen = {
                        "observed_generation": record.status.observed_generation,
                        "workloads": record.status.workloads,
                    }
                    self._shared.writer.set_status(record, refused.status.model_copy(update=seen))
            raise

    def _outlook(self, state: ClusterState, record: ServiceRecord, now: datetime) -> object:
        """While this stays the same, a better plan is unlikely to have appeared. Load is caught up with in time."""
        period = 2 * max(self._shared.policy.cooldown, self._shared.policy.sweep)
        unsettled = unsettled_nodes(state.graph.nodes, self._shared.policy, now)
        own = (record.meta.generation, record.status.last_move_time, has_cooled(record, self._shared.policy, now))
        return self._input_events.builds, unsettled, own, time.monotonic() // period

    def _perform(self, action: Action) -> ApiError | None:
        try:
            self._shared.writer.perform(action)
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
            if orphans and self._shared.client.get("ReliableService", *key) is None:
                list(self._pool.map(self._perform, orphans))
        except ApiError as error:
            log.debug("Leaving the objects of %s to the garbage collector: %s", "/".join(key), error)


def _is_current(then: ClusterState, now: ClusterState, key: Key, outcome: Outcome) -> bool:
    """Whether what was worked out in the background is for the same spec, and takes no room that has gone since."""
    old, new = (each.snapshot.reliable_services[key].meta for each in (then, now))
    if (old.uid, old.generation) != (new.uid, new.generation):
        return False
    return outcome.plan is None or (key in now.keys and now.service(key).has_room_for(outcome.plan))
