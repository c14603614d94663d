"""The mutating webhook. It adds a scheduling gate to new pods of adopted workloads, and refuses nothing."""

import base64
import json
from collections.abc import Callable

from aiohttp import web

from reliplace.api import limits, names
from reliplace.api.errors import InputError, Json, validated
from reliplace.api.kubernetes import Meta, Partial, PodSpec
from reliplace.cluster.pods import workload_of
from reliplace.controller.server import json_body
from reliplace.controller.steering.vacancies import Vacancies

PATH = "/mutate"


class _Request(Partial):
    uid: str
    namespace: str = ""
    operation: str = ""
    object: Json = {}  # noqa: RUF012 - pydantic copies it


def webhook_app(vacancies: Vacancies, gates_will_be_lifted: Callable[[], bool]) -> web.Application:
    async def mutate(http: web.Request) -> web.Response:
        try:
            request = validated(_Request, (await json_body(http)).get("request"), "request")
        except InputError as error:
            raise web.HTTPBadRequest(text=f"not an AdmissionReview: {error}") from None
        response: Json = {"uid": request.uid, "allowed": True}
        if request.operation == "CREATE" and gates_will_be_lifted() and (patch := _gate(vacancies, request)):
            response |= {"patchType": "JSONPatch", "patch": base64.b64encode(json.dumps(patch).encode()).decode()}
        return web.json_response({"apiVersion": "admission.k8s.io/v1", "kind": "AdmissionReview", "response": response})

    app = web.Application(client_max_size=limits.WEBHOOK_BODY_BYTES)
    app.router.add_post(PATH, mutate)
    return app


def _gate(vacancies: Vacancies, request: _Request) -> list[Json]:
    try:
        if not vacancies.steers(request.namespace, workload_of(validated(Meta, request.object.get("metadata")))):
            return []
        spec = validated(PodSpec, request.object.get("spec"))
    except InputError:
        return []
    gates = [gate.name for gate in spec.scheduling_gates]
    if spec.node_name or names.GATE in gates:  # The API server refuses a pod with both a node and a gate.
        return []
    return [{"op": "add", "path": "/spec/schedulingGates", "value": [{"name": name} for name in (*gates, names.GATE)]}]
