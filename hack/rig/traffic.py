"""The load balancer: it follows ready endpoints, and sends a bounded number of requests at a steady rate."""

import asyncio
import random
import threading
import time
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from hack.rig.isolation import check_no_route_out
from hack.rig.pods import Calls, call_all
from reliplace.kube.cache import Cache
from reliplace.kube.client import Client

Graph = Mapping[str, Sequence[dict]]
"""Each microservice's calls, as a ReliableService has them. Requests enter at the first."""


class Request(NamedTuple):
    sent: float
    touched: set[str] | None
    """The nodes that took part, or None if it failed."""


def failed_share(requests: Sequence[Request]) -> float:
    return sum(each.touched is None for each in requests) / len(requests)


def touches(requests: Sequence[Request]) -> tuple[float, float]:
    """The mean numbers of nodes and zones. A node's name starts with its zone's."""
    nodes = [each.touched for each in requests if each.touched]
    return sum(map(len, nodes)) / len(nodes), sum(len({name[0] for name in each}) for each in nodes) / len(nodes)


def _ready(body: dict) -> tuple[str, list[str]]:
    addresses = [each["addresses"][0] for each in body.get("endpoints") or () if each["conditions"].get("ready")]
    return body["metadata"]["labels"]["kubernetes.io/service-name"], addresses


class Traffic:
    def __init__(self, client: Client, namespace: str, graph: Graph, stop: threading.Event) -> None:
        check_no_route_out()
        self._graph, self._random = graph, random.Random(0)
        self._addresses = {
            each["metadata"]["name"]: each["spec"]["clusterIP"] for each in client.items("Service", namespace)
        }
        self._slices = Cache(client, "EndpointSlice", _ready, lambda *_: None, namespace)
        threading.Thread(target=self._slices.follow, args=(stop,), daemon=True).start()

    def endpoints(self, name: str) -> list[str]:
        return [each for service, found in self._slices.copy().values() if service == name for each in found]

    def send(
        self, count: int, rate: float, client: str = "fresh", until: threading.Event | None = None
    ) -> list[Request]:
        async def one(i: int) -> Request:
            sent, entry = time.monotonic(), next(iter(self._graph))
            if not (ready := sorted(self.endpoints(entry))):
                return Request(sent, None)
            return Request(sent, await call_all([(ready[i % len(ready)], self._calls([entry]))], client))

        async def every() -> list[Request]:
            started, tasks = time.monotonic(), []
            while len(tasks) < count and not (until and until.is_set()):
                tasks.append(asyncio.create_task(one(len(tasks))))
                await asyncio.sleep(started + len(tasks) / rate - time.monotonic())
            return await asyncio.gather(*tasks)

        return asyncio.run(every())

    def _calls(self, stack: list[str]) -> Calls:
        """An optional call cannot fail a request, so it is not made. One that closes a cycle goes no further."""
        return [
            (self._addresses[call["to"]], [] if call["to"] in stack else self._calls([*stack, call["to"]]))
            for call in self._graph[stack[-1]]
            if not call.get("optional") and self._random.random() < call.get("share", 1)
        ]
