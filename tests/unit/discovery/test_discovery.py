import json

import pytest
import yaml

from tests.support.builders import ROOT, cli, example, micro, node, online_boutique_path, pod, service, zones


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
    assert "GUESS" not in run.out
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
    assert "times fewer" in cli("audit", "--example", "adopted").out
    assert "<svg" in cli("audit", "--example", "adopted", "-o", "html").out
    assert cli("plan", "--example", "adopted").status == 0


def test_audit_infers_a_service_where_there_is_none():
    run = cli("audit", "-f", "-", "-o", "json", stdin=example("adopted/app.yaml") + example("adopted/dump.yaml"))
    assert run.out == cli("audit", "--example", "adopted", "-o", "json").out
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
