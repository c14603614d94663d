import gzip
import json
import random
from collections import Counter

import pytest
import yaml

from reliplace.api import limits
from reliplace.discovery.evidence import json_stream
from reliplace.files import streams
from tests.support.builders import adopting, cli, exposing, running, service, template, workload, zones
from tests.support.telemetry import SHOP, Span, istio, jaeger_trace, otlp_request, series, simulate, zipkin_trace

SERVED, MADE = Counter(), Counter()
TRACES = list(simulate(SHOP, 120, served=SERVED, made=MADE))
SPANS = random.Random(0).sample(flat := [span for trace in TRACES for span in trace], len(flat))
TRUTH = {pair: pytest.approx(count / SERVED[pair[0]], abs=1e-3) for pair, count in MADE.items()}
FORMATS = {
    "jaeger": json.dumps({"data": list(map(jaeger_trace, TRACES)), "errors": None}, indent=1),
    "jaeger, a trace to a line": "\n".join(json.dumps(jaeger_trace(each)) for each in TRACES),
    "zipkin": json.dumps(list(map(zipkin_trace, TRACES))),
    "zipkin, flat": json.dumps([span for each in TRACES for span in zipkin_trace(each, shared=False)]),
    "otlp": json.dumps(otlp_request(SPANS), sort_keys=True),
    "otlp, traces torn over lines": '{"resourceMetrics": [{}]}\n'
    + "\n".join(json.dumps(otlp_request(SPANS[i::7])) for i in range(7)),
    "tempo": json.dumps({"trace": otlp_request(SPANS, tempo=True)}),
}


@pytest.fixture(autouse=True)
def no_cluster(monkeypatch, tmp_path):
    monkeypatch.setenv("KUBECONFIG", str(tmp_path / "none"))
    monkeypatch.delenv("KUBERNETES_SERVICE_HOST", raising=False)


@pytest.fixture
def saved(tmp_path):
    def save(data, name="evidence"):
        data = data if isinstance(data, str | bytes) else json.dumps(data)
        (tmp_path / name).write_bytes(data.encode() if isinstance(data, str) else data)
        return tmp_path / name

    return save


def init(*arguments, manifests=()):
    run = cli("init", *["-f", "-"] * bool(manifests), *arguments, stdin=manifests)
    assert run.status == 0, run.err
    return yaml.safe_load(run.out)["spec"] | {"text": run.out}


def shares(spec):
    return {(m["name"], c["to"]): c.get("share", 1) for m in spec["microservices"] for c in m.get("calls", [])}


def entries(spec):
    return {call["to"]: call.get("share", 1) for call in spec["entry"]["calls"]}


@pytest.mark.parametrize("streamed", [False, True])
@pytest.mark.parametrize("name", FORMATS)
def test_every_format_gives_the_true_calls_and_shares(name, streamed, saved, monkeypatch):
    if streamed:
        monkeypatch.setattr(json_stream, "_SMALL", 257)
        monkeypatch.setattr(streams, "_PIECE", 100)
    spec = init("--traces", saved(gzip.compress(FORMATS[name].encode("utf-16")) if streamed else FORMATS[name]))
    assert (shares(spec), entries(spec)) == (TRUTH, {"web": 1})
    assert [m["name"] for m in spec["microservices"] if "external" in m] == ["redis"]
    assert f"{MADE['web', 'cart']} of 120 requests in traces evidence" in spec["text"]


def test_the_same_spans_in_several_files_count_once(saved):
    spec = init("--traces", *(saved(FORMATS[name], name) for name in ("jaeger", "otlp", "tempo")))
    assert shares(spec) == TRUTH
    assert "of 120 requests" in spec["text"]


def test_both_ends_of_a_message_call_the_broker_and_probes_are_no_requests(saved):
    spans = [
        Span("01", "a1", None, "web", "server"),
        Span("01", "a2", "a1", "web", "producer", "kafka"),
        Span("01", "a3", "a2", "mailer", "consumer"),
        Span("02", "b1", None, "web", "server", name="GET /healthz"),
        Span("02", "b2", "b1", "web", "client", "db"),
        Span("03", "c1", "c2", "web", "client", name="in a loop"),
        Span("03", "c2", "c1", "web", "client", name="in a loop"),
    ]
    spec = init("--traces", saved(otlp_request(spans)))
    assert (shares(spec), entries(spec)) == ({("web", "kafka"): 1, ("mailer", "kafka"): 1}, {"web": 1})


def test_evidence_adds_to_declared_calls_and_lists_what_did_not_match(saved):
    web = workload("shop-web-app")
    web["spec"]["template"]["spec"] = template()["spec"]
    web["spec"]["template"]["spec"]["containers"][0]["env"] = [{"name": "RARE", "value": "ads:80"}]
    manifests = [web, workload("ads"), exposing("ads"), workload("cartservice"), workload("x-search")]
    manifests += [workload("p1"), exposing("prices", "p1")]
    spec = init("--traces", saved(FORMATS["jaeger"]), manifests=manifests)
    named = {"web": "shop-web-app", "cart": "cartservice", "search": "x-search", "prices": "p1"}
    observed = {(named[a], named[b]): share for (a, b), share in TRUTH.items() if b != "redis"}
    assert shares(spec) == observed | {("shop-web-app", "ads"): 1}
    assert "match no workload: redis" in spec["text"]
    assert [gap["name"] for gap in spec["gaps"]] == ["redis"]


def test_kubernetes_attributes_win_and_other_namespaces_do_not_match(saved):
    def resource(name):
        return {"k8s.deployment.name": f"{name}-v2", "k8s.namespace.name": "edge" if name == "web" else "default"}

    manifests = [workload(f"{name}{version}") for name in SHOP for version in ("", "-v2")]
    spec = init("--traces", saved(otlp_request(SPANS, resource=resource)), manifests=manifests)
    assert shares(spec).keys() == {("cart-v2", "prices-v2"), ("search-v2", "prices-v2")}
    assert entries(spec).keys() == {"cart-v2", "search-v2"}


def test_audit_reports_observed_calls_that_the_spec_lacks(saved):
    bodies = [*zones(), *(body for name in SHOP for body in running(name, "a1", "b1"))]
    calls = {"web": ["cart", "search"], "cart": ["prices"]}
    bodies.append(service(*(adopting(workload(name), *calls.get(name, [])) for name in SHOP)))
    traces = saved(FORMATS["otlp"])
    (found,) = json.loads(cli("audit", "-f", "-", "--traces", traces, "-o", "json", stdin=bodies).out)["services"]
    assert [(each["from"], each["to"]) for each in found["missingCalls"]] == [("cart", "redis"), ("search", "prices")]
    assert "search calls prices" in cli("audit", "-f", "-", "--traces", traces, stdin=bodies).out
    assert "Measured: call shares, calls." in cli("audit", "-f", "-", "--traces", traces, stdin=bodies[:-1]).out


def scrape(counts):
    return "# HELP up Something else.\nup 1\n" + "".join(f"{name} {count}\n" for name, count in counts.items())


def test_istio_takes_the_larger_reporter_and_knows_tcp(saved):
    counts = {
        istio("unknown", "web", "destination"): 100,
        istio("web", "cart", "source", response_code=200): 30,
        istio("web", "cart", "source", response_code=503): 10,
        istio("web", "cart", "destination"): 30,
        istio("web", "istio-telemetry", "source"): 500,
        istio("web", "never", "source"): 0,
        istio("web", "unknown", "source", destination_service="pay.example.com"): 5,
        istio("cart", "redis", "source", "istio_tcp_connections_opened_total"): 2,
        istio("prometheus", "cart", "destination"): 0.2,
    }
    spec = init("--metrics", saved(scrape(counts)))
    assert shares(spec) == {
        ("web", "cart"): 0.4, ("web", "pay-example-com"): 0.05, ("cart", "redis"): 1, ("prometheus", "cart"): 1,
    }  # fmt: skip
    assert entries(spec) == {"web": 1}
    assert "optional: true  # GUESS: a scrape" in spec["text"]


def test_linkerd_and_the_service_graph(saved):
    out = {"direction": "outbound", "namespace": "default", "dst_namespace": "default"}
    linkerd = {
        series("request_total", **out, dst_deployment="web"): 10,
        series("request_total", **out, deployment="web", dst_deployment="cart"): 5,
        series("request_total", direction="inbound", deployment="cart", authority="cart:80"): 5,
        series("tcp_open_total", **out, peer="dst", deployment="cart", dst_statefulset="db"): 1,
    }
    assert shares(init("--metrics", saved(scrape(linkerd)))) == {("web", "cart"): 0.5, ("cart", "db"): 1}
    edges = [("user", "web", "virtual_node", 10), ("web", "db", "database", 4), ("web", "mail", "messaging_system", 10)]
    name = "traces_service_graph_request_total"
    spec = init(
        "--metrics", saved(scrape({series(name, client=a, server=b, connection_type=c): n for a, b, c, n in edges}))
    )
    assert (shares(spec), entries(spec)) == ({("web", "db"): 0.4, ("web", "mail"): 1}, {"web": 1})
    assert spec["text"].count("optional: true  #") == 1


def test_names_stay_text(saved):
    names = ["a\n  evil: {x: 1} #", "<b>no</b>", "true", "1e3", "日本", "x" * 400]
    graph = {name: dict.fromkeys(names[i + 1 : i + 2], 1) for i, name in enumerate(names[:-1])}
    path = saved(zipkin_trace(next(simulate(graph, 1))), "line\nbreak: 1")
    assert len(shares(init("--traces", path))) == len(names) - 1
    assert "evil" not in init("--traces", path, manifests=[workload("true")])


@pytest.mark.parametrize(
    ("option", "data", "expected"),
    [
        ("--traces", FORMATS["jaeger"][:5000], "the JSON is cut off"),
        ("--traces", FORMATS["jaeger"].replace('"logs": []', '"logs": oops', 1), "line 31: not valid JSON"),
        ("--traces", gzip.compress(FORMATS["otlp"].encode())[:-100], "gzip data is cut off"),
        ("--traces", gzip.compress(b" " * 2**27), f"{limits.GZIP_RATIO} times its size"),
        ("--traces", "[" * 3_000_000, "levels deep"),
        ("--traces", "[{},]", "line 1: not valid JSON"),
        ("--traces", "", "no spans"),
        ("--traces", '{"kind": "Pod"}', "no spans"),
        ("--traces", '[{"traceId": "1"}]', "lacks 'id'"),
        ("--traces", '[{"traceId": "1", "id": 7}]', "wrong type"),
        ("--traces", '{"data": null, "errors": [{"msg": "trace not found"}]}', "trace not found"),
        ("--metrics", 'up 1\nistio_requests_total{reporter="sou', "line 2: cut off"),
        ("--metrics", "<html>", "line 1: "),
        ("--metrics", "up 1\n", "shows no call"),
    ],
    ids=lambda value: value if len(value) < 30 and isinstance(value, str) else "",
)
def test_bad_input_is_refused_with_its_place_and_cause(option, data, expected, saved):
    run = cli("init", option, path := saved(data))
    assert (run.status, run.out) == (2, "")
    assert run.err.startswith(f"error: {path}: ")
    assert expected in run.err
