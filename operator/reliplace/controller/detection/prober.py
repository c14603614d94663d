"""Connecting to each node's kubelet port, to see whether anything answers. Nothing is sent, and a refusal will do.

One thread serves every node. Silence is counted in probes that were really sent, so that a paused or busy operator
is late rather than wrong.
"""

import errno
import heapq
import selectors
import socket
import struct
import threading
import time
import zlib
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass

Address = tuple[str, int]

PERIOD = 0.7
_RETRY = 0.2
_TIMEOUT = 0.9
_MISSES = 7
"""So many probes in a row, 1.4 s in all. A node that answers every other second is never silent."""
_MOST_A_SECOND = 2000
_MOST_OPEN = 512
_TICK = 0.025
_ANSWERS = (0, errno.ECONNREFUSED, errno.ECONNRESET)
_RESET_ON_CLOSE = struct.pack("ii", 1, 0)
"""Or each probe would leave a socket and a conntrack entry behind for a minute."""


@dataclass(eq=False)
class Target:
    address: Address
    answered: float | None = None
    """When it last did."""
    misses: int = 0
    """The probes since then that have had their time."""
    _awaited: bool = False
    _due: float = 0.0

    @property
    def is_silent(self) -> bool:
        return self.misses >= _MISSES

    @property
    def is_quiet(self) -> bool:
        """Silent, or on its way there."""
        return self.misses > 1


class Prober:
    def __init__(self) -> None:
        self.targets: Mapping[str, Target] = {}
        self._selector = selectors.DefaultSelector()
        self._open: deque[tuple[float, socket.socket]] = deque()
        self._queue: list[tuple[float, str]] = []

    def watch(self, addresses: Mapping[str, Address]) -> None:
        old = self.targets
        if addresses != {name: each.address for name, each in old.items()}:
            kept = {name: each for name, each in old.items() if addresses.get(name) == each.address}
            self.targets = {name: kept.get(name) or Target(address) for name, address in addresses.items()}

    def run(self, stop: threading.Event) -> None:
        targets: Mapping[str, Target] = {}
        while not stop.wait(_TICK):
            now = time.monotonic()
            if targets is not self.targets:
                targets = self.targets
                for name, each in targets.items():
                    each._due = each._due or now + PERIOD * (zlib.crc32(name.encode()) % 1000) / 1000
                self._queue = sorted((each._due, name) for name, each in targets.items())
            self._collect(now)
            self._send(targets, now)
        for _, probe in self._open:
            probe.close()

    def _collect(self, now: float) -> None:
        for key, _ in self._selector.select(0):
            probe, target = key.data
            self._close(probe, target, probe.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR), now)
        while self._open and (self._open[0][0] < now or self._open[0][1].fileno() < 0):
            if (probe := self._open.popleft()[1]).fileno() >= 0:
                self._selector.unregister(probe)
                probe.close()

    def _close(self, probe: socket.socket, target: Target, error: int, now: float) -> None:
        self._selector.unregister(probe)
        probe.close()
        if error in _ANSWERS:
            target.answered, target.misses, target._awaited = now, 0, False

    def _send(self, targets: Mapping[str, Target], now: float) -> None:
        """Each target comes up `_RETRY` after a probe: to be probed again if there was no answer, or else to rest."""
        period, allowance = max(PERIOD, 1.25 * len(targets) / _MOST_A_SECOND), _MOST_A_SECOND * _TICK
        while self._queue and self._queue[0][0] <= now and allowance > 0 and len(self._selector.get_map()) < _MOST_OPEN:
            name = self._queue[0][1]
            target = targets[name]
            if not target._awaited and target.answered and now < target.answered + period - 2 * _TICK:
                target._due = target.answered + period - 2 * _TICK
            else:
                target.misses += target._awaited
                target._awaited = self._probe(target, now)
                target._due, allowance = now + (period if target.is_silent else _RETRY - _TICK / 2), allowance - 1
            heapq.heapreplace(self._queue, (target._due, name))

    def _probe(self, target: Target, now: float) -> bool:
        """Whether it was sent. Running out of sockets says nothing of the node."""
        try:
            probe = socket.socket(socket.AF_INET6 if ":" in target.address[0] else socket.AF_INET)
        except OSError:
            return False
        probe.setblocking(False)
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _RESET_ON_CLOSE)
        self._selector.register(probe, selectors.EVENT_WRITE, (probe, target))
        if (error := probe.connect_ex(target.address)) == errno.EINPROGRESS:
            self._open.append((now + _TIMEOUT, probe))
            return True
        self._close(probe, target, error, now)
        return error not in _ANSWERS
