from hack.bench import cases
from reliplace.simulation.sandbox import fleet
from tests.support.builders import adopting, exposing, micro, service, workload, zones
from tests.support.harness import consistently, eventually, instance_of


def start(cluster, *flags, **spec):
    cluster.add_nodes(zones())
    operator = cluster.start_operator(*flags)
    cluster.apply(service(micro("web", "db"), micro("db"), budget=2, **spec))
    return operator, cluster.settled()


def slow_service():
    slow = cases.random_service(120, name="slow", observeOnly=True)
    for each in slow["spec"]["microservices"]:
        each["template"]["spec"]["containers"][0]["resources"] = {}
    return slow


def endpoints(cluster, name):
    query = "jsonpath={.items[*].endpoints[?(@.conditions.ready==true)].targetRef.name}"
    return sorted(
        cluster.kubectl("get", "endpointslices", "-l", f"kubernetes.io/service-name={name}", "-o", query).split()
    )


def test_a_failed_node_switches_traffic_is_repaired_and_nothing_flaps_back(cluster):
    operator, before = start(cluster, target=0.99999)
    pods, dead = cluster.pod_names(), before["web", 0]
    eventually(lambda: endpoints(cluster, "web") == [pods["web", 0]])
    assert cluster.condition("TargetMet") == ("True", "TargetMet")

    fleet.fail(cluster.client, dead)
    eventually(lambda: endpoints(cluster, "web") == [pods["web", 1]])
    eventually(lambda: dead not in cluster.planned().values())
    after = cluster.settled()
    assert {key for key in before if after[key] != before[key]} == {key for key in before if before[key] == dead}
    assert cluster.pod_names()["web", 1] == pods["web", 1]
    assert "deletionTimestamp" in cluster.get("Pod", pods["web", 0])["metadata"], "the repair did not wait for it"
    assert operator.metric("reliplace_failovers_total", microservice="web") == 1
    assert operator.metric("reliplace_moves_total", cause="repair") == 2
    assert eventually(lambda: cluster.events("Failover"))

    fleet.restore(cluster.client, dead)
    consistently(lambda: cluster.serving("web") == "1" and cluster.planned() == after, 2)


def test_a_pod_that_stops_being_ready_loses_the_traffic_and_status_tells_the_truth(cluster):
    operator, _ = start(cluster, target=0.99999)
    cluster.kubectl("set", "image", f"pod/{cluster.pod_names()['db', 0]}", "app=example/app:broken")
    eventually(lambda: cluster.serving("db") == "1")
    cluster.kubectl("wait", "--for=condition=Degraded", "rsvc/shop")
    eventually(lambda: (cluster.condition("Ready")[0], cluster.condition("TargetMet")[0]) == ("True", "False"))
    status = cluster.status()
    observed = status["observed"]["reliability"]["exact"]
    assert observed < 0.9999 < 0.99999 < status["reliability"]["exact"]
    eventually(lambda: operator.metric("reliplace_service_observed_reliability") == observed)


def test_a_stale_lease_moves_traffic_but_no_pod(cluster):
    _, before = start(cluster, "--node-silence", "13s")
    fleet.fail(cluster.client, before["web", 0], silently=True)
    eventually(lambda: cluster.serving("web") == "1", 40)
    assert cluster.client.get("Node", "", before["web", 0])["status"]["conditions"][0]["status"] == "True"
    assert cluster.settled() == before


def test_active_mode_needs_no_operator(cluster):
    operator, _ = start(cluster, mode="Active")
    pods = cluster.pod_names()
    eventually(lambda: len(endpoints(cluster, "web")) == 2)
    operator.kill()
    cluster.kubectl("set", "image", f"pod/{pods['web', 0]}", "app=example/app:broken")
    eventually(lambda: endpoints(cluster, "web") == [pods["web", 1]])


def test_neither_a_bad_spec_nor_a_slow_plan_holds_a_failover_up(cluster):
    _, before = start(cluster)
    cluster.apply(service(micro("web", "db", cpu="lots"), micro("db"), budget=2))
    eventually(lambda: cluster.condition("Placed") == ("False", "InvalidSpec"))
    assert "requests.cpu: 'lots' is not a quantity" in cluster.status()["conditions"][0]["message"]
    assert {instance_of(pod) for pod in cluster.ready_pods()} == set(before)

    cluster.apply(slow_service())
    fleet.fail(cluster.client, before["web", 0])
    eventually(lambda: cluster.serving("web") == "1")
    assert not cluster.status("slow"), "the switch came while that plan was still being made"


def test_a_slow_plan_holds_no_repair_up(cluster):
    _, before = start(cluster)
    cluster.apply(slow_service())
    fleet.fail(cluster.client, before["web", 0])
    eventually(lambda: before["web", 0] not in cluster.planned().values())
    assert not cluster.status("slow"), "the repair came while that plan was still being made"
    eventually(lambda: cluster.status("slow")["instances"])


def test_traffic_leaves_a_node_that_has_notice_before_its_pods_can_be_replaced(cluster):
    cluster.add_nodes(zones(2, 1))
    cluster.start_operator_with_webhook()
    api = workload("api", 2, tolerations=[{"operator": "Exists", "effect": "NoSchedule"}])
    cluster.deploy(service(micro("web", "api"), adopting(api), budget=1), api, exposing("api"))
    doomed = cluster.settled()["web", 0]
    cluster.kubectl("taint", "node", doomed, "kubernetes.azure.com/scalesetpriority=spot:PreferNoSchedule")
    consistently(lambda: cluster.serving("web") == "0" and doomed in cluster.homes("api"), 1)
    cluster.kubectl("taint", "node", doomed, "aws-node-termination-handler/spot-itn:NoSchedule")
    eventually(lambda: cluster.serving("web") == "1")
    eventually(lambda: len(cluster.homes("api")) == 2 and doomed not in cluster.homes("api"))
