"""Leader election on a Lease."""

import logging
import math
import os
import socket
import threading
import time
import uuid

from reliplace.api import names
from reliplace.kube.client import Client, Json
from reliplace.kube.errors import ApiError
from reliplace.kube.times import micro_timestamp

LEASE_NAME = "reliplace"
_DURATION = 15
"""A standby takes over once the Lease has not changed for this many seconds, by its own clock."""
_DEADLINE = 10
"""A leader that has not renewed for this long stops writing, well before anyone may take over."""
_RENEW_EVERY = 2.0
_RETRY_EVERY = 1.0

log = logging.getLogger(__name__)


class Leadership:
    def __init__(self, client: Client, namespace: str, node: str = "") -> None:
        self._node, self._leaders_node = node, ""
        self._client = client.within(_DEADLINE / 2)
        self._namespace = namespace
        self._identity = f"{socket.gethostname()}_{os.getpid()}_{uuid.uuid4().hex[:8]}"
        self._renewed = -math.inf
        self._seen: Json | None = None
        self._seen_at = -math.inf

    @property
    def leading(self) -> bool:
        return time.monotonic() - self._renewed < _DEADLINE

    @property
    def someone_leads(self) -> bool:
        """This replica or another has renewed the Lease just now."""
        return (
            bool(self._seen and self._seen.get("holderIdentity"))
            and time.monotonic() - self._seen_at < 3 * _RENEW_EVERY
        )

    @property
    def node_of_silent_leader(self) -> str:
        """Where the leader runs, if it has missed a renewal. Otherwise empty."""
        return self._leaders_node if time.monotonic() - self._seen_at > _RENEW_EVERY + 1.5 * _RETRY_EVERY else ""

    def campaign(self, stop: threading.Event) -> None:
        was_leading, last_failure = False, None
        while not stop.is_set():
            started = time.monotonic()
            try:
                self._try()
                last_failure = None
            except ApiError as error:
                if error.status != last_failure and (not error.is_race or self._seen is None):
                    log.warning("Cannot use Lease %s/%s: %s", self._namespace, LEASE_NAME, error)
                last_failure = error.status
            if self.leading != was_leading:
                was_leading = not was_leading
                log.info("This replica now leads" if was_leading else "This replica no longer leads")
            pause = _RENEW_EVERY if self.leading and last_failure is None else _RETRY_EVERY
            stop.wait(started + pause - time.monotonic())

    def resign(self) -> None:
        """Hand over at once, rather than after the Lease runs out. Call it when nothing writes any more."""
        self._renewed = -math.inf
        try:
            lease = self._client.get("Lease", self._namespace, LEASE_NAME)
            if lease and lease["spec"].get("holderIdentity") == self._identity:
                self._client.replace(lease | {"spec": lease["spec"] | {"holderIdentity": ""}})
        except ApiError as error:
            log.warning("Could not give up the Lease; it runs out in %d s: %s", _DURATION, error)

    def _try(self) -> None:
        started = time.monotonic()
        lease = self._client.get("Lease", self._namespace, LEASE_NAME)
        spec = lease.get("spec", {}) if lease else {}
        if spec != self._seen:
            self._seen, self._seen_at = spec, time.monotonic()
        holder = spec.get("holderIdentity")
        annotations = lease["metadata"].setdefault("annotations", {}) if lease else {}
        self._leaders_node = annotations.get(names.PINNED_TO, "") if holder != self._identity else ""
        if holder and holder != self._identity:
            self._renewed = -math.inf
            if started - self._seen_at < spec.get("leaseDurationSeconds", _DURATION):
                return
        now = micro_timestamp()
        ours = spec | {"holderIdentity": self._identity, "leaseDurationSeconds": _DURATION, "renewTime": now}
        if holder != self._identity:
            ours |= {"acquireTime": now, "leaseTransitions": spec.get("leaseTransitions", -1) + 1}
        annotations[names.PINNED_TO] = self._node
        if lease:
            self._client.replace(lease | {"spec": ours})
        else:
            metadata = {"name": LEASE_NAME, "namespace": self._namespace, "annotations": annotations}
            self._client.create(
                {"apiVersion": "coordination.k8s.io/v1", "kind": "Lease", "metadata": metadata, "spec": ours}
            )
        self._renewed = started
        self._seen, self._seen_at = ours, started
