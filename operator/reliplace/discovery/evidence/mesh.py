"""Calls from the counters of Istio, Linkerd and Tempo's service graph, in a saved scrape or on a Prometheus server."""

import json
import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import NamedTuple

from prometheus_client.parser import text_string_to_metric_families

from reliplace.api.errors import InputError, quoted
from reliplace.discovery.evidence.observations import Calls, Observations, Party
from reliplace.discovery.prometheus import Prometheus, results

Labels = Mapping[str, str]
Series = tuple[str, Labels, float]

_WINDOW = "1d"
_OWNERS = ("deployment", "statefulset", "daemonset")
_SAMPLE = re.compile(r"([a-zA-Z_:][\w:]*)\s*(\{.*\}\s*|\s)[-+.\w]+(\s.*)?")
_MESH_OWN = ("istio-policy", "istio-telemetry", "istiod", "BlackHoleCluster", "PassthroughCluster")


class _Edge(NamedTuple):
    caller: Party | None
    callee: Party
    reports: bool = True
    """The callee is in the mesh."""
    service: str = ""
    is_detached: bool = False


def _party(name: str | None, namespace: str | None) -> Party | None:
    return (
        None if name in (None, "", "unknown") else Party(str(name), "" if namespace == "unknown" else namespace or "")
    )


def _istio(labels: Labels) -> _Edge | None:
    caller = _party(labels.get("source_workload"), labels.get("source_workload_namespace"))
    callee = _party(labels.get("destination_workload"), labels.get("destination_workload_namespace"))
    named = callee or _party(labels.get("destination_service"), "")
    if not named or named.name in _MESH_OWN:
        return None
    return _Edge(caller, named, bool(callee), labels.get("destination_service_name", ""))


def _linkerd(labels: Labels) -> _Edge | None:
    """A proxy does not know its own workload. Prometheus adds it."""
    caller = _party(next(filter(None, map(labels.get, _OWNERS)), None), labels.get("namespace"))
    owner = next(filter(None, (labels.get(f"dst_{kind}") for kind in _OWNERS)), None)
    callee = _party(owner or labels.get("dst_service"), labels.get("dst_namespace"))
    named = callee or _party(labels.get("authority", "").partition(":")[0], "")
    if not named or labels.get("direction") != "outbound" or labels.get("peer") == "src":
        return None
    return _Edge(caller, named, bool(callee), labels.get("dst_service", ""))


def _service_graph(labels: Labels) -> _Edge | None:
    caller, callee = (_party(labels.get(end), labels.get(f"{end}_k8s_namespace_name")) for end in ("client", "server"))
    how = labels.get("connection_type")
    if caller and caller.name == "user":
        caller, how = None, ""
    return callee and _Edge(caller, callee, how not in ("database", "virtual_node"), "", how == "messaging_system")


class _Metric(NamedTuple):
    edge: Callable[[Labels], _Edge | None]
    labels: str
    counts_requests: bool = True


_ISTIO = "reporter,source_workload,source_workload_namespace,destination_workload,destination_workload_namespace,destination_service,destination_service_name"  # noqa: E501
_LINKERD = ",".join(
    ["direction,peer,authority,namespace,dst_namespace,dst_service", *_OWNERS, *(f"dst_{k}" for k in _OWNERS)]
)
_GRAPH = "client,server,connection_type,client_k8s_namespace_name,server_k8s_namespace_name"
METRICS = {
    "istio_requests_total": _Metric(_istio, _ISTIO),
    "istio_tcp_connections_opened_total": _Metric(_istio, _ISTIO, False),
    "istio_tcp_sent_bytes_total": _Metric(_istio, _ISTIO, False),
    "istio_tcp_received_bytes_total": _Metric(_istio, _ISTIO, False),
    "request_total": _Metric(_linkerd, _LINKERD),
    "tcp_open_total": _Metric(_linkerd, _LINKERD, False),
    "traces_service_graph_request_total": _Metric(_service_graph, _GRAPH),
}


def saved(text: str) -> Iterator[Series]:
    """From the text of a scrape, or the JSON of a query."""
    if text.lstrip().startswith("{"):
        try:
            answer = results(json.loads(text))
        except (json.JSONDecodeError, RecursionError) as error:
            raise InputError(f"not valid JSON: {error}") from None
        yield from ((each.labels.get("__name__", ""), each.labels, each.last) for each in answer)
        return
    for number, line in enumerate(map(str.strip, re.split(r"\r\n?|\n", text)), start=1):
        if not line or line.startswith("#"):
            continue
        try:
            if not (match := _SAMPLE.fullmatch(line)):
                raise ValueError
            for family in text_string_to_metric_families(line.partition(" # {")[0]) if match[1] in METRICS else ():
                yield from ((match[1], sample.labels, sample.value) for sample in family.samples)
        except (ValueError, IndexError):
            raise InputError(
                f"line {number}: cut off, or no sample in Prometheus' text format: {quoted(line)}"
            ) from None


def queried(server: Prometheus) -> Iterator[Series]:
    """Every call that a counter knows of. Shares are those of the last day, unless nothing was counted in it."""
    for name, metric in METRICS.items():
        ever = server.query(f"sum by ({metric.labels}) (max_over_time({name}[{_WINDOW}])) > 0")
        lately = ever and server.query(f"sum by ({metric.labels}) (increase({name}[{_WINDOW}])) > 0")
        yield from ((name, each.labels, each.last) for each in lately or ever)
        yield from ((name, each.labels, math.ulp(0)) for each in ever)


def add_calls(series: Iterable[Series], source: str, found: Observations) -> None:
    """Each end of a call may report it, and so may several metrics: the largest count is taken, never the sum."""
    counts: defaultdict[tuple[Party | None, Party], defaultdict[object, float]] = defaultdict(
        lambda: defaultdict(float)
    )
    calls = Calls(source)
    for name, labels, value in series:
        if name in METRICS and 0 < value < math.inf and (edge := METRICS[name].edge(labels)):
            counts[edge.caller, edge.callee][name, labels.get("reporter")] += value * METRICS[name].counts_requests
            calls.served.update(dict.fromkeys(filter(None, (edge.caller, edge.callee if edge.reports else None)), 0))
            found.aliases[edge.callee].update(filter(None, [edge.service]))
            if edge.caller and edge.is_detached:
                calls.detached.add((edge.caller, edge.callee))
    if not counts:
        raise InputError(f"it shows no call; expected one of {', '.join(METRICS)}")
    for (caller, callee), reported in counts.items():
        count = round(max(reported.values()))
        if callee in calls.served:
            calls.served[callee] += count
        if caller is None:
            calls.entered[callee] += count
            found.notes.append(f"{source} does not name who calls {callee}, so it is taken for an entry")
        elif caller != callee:
            calls.made[caller, callee] = count
    called = {callee for _, callee in counts}
    for (caller, _), count in calls.made.items():
        if caller not in called:
            calls.entered[caller] = max(calls.entered[caller], count)
    found.sources.append(calls)
