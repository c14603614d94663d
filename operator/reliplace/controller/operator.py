"""The process: its threads, its ports, its probes, and the order in which they stop."""

import asyncio
import logging
import signal
import socket
import sys
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field

from reliplace.controller import server
from reliplace.controller.detection.detector import Detector
from reliplace.controller.detection.failover import Failover
from reliplace.controller.loop import Reconciler
from reliplace.controller.runtime import Runtime
from reliplace.controller.steering.extender import extender_app
from reliplace.controller.steering.gates import Gatekeeper
from reliplace.controller.steering.registration import Registration
from reliplace.controller.steering.webhook import webhook_app
from reliplace.kube.client import Client
from reliplace.planning.policy import Policy

_STUCK_AFTER = 600.0

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Options:
    address: str = "127.0.0.1"
    metrics_port: int = 8080
    webhook_port: int | None = None
    webhook_service: str | None = None
    """The Service in front of the webhook. Without one, the webhook is registered by URL."""
    extender_port: int | None = None
    namespace: str = "default"
    """Where the operator keeps its Lease. It serves every namespace."""
    stale_after: float = 120.0
    """Liveness fails once the API server has not confirmed some cache for this many seconds."""
    policy: Policy = field(default_factory=Policy)
    node: str = ""
    """Where this replica runs, so that another can tell when it has died with its node."""


class Operator:
    def __init__(self, client: Client, options: Options) -> None:
        self._options = options
        self._started = time.monotonic()
        self._stop = threading.Event()
        self._stop_watching = threading.Event()
        """Set last, because the gates that are lifted on the way out must first be seen."""
        self._shared = Runtime(client, options.policy, options.namespace, options.node)
        self._reconciler = Reconciler(self._shared)
        # It runs without the webhook too, for pods that were gated before that was turned off.
        self._gatekeeper = Gatekeeper(self._shared)
        self._registration: Registration | None = None
        if options.webhook_port:
            host = options.address if options.address not in ("", "0.0.0.0", "::") else socket.getfqdn()
            self._registration = Registration(
                client, self._shared.leadership, options.namespace, options.webhook_service, host, options.webhook_port
            )
        self._failover = Failover(self._shared)
        self._detector = Detector(self._shared, self._failover.wake) if options.policy.probes else None
        self._followers: list[threading.Thread] = []
        self._workers: list[threading.Thread] = []

    def run(self) -> None:
        """Until SIGTERM or SIGINT. Raises OSError if a port is taken."""
        sys.setswitchinterval(0.001)  # Or each step of a request would wait 5 ms for a thread that is planning.
        asyncio.run(self._main())

    async def _main(self) -> None:
        options = self._options
        app = server.monitoring_app(self._shared.metrics.registry, self._not_alive, self._not_ready)
        runners = [await server.serve(app, options.address, options.metrics_port)]
        log.info("Serving /metrics, /healthz and /readyz on %s:%d", options.address, options.metrics_port)
        if self._registration and options.webhook_port:
            app = webhook_app(self._shared.vacancies, self._gates_will_be_lifted)
            runners.append(await server.serve(app, options.address, options.webhook_port, self._registration.tls))
        if options.extender_port:
            runners.append(
                await server.serve(
                    extender_app(self._shared.caches, self._shared.vacancies), options.address, options.extender_port
                )
            )
        stopping = asyncio.Event()
        for number in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(number, stopping.set)
        self._followers = self._shared.caches.start(self._stop_watching)
        for work in self._loops():
            self._workers.append(threading.Thread(target=work, args=(self._stop,), name=work.__qualname__, daemon=True))
            self._workers[-1].start()
        await stopping.wait()
        await asyncio.to_thread(self._shut_down)
        for runner in runners:
            await runner.cleanup()

    def _shut_down(self) -> None:
        self._stop.set()
        deadline = time.monotonic() + 10
        for worker in self._workers:
            worker.join(max(0, deadline - time.monotonic()))
        self._stop_watching.set()
        self._shared.leadership.resign()

    def _loops(self) -> list[Callable[[threading.Event], None]]:
        loops = [self._shared.leadership.campaign, self._reconciler.run, self._failover.run, self._gatekeeper.run]
        loops += [self._detector.prober.run, self._detector.run] if self._detector else []
        return [*loops, self._shared.writer.post_events, *([self._registration.run] if self._registration else [])]

    def _gates_will_be_lifted(self) -> bool:
        healthy = not self._stop.is_set() and self._shared.caches.in_touch("Pod") and not self._not_alive()
        return healthy and self._shared.leadership.someone_leads

    def _not_alive(self) -> str | None:
        if dead := [t.name for t in (*self._followers, *self._workers) if t.ident and not t.is_alive()]:
            return f"stopped: {', '.join(dead)}"
        if (age := min(self._shared.caches.age, time.monotonic() - self._started)) > self._options.stale_after:
            return f"the view of the cluster is {age:.0f} s old"
        if time.monotonic() - self._reconciler.last_turn > _STUCK_AFTER:
            return "the reconciler is stuck"
        return None

    def _not_ready(self) -> str | None:
        if self._registration and not self._registration.has_certificate:
            return "the webhook has no certificate yet"
        if unwatched := self._shared.caches.unwatched:
            return f"no watch on: {', '.join(unwatched)}"
        return self._not_alive()
