"""Spans from Jaeger's, Zipkin's, OTLP's and Tempo's JSON, reduced to a few numbers each.

A trace's spans may lie anywhere in any of the files, so they are all kept until the last is read.
"""

import base64
import re
from array import array
from collections import defaultdict
from collections.abc import Iterator, Mapping
from enum import IntEnum
from functools import lru_cache
from typing import Any

from reliplace.api import limits
from reliplace.api.errors import InputError, Json, quoted
from reliplace.discovery.evidence.json_stream import JsonStream
from reliplace.discovery.evidence.observations import Party


class Kind(IntEnum):
    """With OTLP's numbers."""

    UNKNOWN = 0
    INTERNAL = 1
    SERVER = 2
    CLIENT = 3
    PRODUCER = 4
    CONSUMER = 5


NOBODY = -1
IS_PROBE, IS_DETACHED = 1, 2

_KINDS: dict[object, int] = {
    name: int(kind)
    for kind in Kind
    for name in (int(kind), str(int(kind)), kind.name, kind.name.lower(), f"SPAN_KIND_{kind.name}")
}
_CLIENT = int(Kind.CLIENT)
_WRAPPERS = ("data", "result", "trace", "traces")
_RESOURCES = ("resourceSpans", "batches")
_SCOPES = ("scopeSpans", "instrumentationLibrarySpans")
_PEER_KEYS = (
    "peer.service", "service.peer.name", "server.address", "net.peer.name", "peer.hostname", "db.system.name",
    "db.system", "db.type", "messaging.system", "upstream_cluster", "url.full", "http.url", "rpc.service",
)  # fmt: skip
_WORKLOAD_KEYS = ("k8s.deployment.name", "k8s.statefulset.name", "k8s.daemonset.name")
_PARTY_KEYS = (
    *_WORKLOAD_KEYS,
    "k8s.namespace.name",
    "istio.namespace",
    "k8s.pod.name",
    "hostname",
    "host.name",
    "node_id",
)
_HOST = re.compile(r"(?:\w+://(?:[^/@]*@)?|outbound\|\d*\|[^|]*\|)([^/?#]*).*|(.*)", re.DOTALL)
_NO_NAME = re.compile(r"|localhost|[\d.]+|\[?[\da-f]*:[\da-f:]*\]?|/.*|inbound.*|\w+Cluster")
_PROBE = re.compile(r"/(health[z]?|healthcheck|readyz?|livez?|metrics|actuator/\w+)/?$|grpc\.health\.", re.IGNORECASE)
_POD_SUFFIX = re.compile(r"(-[a-z0-9]{6,10})?-[a-z0-9]{5}$|-\d+$")


class Spans:
    """Columns, with a row for each span. Ids are hashed with their trace's."""

    def __init__(self) -> None:
        self.id, self.parent = array("q"), array("q")
        self.party, self.peer = array("h"), array("h")
        self.kind, self.flags = array("b"), array("b")
        self.parties: dict[Party, int] = {}
        self.aliases: defaultdict[Party, set[str]] = defaultdict(set)
        self._known = lru_cache(maxsize=2**14)(self._new_party)

    def read(self, text: Iterator[str]) -> None:
        stream, before = JsonStream(text, _may_split), len(self.id)
        for piece in stream:
            try:
                self._piece(piece)
            except KeyError as error:
                raise InputError(f"line {stream.line} or before: a span or its process lacks {error}") from None
            except (TypeError, AttributeError, ValueError) as error:
                cause = error if isinstance(error, InputError) else f"a field of a span has the wrong type ({error})"
                raise InputError(f"line {stream.line} or before: {cause}") from None
            if len(self.id) > limits.SPANS:
                raise InputError(f"more than the limit of {limits.SPANS:,} spans")
        if len(self.id) == before:
            raise InputError("it has no spans; expected JSON from Jaeger, Zipkin (v2), OTLP or Tempo")

    def _piece(self, value: Any) -> None:
        if isinstance(value, list):
            for item in value:
                self._piece(item)
        elif not isinstance(value, dict):
            raise InputError(f"expected a trace or a span, not {quoted(value)}")
        elif "traceId" in value and "spans" not in value:
            self._zipkin(value)
        elif "spans" in value:
            self._jaeger(value)
        elif value.get("errors"):
            raise InputError(f"the server answered with errors: {quoted(value['errors'])}")
        else:
            for key in _WRAPPERS:
                self._piece(value.get(key) or [])
            for resource in (each for key in _RESOURCES for each in value.get(key) or ()):
                self._otlp(resource)

    def _zipkin(self, span: Json) -> None:
        if "binaryAnnotations" in span:
            raise InputError("this is Zipkin's v1 format; export from /api/v2/traces")
        kind, tags = _KINDS.get(span.get("kind"), 0), span.get("tags") or {}
        party = self._party((span.get("localEndpoint") or {}).get("serviceName") or "", tags)
        peer = NOBODY
        if kind >= _CLIENT:
            remote = (span.get("remoteEndpoint") or {}).get("serviceName")
            peer = self._peer(tags | {"peer.service": remote} if remote else tags)
        flags = _is_probe(tags.get("http.path") or span.get("name"))
        self._add(span["traceId"], span["id"], span.get("parentId"), party, kind, peer, flags)

    def _jaeger(self, trace: Json) -> None:
        parties: dict[str, int] = {}
        for span in trace["spans"] or ():
            tags, key = {tag["key"]: tag.get("value") for tag in span.get("tags") or ()}, span.get("processID")
            if own := span.get("process"):
                party = self._process(own, tags)
            elif (party := parties.get(key, NOBODY)) == NOBODY:
                party = parties[key] = self._process(trace["processes"][key], tags)
            kind, flags = _KINDS.get(tags.get("span.kind"), 0), _is_probe(span.get("operationName"))
            parent, references = span.get("parentSpanID"), span.get("references") or ()
            for reference in references:
                if reference.get("refType") != "FOLLOWS_FROM":
                    parent = reference["spanID"]
                    break
            else:
                if references:
                    parent, flags = references[0]["spanID"], flags | IS_DETACHED
            peer = self._peer(tags) if kind >= _CLIENT else NOBODY
            self._add(span.get("traceID") or trace["traceID"], span["spanID"], parent, party, kind, peer, flags)

    def _process(self, process: Json, tags: Json) -> int:
        return self._party(process["serviceName"], tags | {t["key"]: t.get("value") for t in process.get("tags") or ()})

    def _otlp(self, resource: Json) -> None:
        about, party = _attributes(resource.get("resource") or {}), None
        for span in (s for key in _SCOPES for scope in resource.get(key) or () for s in scope.get("spans") or ()):
            if party is None:
                party = self._party(about.get("service.name", ""), _attributes(span) | about)
            kind, ids = _KINDS.get(span.get("kind"), 0), (span["traceId"], span["spanId"], span.get("parentSpanId"))
            if ids[1].endswith("="):
                ids = (_hex(ids[0]), _hex(ids[1]), _hex(ids[2] or ""))
            peer = self._peer(_attributes(span)) if kind >= _CLIENT else NOBODY
            self._add(ids[0], ids[1], ids[2], party, kind, peer, _is_probe(span.get("name")))

    def _add(self, trace: str, own: str, parent: str | None, party: int, kind: int, peer: int, flags: int) -> None:
        trace = trace[-16:].lower()  # Some hops keep only the lower half.
        self.id.append(hash((trace, own.lower())))
        self.parent.append(hash((trace, parent.lower())) if parent and parent.strip("0") else 0)
        self.party.append(party)
        self.kind.append(kind)
        self.peer.append(peer)
        self.flags.append(flags)

    def _party(self, name: str, about: Mapping[str, Any]) -> int:
        return self._known(name, *map(about.get, _PARTY_KEYS))

    def _new_party(self, name: str, *values: object) -> int:
        """Istio writes APP.NAMESPACE, and its node_id has the pod."""
        about: Json = {key: value for key, value in zip(_PARTY_KEYS, values, strict=True) if value is not None}
        namespace = about.get("k8s.namespace.name") or about.get("istio.namespace") or ""
        workload = next(filter(None, map(about.get, _WORKLOAD_KEYS)), "")
        if not (workload or name):
            return NOBODY
        own = name.removesuffix(f".{namespace}") if "istio.namespace" in about else name
        party = Party((workload or own).strip(), namespace.strip())
        pod = about.get("k8s.pod.name") or about.get("hostname") or about.get("host.name")
        pod = pod or "".join(str(about.get("node_id", "")).split("~")[2:3]).removesuffix(f".{namespace}")
        if len(aliases := self.aliases[party]) < limits.MICROSERVICES:
            aliases.update(filter(None, (_workload_of(pod), name)))
        return self._number(party)

    def _peer(self, tags: Mapping[str, Any]) -> int:
        for key in _PEER_KEYS:
            if key in tags and (party := _named_by(key, tags[key])):
                return self._number(party)
        return NOBODY

    def _number(self, party: Party) -> int:
        if (number := self.parties.setdefault(party, len(self.parties))) >= limits.OBSERVED_NAMES:
            raise InputError(f"more than the limit of {limits.OBSERVED_NAMES:,} names of services")
        return number


def _may_split(key: str, before: Json) -> bool:
    """A Jaeger trace has its processes after its spans, so it stays whole."""
    if key == "spans":
        return "scope" in before or "instrumentationLibrary" in before
    return key in _WRAPPERS or key in _RESOURCES or (key in _SCOPES and "resource" in before)


def _attributes(holder: Json) -> Json:
    return {each["key"]: (each.get("value") or {}).get("stringValue") or "" for each in holder.get("attributes") or ()}


def _hex(encoded: str) -> str:
    return base64.b64decode(encoded).hex()


@lru_cache(maxsize=4096)
def _is_probe(operation: str | None) -> int:
    return IS_PROBE if _PROBE.search(operation or "") else 0


@lru_cache(maxsize=4096)
def _workload_of(pod: object) -> str:
    return _POD_SUFFIX.sub("", str(pod)[:253])


@lru_cache(maxsize=4096)
def _named_by(key: str, value: object) -> Party | None:
    """
    >>> _named_by("http.url", "http://user:word@cart:80/x").name, _named_by("rpc.service", "shop.CartService").name
    ('cart', 'CartService')
    """
    match = _HOST.fullmatch(str(value or "")[:2000])
    host = re.sub(r":\d+$", "", match[match.lastindex or 0].strip()) if match else ""
    if key == "rpc.service":
        host = host.rpartition(".")[2]
    return None if _NO_NAME.fullmatch(host) else Party(host)
