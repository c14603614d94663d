"""Traces made from a known call graph, in each format."""

import base64
import random
from collections import Counter
from typing import NamedTuple

SHOP = {"web": {"cart": 0.5, "search": 1}, "cart": {"redis": 1, "prices": 0.3}, "search": {"prices": 0.8}, "prices": {}}
"""A callee that is no key has no spans of its own."""


class Span(NamedTuple):
    trace: str
    id: str
    parent: str | None
    service: str
    kind: str
    peer: str | None = None
    name: str = "GET /things"


def simulate(graph, requests, seed=0, served=None, made=None):
    """Each trace's spans. The counters are told the truth."""
    rng, served, made = (
        random.Random(seed),
        Counter() if served is None else served,
        Counter() if made is None else made,
    )

    def handle(trace, service, parent):
        served[service] += 1
        yield (own := Span(trace, rng.randbytes(8).hex(), parent, service, "server"))
        for callee, share in graph[service].items():
            if rng.random() < share:
                made[service, callee] += 1
                for _ in range(rng.choice([1, 1, 2])):
                    yield (client := Span(trace, rng.randbytes(8).hex(), own.id, service, "client", callee))
                    yield from handle(trace, callee, client.id) if callee in graph else ()

    for _ in range(requests):
        yield list(handle(rng.randbytes(16).hex(), next(iter(graph)), None))


def _tags(span):
    return {"http.method": "GET", "http.status_code": "200"} | ({"net.peer.name": span.peer} if span.peer else {})


def jaeger_trace(spans):
    def tags(values):
        return [{"key": key, "type": "string", "value": value} for key, value in values.items()]

    listed = [
        {
            "traceID": s.trace, "spanID": s.id, "operationName": s.name, "processID": f"p-{s.service}",
            "references": [{"refType": "CHILD_OF", "traceID": s.trace, "spanID": s.parent}] if s.parent else [],
            "startTime": 1700000000000000, "duration": 1200, "tags": tags(_tags(s) | {"span.kind": s.kind}), "logs": [],
        }
        for s in spans
    ]  # fmt: skip
    processes = {
        f"p-{s.service}": {
            "serviceName": s.service,
            "tags": tags({"hostname": f"shop-{s.service}-app-5d9c7b6f4-x7k2p"}),
        }
        for s in spans
    }
    return {"traceID": spans[0].trace, "spans": listed, "processes": processes}


def zipkin_trace(spans, shared=True):
    """With `shared`, a server span has its client's id."""
    by_id = {s.id: s for s in spans}
    same = {s.id: by_id[s.parent] for s in spans if shared and s.kind == "server" and s.parent}

    def converted(s):
        own = same.get(s.id, s)
        parent = same[own.parent].id if own.parent in same else own.parent
        body = {"traceId": s.trace, "id": own.id, "kind": s.kind.upper(), "name": s.name, "timestamp": 1700000000000000}
        body |= {"duration": 1200, "localEndpoint": {"serviceName": s.service}, "tags": {"http.method": "GET"}}
        body |= {"remoteEndpoint": {"serviceName": s.peer}} if s.peer else {}
        return body | ({"parentId": parent} if parent else {}) | ({"shared": True} if s.id in same else {})

    return list(map(converted, spans))


def otlp_request(spans, tempo=False, resource=lambda service: {}):
    def attributes(values):
        return [{"key": key, "value": {"stringValue": value}} for key, value in values.items()]

    def converted(s):
        ids = {"traceId": s.trace, "spanId": s.id, "parentSpanId": s.parent or ""}
        number = ["", "internal", "server", "client", "producer", "consumer"].index(s.kind)
        return {key: base64.b64encode(bytes.fromhex(each)).decode() if tempo else each for key, each in ids.items()} | {
            "name": s.name, "kind": f"SPAN_KIND_{s.kind.upper()}" if tempo else number,
            "attributes": attributes(_tags(s)),
            "startTimeUnixNano": "1700000000000000000", "endTimeUnixNano": "1700000000001200000", "status": {},
        }  # fmt: skip

    groups = [
        {
            "resource": {"attributes": attributes({"service.name": service} | resource(service))},
            "scopeSpans": [{"scope": {}, "spans": [converted(s) for s in spans if s.service == service]}],
        }
        for service in dict.fromkeys(s.service for s in spans)
    ]
    return {"batches" if tempo else "resourceSpans": groups}


def istio(caller, callee, reporter, metric="istio_requests_total", **more):
    labels = {"reporter": reporter, "source_workload": caller, "destination_workload": callee}
    labels |= {"source_workload_namespace": "default", "destination_workload_namespace": "default"} | more
    return series(metric, **labels)


def series(metric, **labels):
    return metric + "{" + ",".join(f'{key}="{value}"' for key, value in labels.items()) + "}"
