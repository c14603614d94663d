"""kube-scheduler's extender protocol over the plan. It only ever narrows the choice to a node that was offered."""

import asyncio
import time
from collections.abc import Collection

from aiohttp import web

from reliplace.api import limits, names
from reliplace.api.errors import InputError, Json
from reliplace.cluster.pods import PodRecord, read_pod
from reliplace.controller.caches import Caches
from reliplace.controller.server import json_body
from reliplace.controller.steering.vacancies import Vacancies

_WAIT_FOR_PLAN = 2.0
"""The scheduler's queue waits with us, so this is short."""
_TOP_SCORE = 10


def extender_app(caches: Caches, vacancies: Vacancies) -> web.Application:
    async def planned_node(pod: PodRecord | None, offered: Collection[str]) -> str | None:
        if pod is None or pod.pinned_to:
            return None
        started = time.monotonic()
        while (found := vacancies.places_for(pod)) and time.monotonic() - started < min(found.patience, _WAIT_FOR_PLAN):
            await asyncio.sleep(0.05)
        service = caches["ReliableService"].get((pod.namespace, pod.labels.get(names.SERVICE, "")))
        label = pod.labels.get(names.MICROSERVICE), pod.instance
        own = [i for i in service.status.instances if (i.microservice, i.index) == label] if service else []
        places = await asyncio.to_thread(vacancies.open_places, pod, found) if found else own
        node = next((place.node for place in places if place.node in offered), None)
        if node and found:
            vacancies.promise(pod, node)
        return node

    async def filter_nodes(request: web.Request) -> web.Response:
        pod, offered, by_name = await _arguments(request)
        node = await planned_node(pod, offered)
        passed = [node] if node else list(offered)
        return web.json_response(
            {
                "Nodes": None if by_name else {"metadata": {}, "items": [offered[name] for name in passed]},
                "NodeNames": passed if by_name else None,
                "FailedNodes": {
                    name: "reliplace plans this pod elsewhere" for name in offered if node and name != node
                },
                "FailedAndUnresolvableNodes": {},
                "Error": "",
            }
        )

    async def prioritize(request: web.Request) -> web.Response:
        pod, offered, _ = await _arguments(request)
        node = await planned_node(pod, offered)
        return web.json_response([{"Host": name, "Score": _TOP_SCORE * (name == node)} for name in offered])

    app = web.Application(client_max_size=limits.EXTENDER_BODY_BYTES)
    app.add_routes([web.post("/filter", filter_nodes), web.post("/prioritize", prioritize)])
    return app


async def _arguments(request: web.Request) -> tuple[PodRecord | None, dict[str, Json | None], bool]:
    """The pod, unless it cannot be read; the offered nodes; and whether they came as names alone."""
    body = {key.lower(): value for key, value in (await json_body(request)).items()}  # As Go reads keys.
    by_name = body.get("nodenames") is not None
    try:
        if by_name:
            offered: dict[str, Json | None] = dict.fromkeys(map(str, body["nodenames"]))
        else:
            offered = {str(node["metadata"]["name"]): node for node in body["nodes"]["items"] or []}
    except (KeyError, TypeError):
        raise web.HTTPBadRequest(text="expected NodeNames, or Nodes with items that have names") from None
    try:
        return read_pod(body.get("pod") or {}), offered, by_name
    except InputError:
        return None, offered, by_name
