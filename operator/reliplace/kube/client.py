"""Plain JSON requests to an API server, with the official client's credentials and TLS set-up.

Its generated models are not used: turning thousands of pods into them costs seconds and hundreds of megabytes.
"""

import json
import os
import time
from collections.abc import Iterator, Mapping
from http import HTTPStatus
from typing import Any, NamedTuple
from urllib.parse import quote, urlencode

import urllib3

Json = dict[str, Any]

_PAGE = 500
_TIMEOUT = urllib3.Timeout(connect=5, read=30)
_THROTTLED_TRIES = 4
_WRITE_OPTIONS = {"fieldManager": "reliplace", "fieldValidation": "Strict"}


class Resource(NamedTuple):
    api_version: str
    plural: str


RESOURCES = {
    "AppGroup": Resource("appgroup.diktyo.x-k8s.io/v1alpha1", "appgroups"),
    "ClusterNetwork": Resource("reliplace.dev/v1alpha1", "clusternetworks"),
    "ConfigMap": Resource("v1", "configmaps"),
    "DaemonSet": Resource("apps/v1", "daemonsets"),
    "Deployment": Resource("apps/v1", "deployments"),
    "Event": Resource("v1", "events"),
    "HTTPRoute": Resource("gateway.networking.k8s.io/v1", "httproutes"),
    "Ingress": Resource("networking.k8s.io/v1", "ingresses"),
    "Lease": Resource("coordination.k8s.io/v1", "leases"),
    "MutatingWebhookConfiguration": Resource("admissionregistration.k8s.io/v1", "mutatingwebhookconfigurations"),
    "NetworkPolicy": Resource("networking.k8s.io/v1", "networkpolicies"),
    "Node": Resource("v1", "nodes"),
    "PersistentVolume": Resource("v1", "persistentvolumes"),
    "PersistentVolumeClaim": Resource("v1", "persistentvolumeclaims"),
    "Pod": Resource("v1", "pods"),
    "PodDisruptionBudget": Resource("policy/v1", "poddisruptionbudgets"),
    "ReliableService": Resource("reliplace.dev/v1alpha1", "reliableservices"),
    "Secret": Resource("v1", "secrets"),
    "Service": Resource("v1", "services"),
    "StatefulSet": Resource("apps/v1", "statefulsets"),
}


class ApiError(Exception):
    """A refusal by the API server or, with status 0, a failure to reach it."""

    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status

    @property
    def is_race(self) -> bool:
        """Someone else changed, made or removed the object first."""
        return self.status in (HTTPStatus.NOT_FOUND, HTTPStatus.CONFLICT)


class Client:
    """Safe to share between threads."""

    def __init__(self, context: str | None = None) -> None:
        """Uses KUBECONFIG if it is set, else the pod's service account, else ~/.kube/config."""
        from kubernetes import client, config  # Slow to import, and commands on files never need it.

        self.configuration = client.Configuration()
        self.in_cluster = "KUBERNETES_SERVICE_HOST" in os.environ and not (context or os.environ.get("KUBECONFIG"))
        self.namespace = "default"
        try:
            if self.in_cluster:
                config.load_incluster_config(self.configuration)
            else:
                path = os.environ.get("KUBECONFIG")
                config.load_kube_config(path, context, self.configuration)
                contexts, current = config.list_kube_config_contexts(path)
                chosen = next((each for each in contexts if each["name"] == context), current)
                self.namespace = chosen["context"].get("namespace", "default")
        except config.ConfigException as error:
            raise ApiError(0, f"no cluster to talk to; set KUBECONFIG ({error})") from None
        self.configuration.connection_pool_maxsize = 32
        self._pool: urllib3.PoolManager = client.rest.RESTClientObject(self.configuration).pool_manager

    def authorization(self) -> dict[str, str]:
        """Read for each request, because tokens expire and the official client renews them here."""
        return {each["key"]: each["value"] for each in self.configuration.auth_settings().values() if each["value"]}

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
        """Events after `version`, until the server ends the watch. An expired version raises status 410."""
        query = {"watch": "1", "resourceVersion": version, "allowWatchBookmarks": "1", "timeoutSeconds": str(seconds)}
        timeout = urllib3.Timeout(connect=5, read=seconds + 10)
        response = self._send("GET", _path(kind, namespace), query | selectors, timeout=timeout, stream=True)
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

    def create(self, body: Json) -> Json:
        return self._json("POST", _path(body["kind"], body["metadata"].get("namespace", "")), _WRITE_OPTIONS, body)

    def replace(self, body: Json, subresource: str = "") -> Json:
        """Fails with a conflict if `body` has a resourceVersion that is no longer current."""
        path = _path(body["kind"], body["metadata"].get("namespace", ""), body["metadata"]["name"], subresource)
        return self._json("PUT", path, _WRITE_OPTIONS, body)

    def patch(self, kind: str, namespace: str, name: str, change: Json | list[Json], subresource: str = "") -> Json:
        """A merge patch or, given a list, a JSON patch."""
        media = f"application/{'json' if isinstance(change, list) else 'merge'}-patch+json"
        return self._json("PATCH", _path(kind, namespace, name, subresource), _WRITE_OPTIONS, change, media)

    def delete(self, kind: str, namespace: str, name: str, **options: object) -> None:
        """An object that is already gone is no error."""
        try:
            self._json("DELETE", _path(kind, namespace, name), body={"propagationPolicy": "Background", **options})
        except ApiError as error:
            if error.status != HTTPStatus.NOT_FOUND:
                raise

    def served(self, api_version: str) -> set[str]:
        """The plural names that discovery lists for a version of an API group."""
        groups = self._json("GET", "/apis")["groups"]
        if not any(version["groupVersion"] == api_version for group in groups for version in group["versions"]):
            return set()
        return {resource["name"] for resource in self._json("GET", f"/apis/{api_version}")["resources"]}

    def evict(self, namespace: str, name: str, uid: str) -> None:
        """A disruption budget refuses with status 429. That is an answer, so it is not tried again here."""
        options = {"preconditions": {"uid": uid}}
        body = {"apiVersion": "policy/v1", "kind": "Eviction", "metadata": {"name": name}, "deleteOptions": options}
        self._send("POST", _path("Pod", namespace, name, "eviction"), body=body, tries=1)

    def _json(
        self,
        method: str,
        path: str,
        query: Mapping[str, str] | None = None,
        body: object = None,
        media: str = "application/json",
    ) -> Json:
        result: Json = json.loads(self._send(method, path, query, body, media).data)
        return result

    def _send(
        self,
        method: str,
        path: str,
        query: Mapping[str, str] | None = None,
        body: object = None,
        media: str = "application/json",
        timeout: urllib3.Timeout = _TIMEOUT,
        stream: bool = False,
        tries: int = _THROTTLED_TRIES,
    ) -> urllib3.BaseHTTPResponse:
        host = self.configuration.host.rstrip("/")
        for attempt in range(1, tries + 1):
            try:
                response = self._pool.request(
                    method,
                    f"{host}{path}?{urlencode(query or {})}",
                    body=None if body is None else json.dumps(body),
                    headers={"Content-Type": media, "User-Agent": "reliplace", **self.authorization()},
                    timeout=timeout,
                    retries=False,
                    preload_content=not stream,
                )
                if response.status < HTTPStatus.MULTIPLE_CHOICES:
                    return response
                message = _message(response.data)
            except urllib3.exceptions.HTTPError as error:
                raise ApiError(0, f"cannot reach the API server at {host}: {error}") from None
            pause = response.headers.get("Retry-After", "")
            if response.status != HTTPStatus.TOO_MANY_REQUESTS or not pause.isdigit() or attempt == tries:
                break
            time.sleep(min(int(pause), 2))
        raise ApiError(response.status, message)


def _message(data: bytes) -> str:
    try:
        return str(json.loads(data)["message"])
    except (ValueError, KeyError, TypeError):
        return data[:200].decode(errors="replace").strip()


def _path(kind: str, namespace: str = "", name: str = "", subresource: str = "") -> str:
    version, plural = RESOURCES[kind]
    parts = [*(("namespaces", namespace) if namespace else ()), plural, name, subresource]
    return "/".join([f"/apis/{version}" if "/" in version else "/api/v1", *(quote(p, safe="") for p in parts if p)])
