import json

import pytest
import yaml

from tests.support.builders import ROOT, cli, example, micro, node, online_boutique_path, pod, service, within, zones


def workload(name, labels=None, kind="Deployment", **container):
    labels = labels or {"app": name}
    template = {"metadata": {"labels": labels}, "spec": {"containers": [{"name": "app", **container}]}}
    return {
        "apiVersion": "apps/v1",
        "kind": kind,
        "metadata": {"name": name},
        "spec": {"selector": {"matchLabels": labels}, "template": template},
    }


def other(kind, name, **fields):
    return {"apiVersion": "v1", "kind": kind, "metadata": {"name": name}, **fields}


def exposed(name, **spec):
    return other("Service", name, spec={"selector": {"app": name}, **spec})


DB = [workload("db", kind="StatefulSet"), exposed("db")]


NAMESPACE = {"name": "NS", "valueFrom": {"fieldRef": {"fieldPath": "metadata.namespace"}}}


def inferred(*bodies):
    run = cli("init", "-f", "-", stdin=bodies)
    assert run.status == 0, run.err
    spec = yaml.safe_load(run.out)["spec"]
    return {(m["name"], call["to"]) for m in spec["microservices"] for call in m.get("calls", [])}, run.out


def env(name, value):
    return {"env": [{"name": name, "value": value}]}


@pytest.mark.parametrize(
    ("container", "expected"),
    [
        (env("X", "db:5432"), "found"),
        (env("X", "postgres://user:secret@db/shop"), "found"),
        (env("X", "jdbc:mysql://db.default.svc.cluster.local/shop"), "found"),
        (env("X", "other:1,db-0.db.default:2379"), "found"),
        ({"args": ["--store=http://db"]}, "found"),
        (env("X", "db-{0..2}.db:2379"), "found"),
        (env("X", "primary.db.default.svc:1"), "found"),
        ({"env": [{"name": "A", "value": "d"}, {"name": "B", "value": "$(A)b"}], "args": ["http://$(B)"]}, "found"),
        ({"env": [NAMESPACE, {"name": "X", "value": "db.$(NS).svc"}]}, "found"),
        (env("X", "db") | {"command": ["sh", "-c", "run http://${X}"]}, "found"),
        ({"env": [{"name": "B", "value": "http://$(A)b"}, {"name": "A", "value": "d"}]}, None),
        ({"env": [{"name": "A", "value": "db"}, {"name": "B", "value": "http://$$(A)"}]}, None),
        (env("DB_HOST", "db"), "guess"),
        ({"command": ["client", "--host", "db"]}, "guess"),
        (env("OTEL_SERVICE_NAME", "db"), None),
        (env("X", "db.example.com:443"), None),
        (env("X", "db.elsewhere.svc:1"), None),
        (env("X", "mydb:1"), None),
        (env("X", "db://db:12@localhost/db"), None),
    ],
)
def test_service_names_in_env_and_arguments(container, expected):
    calls, text = inferred(workload("web", **container), *DB)
    assert calls == ({("web", "db")} if expected else set())
    assert ("GUESS" in text) == (expected == "guess")
    assert "secret" not in text


def test_config_maps_by_key_whole_and_as_files():
    settings = other(
        "ConfigMap", "settings", data={"nginx.conf": "# server old:1;\nupstream x {\n  server db;\n}", "DSN": "db:5432"}
    )
    mounted = workload("mounted")
    mounted["spec"]["template"]["spec"]["volumes"] = [{"name": "v", "configMap": {"name": "settings"}}]
    by_key = workload(
        "keyed", env=[{"name": "A", "valueFrom": {"configMapKeyRef": {"name": "settings", "key": "DSN"}}}]
    )
    whole = workload("whole", envFrom=[{"configMapRef": {"name": name}} for name in ("settings", "absent")])
    calls, text = inferred(mounted, by_key, whole, settings, *DB)
    assert calls == {("mounted", "db"), ("keyed", "db"), ("whole", "db")}
    assert text.count("GUESS") == 2
    assert "ConfigMap absent, which is not in the input" in text


def test_network_policies_app_groups_and_ingresses():
    rule = {
        "podSelector": {"matchLabels": {"app": "db"}},
        "ingress": [{"from": [{"podSelector": {"matchLabels": {"app": "api"}}}, {"podSelector": {}}]}],
    }
    dependency = {"workload": {"kind": "Deployment", "name": "api"}, "minBandwidth": "100Mi", "maxNetworkCost": 30}
    group = other("AppGroup", "a1", spec={"workloads": [{"workload": {"name": "web"}, "dependencies": [dependency]}]})
    ingress = other(
        "Ingress", "www", spec={"rules": [{"http": {"paths": [{"backend": {"service": {"name": "web"}}}]}}]}
    )
    calls, text = inferred(
        workload("web"), exposed("web"), workload("api"), *DB, other("NetworkPolicy", "p", spec=rule), group, ingress
    )
    assert calls == {("web", "api"), ("api", "db")}
    assert 'bandwidth: "100Mi"' in text
    assert yaml.safe_load(text)["spec"]["entry"] == {"calls": [{"to": "web"}]}


def test_several_workloads_behind_one_service_and_awkward_names():
    versions = [workload(name, {"app": "db", "version": name}) for name in ("db.v1", "2", "no")]
    calls, text = inferred(workload("web", **env("X", "db:5432")), *versions, exposed("db"))
    assert calls == {("web", "db")}
    assert "serviceRef: {name: db}  # any pod of Deployment 2, Deployment db.v1, Deployment no will do" in text
    alone = yaml.safe_load(inferred(*versions)[1])["spec"]["microservices"]
    assert [each["name"] for each in alone] == ["app-2", "db-v1", "no"]
    assert "request no CPU or memory" in text


def test_a_service_with_no_known_caller_still_counts_but_a_bare_client_does_not():
    web = [workload("web"), exposed("web", type="NodePort")]
    users = [workload("users", **env("X", "db:5432")), exposed("users")]
    _, text = inferred(*web, *users, *DB, workload("load", **env("X", "users:80")))
    assert yaml.safe_load(text)["spec"]["entry"] == {"calls": [{"to": "web"}, {"to": "users"}]}
    assert "to: users  # GUESS: it has Service users" in text
    assert "no call from the entry to load was found" in text


def test_online_boutique():
    run = cli("init", "-f", online_boutique_path())
    spec = yaml.safe_load(run.out)["spec"]
    calls = {
        m["name"]: {call["to"].removesuffix("service") for call in m.get("calls", [])} for m in spec["microservices"]
    }
    assert {name: to for name, to in calls.items() if to} == {
        "frontend": {"ad", "cart", "checkout", "currency", "productcatalog", "recommendation", "shipping"},
        "checkoutservice": {"cart", "currency", "email", "payment", "productcatalog", "shipping"},
        "recommendationservice": {"productcatalog"},
        "cartservice": {"redis-cart"},
        "loadgenerator": {"frontend"},
    }
    assert [line.split()[2] for line in run.out.splitlines() if "GUESS" in line] == ["loadgenerator"]
    assert "shoppingassistantservice" in run.out


def test_the_adopted_example_is_what_init_prints_and_audit_finds_its_weak_spot():
    assert (
        cli("init", "-f", ROOT / "examples/adopted/app.yaml").out
        == (ROOT / "examples/adopted/service.yaml").read_text()
    )
    (found,) = json.loads(cli("audit", "--example", "adopted", "-o", "json").out)["services"]
    assert {each["name"] for each in found["singlePointsOfFailure"]} == {"node-b2", "zone/eu-1b", "zone/eu-1c"}
    assert (len(found["plan"]["instances"]), found["plan"]["singlePointsOfFailure"]) == (len(found["instances"]), [])
    assert found["gain"] > 100
    assert [cli("audit", "--example", "adopted", "--fail-below", bar).status for bar in (0.999, 0.9999, 99.9)] == [
        0,
        1,
        2,
    ]
    assert "times fewer" in cli("audit", "--example", "adopted", "-o", "wide").out
    assert "<svg" in cli("audit", "--example", "adopted", "-o", "html").out
    assert cli("plan", "--example", "adopted").status == 0


def test_audit_infers_a_service_where_there_is_none():
    run = cli("audit", "-f", "-", "-o", "json", stdin=example("adopted/app.yaml") + example("adopted/dump.yaml"))
    inferred, given = (
        json.loads(each.out)["services"][0] for each in (run, cli("audit", "--example", "adopted", "-o", "json"))
    )
    assert {"name": "calls", "basis": "assumed"} in inferred.pop("inputs")
    assert {"name": "calls", "basis": "declared"} in given.pop("inputs")
    assert all(inferred[key] == given[key] for key in ("instances", "reliability", "forecast", "exposure"))
    assert "no ReliableService" in run.err


def test_audit_of_nodes_and_pods_alone_counts_only_ready_pods_on_ready_nodes():
    def replica(name, on):
        body = pod(name, on, labels={"pod-template-hash": "5d"})
        body["metadata"]["ownerReferences"] = [{"kind": "ReplicaSet", "name": "web-5d", "controller": True}]
        return body

    dead = node("dead")
    dead["status"] = dead["status"] | {"conditions": [{"type": "Ready", "status": "Unknown"}]}
    starting = replica("starting", "b1") | {"status": {"conditions": [{"type": "Ready", "status": "False"}]}}
    bodies = [*zones(), dead, service(micro("web", workloadRef={"name": "web"})), replica("lost", "dead"), starting]
    down = cli("audit", "-f", "-", "-o", "json", stdin=bodies)
    assert (down.status, json.loads(down.out)["services"][0]["reliability"]["exact"]) == (1, 0)
    assert "no ready pod of web" in down.err
    up = json.loads(cli("audit", "-f", "-", "-o", "json", stdin=[*bodies, replica("fine", "a1")]).out)["services"][0]
    assert up["reliability"]["exact"] == pytest.approx(0.9999**3)


def test_an_empty_export_and_an_impossible_name_are_refused():
    assert "no Node and no ReliableService" in cli("audit", "-f", "-").err
    assert "Deployment Web: metadata.name: Kubernetes allows" in cli("init", "-f", "-", stdin=[workload("Web")]).err


def entries(text):
    return [call["to"] for call in yaml.safe_load(text)["spec"]["entry"]["calls"]]


@pytest.mark.parametrize("exposure", [{"type": "LoadBalancer"}, {}])
@pytest.mark.parametrize(
    ("sink", "setting"),
    [
        ("collector", env("OTEL_EXPORTER_OTLP_ENDPOINT", "http://collector:80")),
        ("jaeger-agent", env("AGENT", "jaeger-agent:6831")),
        ("spans", {"args": ["--db=db:5432", "--zipkin-url=http://spans:9411"]}),
    ],
)
def test_telemetry_load_generators_and_scrapes_are_no_dependencies(sink, setting, exposure):
    web = [workload("web", envFrom=[{"configMapRef": {"name": "c"}}], **setting), exposed("web", **exposure)]
    web.append(other("ConfigMap", "c", data={"DB": "db:5432"}))
    others = [workload(sink), workload("users", image="locustio/locust:2", **env("X", "http://web"))]
    others.append(workload("prometheus", args=["web:9090", "db:9187"]))
    others += [exposed(sink), exposed("users"), exposed("prometheus", type="NodePort")]
    _, text = inferred(*web, *DB, *others)
    specs = yaml.safe_load(text)["spec"]["microservices"]
    required = {(m["name"], call["to"]) for m in specs for call in m.get("calls", []) if not call.get("optional")}
    assert (required, entries(text)) == ({("web", "db"), ("users", "web")}, ["web"])
    assert "name: users  # GUESS: a load generator" in text
    assert "optional: true  # GUESS: telemetry" in text


def test_telemetry_alone_is_an_application():
    calls, text = inferred(
        workload("grafana", **env("X", "prometheus:9090")), workload("prometheus"), exposed("prometheus")
    )
    assert calls == {("grafana", "prometheus")}
    assert "GUESS" not in text


def to(host):
    return [{"route": [{"destination": {"host": host}}]}]


BACKENDS = {"rules": [{"backendRefs": [{"name": "db", "namespace": "default"}]}]}


@pytest.mark.parametrize(
    ("kind", "namespace", "spec", "exposes"),
    [
        ("VirtualService", "default", {"gateways": ["g"], "http": to("db")}, True),
        ("VirtualService", "edge", {"gateways": ["g"], "tcp": to("db.default.svc")}, True),
        ("VirtualService", "edge", {"gateways": ["g"], "http": to("db")}, False),
        ("VirtualService", "default", {"http": to("db")}, False),
        ("GRPCRoute", "edge", {"parentRefs": [{"name": "g"}], **BACKENDS}, True),
        ("HTTPRoute", "default", {"parentRefs": [{"kind": "Service"}], **BACKENDS}, False),
    ],
)
def test_routes_name_entries(kind, namespace, spec, exposes):
    assert (f"to: db  # {kind} r" in inferred(*DB, *within(namespace, other(kind, "r", spec=spec)))[1]) == exposes


def test_an_app_group_that_lists_both_ways_gives_one_direction():
    listed = {"db": ["api"], "api": ["db", "web"], "web": ["api"]}
    items = [
        {"workload": {"name": a}, "dependencies": [{"workload": {"name": b}} for b in own]} for a, own in listed.items()
    ]
    group = other("AppGroup", "g", spec={"workloads": items})
    calls, _ = inferred(*map(workload, listed), exposed("web", type="NodePort"), group)
    assert calls == {("web", "api"), ("api", "db")}


def test_a_file_that_mixes_namespaces_gets_a_service_for_each():
    bodies = [*within("shop", workload("web", **env("X", "db-0.db.data:5432"))), *within("data", *DB)]
    data, shop = yaml.safe_load_all(cli("init", "-f", "-", stdin=bodies).out)
    assert (data["metadata"]["namespace"], shop["metadata"]["namespace"]) == ("data", "shop")
    assert shop["spec"]["microservices"][1] == {"name": "db", "serviceRef": {"name": "db", "namespace": "data"}}
