"""Plain JSON requests to an API server, with the official client's credentials and TLS set-up.

Its generated models are not used: turning thousands of pods into them costs seconds and hundreds of megabytes.
"""

import copy
import json
import math
import threading
import time
from collections.abc import Iterator, Mapping
from functools import partial
from http import HTTPStatus
from typing import Any, NamedTuple
from urllib.parse import quote, urlencode

import urllib3

from reliplace.kube.connection import Connection
from reliplace.kube.errors import ApiError

Json = dict[str, Any]

_PAGE = 500
_TIMEOUT = urllib3.Timeout(connect=5, read=30)
_THROTTLED_TRIES = 4
_RENEW_AT_MOST_EVERY = 1.0
_WRITE_OPTIONS = {"fieldManager": "reliplace", "fieldValidation": "Strict"}


class Resource(NamedTuple):
    api_version: str
    plural: str


RESOURCES = {
    "AppGroup": Resource("appgroup.diktyo.x-k8s.io/v1alpha1", "appgroups"),
    "ClusterNetwork": Resource("reliplace.dev/v1alpha1", "clusternetworks"),
    "ConfigMap": Resource("v1", "configmaps"),
    "ControllerRevision": Resource("apps/v1", "controllerrevisions"),
    "DaemonSet": Resource("apps/v1", "daemonsets"),
    "Deployment": Resource("apps/v1", "deployments"),
    "EndpointSlice": Resource("discovery.k8s.io/v1", "endpointslices"),
    "Event": Resource("v1", "events"),
    "GRPCRoute": Resource("gateway.networking.k8s.io/v1", "grpcroutes"),
    "HorizontalPodAutoscaler": Resource("autoscaling/v2", "horizontalpodautoscalers"),
    "HTTPRoute": Resource("gateway.networking.k8s.io/v1", "httproutes"),
    "Ingress": Resource("networking.k8s.io/v1", "ingresses"),
    "Lease": Resource("coordination.k8s.io/v1", "leases"),
    "LimitRange": Resource("v1", "limitranges"),
    "MutatingWebhookConfiguration": Resource("admissionregistration.k8s.io/v1", "mutatingwebhookconfigurations"),
    "Namespace": Resource("v1", "namespaces"),
    "NetworkPolicy": Resource("networking.k8s.io/v1", "networkpolicies"),
    "Node": Resource("v1", "nodes"),
    "PersistentVolume": Resource("v1", "persistentvolumes"),
    "PersistentVolumeClaim": Resource("v1", "persistentvolumeclaims"),
    "Pod": Resource("v1", "pods"),
    "PodDisruptionBudget": Resource("policy/v1", "poddisruptionbudgets"),
    "PriorityClass": Resource("scheduling.k8s.io/v1", "priorityclasses"),
    "ReliableService": Resource("reliplace.dev/v1alpha1", "reliableservices"),
    "ReplicaSet": Resource("apps/v1", "replicasets"),
    "ResourceQuota": Resource("v1", "resourcequotas"),
    "Rollout": Resource("argoproj.io/v1alpha1", "rollouts"),
    "RuntimeClass": Resource("node.k8s.io/v1", "runtimeclasses"),
    "Secret": Resource("v1", "secrets"),
    "Service": Resource("v1", "services"),
    "StatefulSet": Resource("apps/v1", "statefulsets"),
    "StorageClass": Resource("storage.k8s.io/v1", "storageclasses"),
    "TCPRoute": Resource("gateway.networking.k8s.io/v1alpha2", "tcproutes"),
    "TLSRoute": Resource("gateway.networking.k8s.io/v1alpha2", "tlsroutes"),
    "VirtualService": Resource("networking.istio.io/v1beta1", "virtualservices"),
}


class Client:
    """Safe to share between threads."""

    def __init__(self, context: str | None = None, kubeconfig: str | None = None) -> None:
        self._connect = partial(Connection, context, kubeconfig)
        self._current = [self._connect()]
        """In a list, so that copies from `within` share a renewal."""
        self._renewing = threading.Lock()
        self._renewed = -math.inf
        self._timeout = _TIMEOUT
        self._tries = _THROTTLED_TRIES
        self.in_cluster = self._current[0].in_cluster
        self.namespace = self._current[0].namespace

    def within(self, seconds: float) -> "Client":
        """The same client, for requests that are better given up than waited for."""
        hasty = copy.copy(self)
        hasty._timeout, hasty._tries = urllib3.Timeout(total=seconds), 1
        return hasty

    def get(self, kind: str, namespace: str, name: str) -> Json | None:
        try:
            return self._json("GET", _path(kind, namespace, name))
        except ApiError as error:
            if error.status == HTTPStatus.NOT_FOUND:
                return None
            raise

    def pages(self, kind: str, namespace: str = "", **selectors: str) -> Iterator[tuple[list[Json], str]]:
        """A consistent list, a page at a time, with its resource version."""
        query = {"limit": str(_PAGE), **selectors}
        while True:
            page = self._json("GET", _path(kind, namespace), query)
            envelope = {"apiVersion": RESOURCES[kind].api_version, "kind": kind}
            yield [envelope | item for item in page["items"] or []], page["metadata"]["resourceVersion"]
            if not (token := page["metadata"].get("continue")):
                return
            query["continue"] = token

    def items(self, kind: str, namespace: str = "", **selectors: str) -> list[Json]:
        return [item for page, _ in self.pages(kind, namespace, **selectors) for item in page]

    def watch(self, kind: str, namespace: str, version: str, seconds: int, **selectors: str) -> Iterator[Json]:
        """Events after `version`, until the server ends the watch. An expired version raises status 410.

        The watch is open once this returns.
        """
        query = {"watch": "1", "resourceVersion": version, "allowWatchBookmarks": "1", "timeoutSeconds": str(seconds)}
        timeout = urllib3.Timeout(connect=5, read=seconds + 10)
        response = self._send("GET", _path(kind, namespace), query | selectors, timeout=timeout, stream=True)
        return _events(kind, response)

    def create(self, body: Json, dry_run: bool = False) -> Json:
        options = {"dryRun": "All"} if dry_run else _WRITE_OPTIONS
        return self._json("POST", _path(body["kind"], body["metadata"].get("namespace", "")), options, body)

    def replace(self, body: Json, subresource: str = "") -> Json:
        """Fails with a conflict if `body` has a resourceVersion that is no longer current."""
        path = _path(body["kind"], body["metadata"].get("namespace", ""), body["metadata"]["name"], subresource)
        return self._json("PUT", path, _WRITE_OPTIONS, body)

    def patch(
        self,
        kind: str,
        namespace: str,
        name: str,
        change: Json | list[Json],
        subresource: str = "",
        manager: str = "",
        strategic: bool = False,
    ) -> Json:
        """A merge patch or, given a list, a JSON patch."""
        media = f"application/{'json' if isinstance(change, list) else 'strategic-' * strategic + 'merge'}-patch+json"
        options = _WRITE_OPTIONS | ({"fieldManager": manager} if manager else {})
        return self._json("PATCH", _path(kind, namespace, name, subresource), options, change, media=media)

    def delete(self, kind: str, namespace: str, name: str, **options: object) -> None:
        """An object that is already gone is no error."""
        try:
            self._json("DELETE", _path(kind, namespace, name), body={"propagationPolicy": "Background", **options})
        except ApiError as error:
            if error.status != HTTPStatus.NOT_FOUND:
                raise

    def evict(self, namespace: str, name: str, uid: str, at_once: bool = False) -> None:
        """A disruption budget refuses with status 429. That is an answer, so it is not tried again here."""
        options = {"preconditions": {"uid": uid}, **({"gracePeriodSeconds": 0} if at_once else {})}
        body = {"apiVersion": "policy/v1", "kind": "Eviction", "metadata": {"name": name}, "deleteOptions": options}
        self._send("POST", _path("Pod", namespace, name, "eviction"), body=body, tries=1)

    def _json(self, method: str, path: str, query: Json | None = None, body: object = None, **how: Any) -> Json:
        result: Json = json.loads(self._send(method, path, query, body, **how).data)
        return result

    def _send(
        self,
        method: str,
        path: str,
        query: Mapping[str, str] | None = None,
        body: object = None,
        media: str = "application/json",
        timeout: urllib3.Timeout | None = None,
        stream: bool = False,
        tries: int | None = None,
    ) -> urllib3.BaseHTTPResponse:
        tries, renewed = tries or self._tries, False
        while True:
            connection = self._current[0]
            try:
                response = connection.pool.request(
                    method,
                    f"{connection.host}{path}?{urlencode(query or {})}",
                    body=None if body is None else json.dumps(body),
                    headers=connection.headers() | {"Content-Type": media, "User-Agent": "reliplace"},
                    timeout=timeout or self._timeout,
                    retries=False,
                    preload_content=not stream,
                )
                if response.status < HTTPStatus.MULTIPLE_CHOICES:
                    return response
                message = _message(response.data)
            except urllib3.exceptions.HTTPError as error:
                raise ApiError(0, f"cannot reach the API server at {connection.host}: {error}") from None
            pause = response.headers.get("Retry-After", "")
            if (response.status == HTTPStatus.UNAUTHORIZED or connection.is_anonymous) and not renewed:
                renewed = True
                self._renew(connection)
            elif response.status == HTTPStatus.TOO_MANY_REQUESTS and pause.isdigit() and (tries := tries - 1):
                time.sleep(min(int(pause), 2))
            else:
                raise ApiError(response.status, message)

    def _renew(self, refused: Connection) -> None:
        """Once, however many threads were refused together."""
        with self._renewing:
            if self._current[0] is refused and time.monotonic() - self._renewed >= _RENEW_AT_MOST_EVERY:
                self._renewed = time.monotonic()
                self._current[0] = self._connect()


def _events(kind: str, response: urllib3.BaseHTTPResponse) -> Iterator[Json]:
    try:
        pending = b""
        for chunk in response.stream(None):
            *lines, pending = (pending + chunk).split(b"\n")
            for event in map(json.loads, filter(None, lines)):
                if event["type"] == "ERROR":
                    raise ApiError(event["object"].get("code", 0), event["object"].get("message", ""))
                yield event
    except urllib3.exceptions.HTTPError as error:
        raise ApiError(0, f"the watch on {kind} broke: {error}") from None
    finally:
        response.close()


def _message(data: bytes) -> str:
    try:
        return str(json.loads(data)["message"])
    except (ValueError, KeyError, TypeError):
        return data[:200].decode(errors="replace").strip()


def _path(kind: str, namespace: str = "", name: str = "", subresource: str = "") -> str:
    version, plural = RESOURCES[kind]
    parts = [*(("namespaces", namespace) if namespace else ()), plural, name, subresource]
    return "/".join([f"/apis/{version}" if "/" in version else "/api/v1", *(quote(p, safe="") for p in parts if p)])
