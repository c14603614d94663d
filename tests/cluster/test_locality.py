import json

from hack.bench import cases
from tests.support.builders import adopting, exposing, micro, service, workload, zones
from tests.support.harness import consistently, eventually

LOCAL = {"traffic": {"locality": "Node"}}


def distributions(cluster):
    return {each["metadata"]["name"]: each["spec"].get("trafficDistribution") for each in cluster.items("Service")}


def ours(cluster, name):
    entries = cluster.get("Service", name)["metadata"]["managedFields"]
    return [each["fieldsV1"] for each in entries if each["manager"].startswith("reliplace")]


def test_adopted_services_get_that_one_field_and_have_it_given_back(cluster):
    cluster.add_nodes(zones())
    cluster.start_operator_with_webhook()
    web, db = workload("web", 2), workload("db", 2)
    adopted = adopting(web, "db"), adopting(db)
    cluster.deploy(service(*adopted), web, db, exposing("web"), exposing("db", trafficDistribution="PreferSameZone"))
    cluster.settled()
    before = distributions(cluster)
    assert ours(cluster, "web") == ours(cluster, "db") == []

    for undo in (lambda: cluster.apply(service(*adopted)), lambda: cluster.kubectl("delete", "rsvc", "shop")):
        cluster.apply(service(*adopted, **LOCAL))
        eventually(lambda: set(distributions(cluster).values()) == {"PreferSameNode"})
        assert ours(cluster, "web") == ours(cluster, "db") == [{"f:spec": {"f:trafficDistribution": {}}}]
        eventually(lambda: cluster.status()["observed"]["forecast"] == cluster.status()["forecast"])
        undo()
        eventually(lambda: distributions(cluster) == before and ours(cluster, "web") == ours(cluster, "db") == [])


def test_it_is_left_off_where_it_would_flood_or_someone_else_insists(cluster):
    cluster.add_nodes(zones())
    operator = cluster.start_operator()
    cluster.apply(service(micro("web", "db", replicas=2), micro("db", replicas=2), **LOCAL))
    cluster.settled()
    assert set(distributions(cluster).values()) == {"PreferSameNode"}
    status = cluster.status()
    assert (status["forecast"]["nodesTouched"], status["exposure"][0]["secondsLost"]) == (1, 25)
    eventually(lambda: operator.metric("reliplace_service_failed_share") == status["forecast"]["failedShare"])

    cluster.apply(service(micro("web", "db", replicas=2), micro("db", replicas=6), **LOCAL))
    cluster.settled()
    eventually(lambda: distributions(cluster) == {"web": "PreferSameNode", "db": None})
    assert "3.0 times an even share" in cluster.warnings()["LocalityOff"]

    change = json.dumps({"spec": {"trafficDistribution": "PreferSameZone"}})
    cluster.kubectl("patch", "service", "web", "--field-manager=argocd", "-p", change)
    eventually(lambda: any("argocd has changed" in each["message"] for each in cluster.status()["warnings"]))
    consistently(lambda: distributions(cluster)["web"] == "PreferSameZone", 2)


def test_cells_on_tight_nodes_survive_one_rollout_after_another(cluster):
    cluster.start_up = 1.0
    cluster.add_nodes(zones(3, 4, pods=8))
    cluster.start_operator_with_webhook()
    graph = cases.graph_of(cases.boutique())
    bodies = [workload(name, 2) for name in graph]
    spec = service(*(adopting(body, *graph[body["metadata"]["name"]]) for body in bodies), traffic={"locality": "Node"})
    cluster.deploy(spec, *bodies, *map(exposing, graph))
    planned = eventually(cluster.at_rest)["instances"]
    for _ in range(2):
        cluster.kubectl("rollout", "restart", "deployments")
        cluster.rolled_out()
        eventually(lambda: cluster.at_rest()["observed"]["forecast"]["nodesTouched"] == 2)
    assert cluster.status()["instances"] == planned
