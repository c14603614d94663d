"""kopf watches the custom resources, and hands each event to the caches.

It gets event handlers only. Its other kinds of handler write finalizers and annotations, and a finalizer would
leave objects stuck once the operator is uninstalled. It gives up on errors that it does not expect, so it runs in a
thread of its own and is started again.
"""

import asyncio
import itertools
import logging
import threading
from collections.abc import Iterator
from typing import Any

import kopf

from reliplace.controller.view import CUSTOM_KINDS, View
from reliplace.kube.client import RESOURCES, ApiError, Client
from reliplace.manifests import names

log = logging.getLogger(__name__)


class Watches:
    def __init__(self, client: Client, view: View) -> None:
        self._client = client
        self._view = view

    def run(self, stop: threading.Event) -> None:
        while not stop.is_set():
            if self._crds_are_served():
                try:
                    asyncio.run(self._operate(stop))
                except Exception as error:
                    log.warning("The watch on custom resources ended, and starts again: %s", error)
            stop.wait(0.5)

    def _crds_are_served(self) -> bool:
        """kopf looks for them once, and would never watch one that came later."""
        try:
            return {RESOURCES[kind].plural for kind in CUSTOM_KINDS} <= self._client.served(names.API_VERSION)
        except ApiError:  # The caches report it.
            return False

    async def _operate(self, stop: threading.Event) -> None:
        stopping = asyncio.Event()
        operator = asyncio.create_task(
            kopf.operator(
                registry=self._registry(), settings=_settings(), standalone=True, clusterwide=True, stop_flag=stopping
            )
        )
        while not (operator.done() or stop.is_set()):
            await asyncio.wait([operator], timeout=0.2)
        stopping.set()
        await operator

    def _registry(self) -> kopf.OperatorRegistry:
        registry = kopf.OperatorRegistry()

        @kopf.on.login(registry=registry)
        def login(**_: Any) -> kopf.ConnectionInfo:
            config = self._client.configuration
            scheme, _space, token = self._client.authorization().get("authorization", "").partition(" ")
            return kopf.ConnectionInfo(
                server=config.host,
                ca_path=config.ssl_ca_cert,
                insecure=not config.verify_ssl,
                scheme=scheme or None,
                token=token or None,
                certificate_path=config.cert_file,
                private_key_path=config.key_file,
                proxy_url=config.proxy,
            )

        async def arrived(event: kopf.RawEvent, **_: Any) -> None:
            body = dict(event["object"])
            self._view.caches[str(body["kind"])].put(body, event["type"] == "DELETED")

        for kind in CUSTOM_KINDS:
            kopf.on.event(names.GROUP, names.VERSION, RESOURCES[kind].plural, id=kind, registry=registry)(arrived)
        return registry


class _Forever:
    """kopf gives up when its back-offs run out, and an API server may be away for longer than that."""

    def __iter__(self) -> Iterator[float]:
        return itertools.chain([0.2, 0.5], itertools.repeat(1.0))


def _settings() -> kopf.OperatorSettings:
    settings = kopf.OperatorSettings()
    settings.posting.enabled = False
    settings.scanning.disabled = True
    settings.networking.error_backoffs = _Forever()
    settings.watching.server_timeout = 60
    settings.watching.client_timeout = 70
    settings.watching.connect_timeout = 5
    return settings
