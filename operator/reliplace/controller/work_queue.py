"""Which services need a look, and in what order."""

import threading
import time
from collections.abc import Collection, Iterable
from enum import IntEnum

from reliplace.api.kubernetes import Key

_FIRST_RETRY = 0.1
_LONGEST_RETRY = 30.0


class Urgency(IntEnum):
    SPEC = 0
    """New or edited: somebody is waiting."""
    EVENT = 1
    """Something of its own has changed."""
    SWEEP = 2


class WorkQueue:
    """Each service is on it at most once. One that keeps failing is held back for longer each time."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._waiting: dict[Key, Urgency] = {}
        self._held: set[Key] = set()
        self._later: dict[Key, float] = {}
        self._failures: dict[Key, tuple[int, float]] = {}

    def add(self, keys: Iterable[Key], urgency: Urgency) -> None:
        with self._changed:
            for key in keys:
                self._waiting[key] = min(urgency, self._waiting.get(key, urgency))
                if urgency == Urgency.SPEC:
                    self._failures.pop(key, None)
            self._changed.notify()

    def add_later(self, key: Key, seconds: float) -> None:
        with self._changed:
            self._later[key] = time.monotonic() + seconds

    def hold(self, key: Key) -> None:
        """It is not due, whatever happens, until it is released."""
        with self._changed:
            self._held.add(key)

    def release(self, keys: Collection[Key]) -> None:
        with self._changed:
            self._held.difference_update(keys)
            self.add(keys, Urgency.SPEC)

    def due(self, timeout: float = 0.0) -> list[tuple[Key, Urgency]]:
        """Most urgent first, and then in the order of arrival. Waits up to `timeout` for there to be any."""
        with self._changed:
            self._changed.wait_for(self._due, timeout)
            return self._due()

    def begin(self, keys: Iterable[Key]) -> None:
        """Call before reading the state to work from, so that any later change puts the service back."""
        with self._changed:
            for key in keys:
                self._waiting.pop(key, None)

    def put_back(self, items: Iterable[tuple[Key, Urgency]]) -> None:
        """Services that were begun but not reached keep their turn."""
        with self._changed:
            earlier = {key: min(urgency, self._waiting.pop(key, urgency)) for key, urgency in items}
            self._waiting = earlier | self._waiting

    def succeeded(self, key: Key) -> None:
        with self._changed:
            self._failures.pop(key, None)

    def failed(self, key: Key) -> None:
        with self._changed:
            count = self._failures.get(key, (0, 0.0))[0]
            self._failures[key] = (min(count + 1, 20), time.monotonic() + min(_FIRST_RETRY * 2**count, _LONGEST_RETRY))
            self._waiting.setdefault(key, Urgency.EVENT)

    def _due(self) -> list[tuple[Key, Urgency]]:
        now = time.monotonic()
        for key in [key for key, when in self._later.items() if when <= now]:
            del self._later[key]
            self._waiting[key] = min(Urgency.EVENT, self._waiting.get(key, Urgency.EVENT))
        ready = [item for item in self._waiting.items() if self._failures.get(item[0], (0, now))[1] <= now]
        return sorted((item for item in ready if item[0] not in self._held), key=lambda item: item[1])
