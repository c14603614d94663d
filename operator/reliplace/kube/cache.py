"""A local copy of one kind of object, kept current by list and watch.

Lists are paged, each object is reduced to a record as it arrives, and a re-list drops what was deleted during
a gap. The cache knows how long ago the API server last confirmed it.
"""

import logging
import math
import threading
import time
from collections.abc import Callable
from http import HTTPStatus
from typing import Generic, TypeVar

from reliplace.kube.client import Client, Json
from reliplace.kube.errors import ApiError

Key = tuple[str, str]
Record = TypeVar("Record")

_WATCH_SECONDS = 30
_LONGEST_PAUSE = 2.0
_REMEMBERED_DELETIONS = 10_000

log = logging.getLogger(__name__)


def key_of(body: Json) -> Key:
    return body["metadata"].get("namespace", ""), body["metadata"]["name"]


class Cache(Generic[Record]):
    """`on_change(old, new)` runs, outside the lock, whenever a record appears, changes or goes."""

    def __init__(
        self,
        client: Client,
        kind: str,
        read: Callable[[Json], Record],
        on_change: Callable[[Record | None, Record | None], None],
        namespace: str = "",
        **selectors: str,
    ) -> None:
        self.kind = kind
        self._client = client
        self._read = read
        self._on_change = on_change
        self._namespace = namespace
        self._selectors = selectors
        self._lock = threading.Lock()
        self._records: dict[Key, Record] = {}
        self._versions: dict[Key, int] = {}
        self._deleted: dict[str, None] = {}
        self._touched: set[Key] | None = None
        self._confirmed = -math.inf
        self.connected_since = math.inf
        """When the present unbroken contact with the API server began. Infinite while there is none."""

    @property
    def age(self) -> float:
        """Seconds since the API server last confirmed the contents. Infinite before the first watch."""
        return time.monotonic() - self._confirmed

    def get(self, key: Key) -> Record | None:
        return self._records.get(key)

    def copy(self) -> dict[Key, Record]:
        with self._lock:
            return dict(self._records)

    def put(self, body: Json, deleted: bool = False) -> None:
        """Take in an event, or the answer to a write so that the next read sees it. Older news is ignored."""
        self._store(key_of(body), body, deleted, from_list=False)

    def forget(self, key: Key) -> None:
        """Drop an object that was just deleted, without waiting for the event."""
        with self._lock:
            self._records.pop(key, None)

    def follow(self, stop: threading.Event) -> None:
        """Keep current until stopped. Lists alone confirm nothing, so a watch that cannot be opened shows in `age`."""
        version, pause = "", 0.1
        while not stop.is_set():
            try:
                version = self._watch(version or self._list(), stop)
                pause = 0.1
            except ApiError as error:
                if error.status != HTTPStatus.GONE and not stop.is_set():
                    if self.connected_since < math.inf or pause == 0.1:
                        missing = "; are the CRDs installed?" if error.status == HTTPStatus.NOT_FOUND else ""
                        log.warning("Cannot follow %s objects: %s%s", self.kind, error, missing)
                    self.connected_since = math.inf
                version = ""
                stop.wait(pause)
                pause = min(pause * 2, _LONGEST_PAUSE)

    def _list(self) -> str:
        with self._lock:
            self._touched = set()
            missing = set(self._versions)
        version = ""
        for page, version in self._client.pages(self.kind, self._namespace, **self._selectors):  # noqa: B007
            for body in page:
                missing.discard(key_of(body))
                self._store(key_of(body), body, deleted=False, from_list=True)
        for key in missing:
            self._store(key, None, deleted=True, from_list=True)
        self._touched = None
        return version

    def _watch(self, version: str, stop: threading.Event) -> str:
        events = self._client.watch(self.kind, self._namespace, version, _WATCH_SECONDS, **self._selectors)
        self._confirmed = time.monotonic()
        self.connected_since = min(self.connected_since, self._confirmed)
        for event in events:
            version = event["object"]["metadata"]["resourceVersion"]
            if event["type"] != "BOOKMARK":
                self.put(event["object"], deleted=event["type"] == "DELETED")
            self._confirmed = time.monotonic()
            if stop.is_set():
                break
        self._confirmed = time.monotonic()
        return version

    def _store(self, key: Key, body: Json | None, deleted: bool, from_list: bool) -> None:
        version = int(body["metadata"]["resourceVersion"]) if body else 0
        if not deleted and version == self._versions.get(key):
            return
        new = None
        if body and not deleted:
            try:
                new = self._read(body)
            except Exception as error:  # One object that we cannot read must not blind us to the others.
                log.warning("Ignoring this version of %s %s: %s", self.kind, "/".join(filter(None, key)), error)
                return
        with self._lock:
            if from_list:  # A list outranks versions, which start again when etcd is restored.
                if key in (self._touched or ()) and (deleted or version < self._versions.get(key, math.inf)):
                    return
            elif version < self._versions.get(key, 0) or (body and body["metadata"]["uid"] in self._deleted):
                return
            elif self._touched is not None:
                self._touched.add(key)
            old = self._records.get(key)
            if deleted:
                self._versions.pop(key, None)
                if body and not self._selectors:  # With selectors, "deleted" may only mean "no longer matches".
                    self._deleted[body["metadata"]["uid"]] = None
                    if len(self._deleted) > _REMEMBERED_DELETIONS:
                        del self._deleted[next(iter(self._deleted))]
            else:
                self._versions[key] = version
            if new is None:
                self._records.pop(key, None)
            else:
                self._records[key] = new
        if old != new:
            self._on_change(old, new)
