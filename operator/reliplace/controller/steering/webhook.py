"""The mutating webhook. It adds a scheduling gate to new pods of adopted workloads, and refuses nothing."""

import base64
import json
from collections.abc import Callable

from aiohttp import web

from reliplace.controller.server import json_body
from reliplace.controller.steering.vacancies import Register
from reliplace.manifests import limits, names
from reliplace.manifests.core import Meta, Partial, PodSpec
from reliplace.manifests.errors import InputError, Json, validated
from reliplace.manifests.pods import workload_of

PATH = "/mutate"


class _Request(Partial):
    uid: str
    namespace: str = ""
    operation: str = ""
    object: Json = {}  # noqa: RUF012 - pydantic copies it


def webhook_app(register: Register, gates_will_be_lifted: Callable[[], bool]) -> web.Application:
    async def mutate(http: web.Request) -> web.Response:
        try:
            request = validated(_Request, (await json_body(http)).get("request"), "request")
        except InputError as error:
            raise web.HTTPBadRequest(text=f"not an AdmissionReview: {error}") from None
        response: Json = {"uid": request.uid, "allowed": True}
        if request.operation == "CREATE" and gates_will_be_lifted() and (patch := _gate(register, request)):
            response |= {"patchType": "JSONPatch", "patch": base64.b64encode(json.dumps(patch).encode()).decode()}
        return web.json_response({"apiVersion": "admission.k8s.io/v1", "kind": "AdmissionReview", "response": response})

    app = web.Application(client_max_size=limits.WEBHOOK_BODY_BYTES)
    app.router.add_post(PATH, mutate)
    return app


def _gate(register: Register, request: _Request) -> list[Json]:
    try:
        if not register.steers(request.namespace, workload_of(validated(Meta, request.object.get("metadata")))):
            return []
        spec = validated(PodSpec, request.object.get("spec"))
    except InputError:
        return []
    gates = [gate.name for gate in spec.scheduling_gates]
    if spec.node_name or names.GATE in gates:  # The API server refuses a pod with both a node and a gate.
        return []
    return [{"op": "add", "path": "/spec/schedulingGates", "value": [{"name": name} for name in (*gates, names.GATE)]}]
