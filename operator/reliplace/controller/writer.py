"""The writes that the leader makes: fenced by the Lease, and put in the caches as soon as it is answered."""

import hashlib
import logging
import queue
import threading
from functools import partial
from http import HTTPStatus

from reliplace.api import names
from reliplace.api.kubernetes import Meta
from reliplace.api.status import ReliableServiceStatus
from reliplace.cluster.records import ServiceRecord
from reliplace.controller.caches import Caches
from reliplace.controller.leader import Leadership
from reliplace.kube.client import RESOURCES, Client, Json
from reliplace.kube.errors import ApiError
from reliplace.kube.times import micro_timestamp, timestamp
from reliplace.reconciliation.changes import Action, Distribute, Event, Evict, Write

_MOST_QUEUED_EVENTS = 5000

log = logging.getLogger(__name__)


class Writer:
    def __init__(self, client: Client, caches: Caches, leadership: Leadership) -> None:
        self._client = client
        self._caches = caches
        self._leadership = leadership
        self._events: queue.Queue[tuple[Json, bool]] = queue.Queue(_MOST_QUEUED_EVENTS)

    def perform(self, action: Action) -> None:
        self._fence()
        if isinstance(action, Write):
            exists = "resourceVersion" in action.body["metadata"]
            self._remember(self._client.replace(action.body) if exists else self._client.create(action.body))
        elif isinstance(action, Distribute):
            self._distribute(action)
        elif isinstance(action, Evict):
            self._client.evict(action.pod.namespace, action.pod.name, action.pod.uid, action.at_once)
            # The next round must see that it is going, or it could evict its last ready sibling too.
            if pod := self._client.get("Pod", action.pod.namespace, action.pod.name):
                self._remember(pod)
            else:
                self._caches["Pod"].forget((action.pod.namespace, action.pod.name))
        else:
            meta = action.meta
            preconditions = {"uid": meta.uid, "resourceVersion": meta.resource_version}
            self._client.delete(action.kind, meta.namespace, meta.name, preconditions=preconditions)
            self._caches[action.kind].forget((meta.namespace, meta.name))

    def _distribute(self, action: Distribute) -> None:
        meta = action.meta
        patch = partial(self._client.patch, "Service", meta.namespace, meta.name, manager=action.manager)
        body = patch(
            {"metadata": {"resourceVersion": meta.resource_version}, "spec": {"trafficDistribution": action.value}}
        )
        if action.gives_back and action.value:  # Or its owner's next server-side apply would conflict with us.
            others = [each for each in body["metadata"]["managedFields"] if each["manager"] != action.manager]
            body = patch(
                {"metadata": {"resourceVersion": body["metadata"]["resourceVersion"], "managedFields": others or [{}]}}
            )
        self._remember(body)

    def set_status(self, record: ServiceRecord, status: ReliableServiceStatus) -> None:
        """Fails with a conflict if the service has changed since the status was worked out."""
        self._fence()
        meta = record.meta
        metadata = {"name": meta.name, "namespace": meta.namespace, "resourceVersion": meta.resource_version}
        body = {"apiVersion": names.API_VERSION, "kind": "ReliableService", "metadata": metadata}
        try:
            self._remember(self._client.replace(body | {"status": status.as_json()}, "status"))
        except ApiError as error:
            if error.status == HTTPStatus.CONFLICT and (newer := self._client.get("ReliableService", *record.key)):
                self._remember(newer)
            raise

    def select(self, service: Meta, index: int) -> None:
        """It takes no room and is conditional on the Service's version, so it needs no leader."""
        change = {
            "metadata": {"resourceVersion": service.resource_version},
            "spec": {"selector": {names.INSTANCE: str(index)}},
        }
        self._remember(self._client.patch("Service", service.namespace, service.name, change))

    def event(self, kind: str, about: Meta, what: Event, once: bool = False) -> None:
        """Log it, and queue an Event. With `once`, not if the same Event already exists."""
        name = "/".join(filter(None, (about.namespace, about.name)))
        log.log(
            logging.WARNING if what.warning else logging.INFO, "%s %s: %s: %s", kind, name, what.reason, what.message
        )
        identity = repr((about.uid, about.name, what, None if once else micro_timestamp()))
        stamp = timestamp()
        event = {
            "apiVersion": "v1",
            "kind": "Event",
            "metadata": {
                "name": f"{about.name[:200].rstrip('.-')}.{hashlib.sha256(identity.encode()).hexdigest()[:16]}",
                "namespace": about.namespace or "default",
            },
            "involvedObject": {
                "apiVersion": RESOURCES[kind].api_version,
                "kind": kind,
                "namespace": about.namespace,
                "name": about.name,
                "uid": about.uid,
            },
            "type": "Warning" if what.warning else "Normal",
            "reason": what.reason,
            "message": what.message[:1000],
            "source": {"component": "reliplace"},
            "firstTimestamp": stamp,
            "lastTimestamp": stamp,
            "count": 1,
        }
        if not self._events.full():
            self._events.put((event, once))

    def post_events(self, stop: threading.Event) -> None:
        """Events are a courtesy: they have a thread of their own, and one that fails is dropped."""
        while not stop.is_set():
            try:
                event, once = self._events.get(timeout=0.2)
                if not (once and self._client.get("Event", event["metadata"]["namespace"], event["metadata"]["name"])):
                    self._client.create(event)
            except queue.Empty:
                pass
            except ApiError as error:
                log.debug("Dropped an Event: %s", error)

    def _fence(self) -> None:
        if not self._leadership.leading:
            raise ApiError(HTTPStatus.CONFLICT, "this replica does not lead")

    def _remember(self, body: Json) -> None:
        self._caches[body["kind"]].put(body)
