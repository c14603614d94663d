"""Other tools do their ordinary work, on our objects too."""

import json

from reliplace.simulation.sandbox import fleet
from tests.support.builders import (
    adopting,
    claim,
    local_class,
    local_volume,
    micro,
    mounting,
    network,
    node,
    resource,
    service,
    template,
    workload,
    zones,
)
from tests.support.harness import consistently, eventually, pin_of


def images(cluster):
    return sorted(each["spec"]["template"]["spec"]["containers"][0]["image"] for each in cluster.items("Deployment"))


def test_an_edit_never_spreads_a_template_that_is_held_back(cluster):
    def shop(tag, **spec):
        return service(micro("web", template=template(image=f"app:{tag}")), budget=1, **spec)

    cluster.add_nodes(zones())
    cluster.start_operator()
    cluster.apply(shop(1))
    cluster.settled()
    pods = cluster.pod_names()
    cluster.apply(shop("broken", suspend=True))
    eventually(lambda: cluster.condition("Progressing") == ("False", "Suspended"))
    cluster.kubectl("annotate", "deployments", "--all", "a=b")
    consistently(lambda: images(cluster) == ["app:1"] * 2 and cluster.pod_names() == pods, 2)
    assert cluster.warnings() == {}

    cluster.apply(shop("broken"))
    eventually(lambda: cluster.condition("Progressing") == ("True", "RolloutWaiting"))
    cluster.kubectl("set", "image", "deployments", "--all", "app=app:by-hand")
    eventually(lambda: images(cluster) == ["app:1", "app:broken"])
    assert "edited by kubectl-set" in cluster.warnings()["Restored"]
    cluster.kubectl("delete", "deployment", "shop-web-1")
    consistently(lambda: "app:1" in images(cluster), 1)


def test_reloaders_and_autoscalers_take_effect_and_are_not_fought(cluster):
    cluster.add_nodes(zones())
    cluster.start_operator("--resync", "0.5s")
    cluster.apply(service(micro("web", "db"), micro("db")))
    cluster.settled()
    reloads = [
        {"spec": {"containers": [{"name": "app", "env": [{"name": "STAKATER_X_CONFIGMAP", "value": "first"}]}]}},
        {"metadata": {"annotations": {"example.com/config": "second"}}},
    ]
    for change, manager in zip(reloads, ["Reloader", "kubectl-patch"], strict=True):
        patch = json.dumps({"spec": {"template": change}})
        cluster.kubectl("patch", "deployment/shop-db-0", f"--field-manager={manager}", "-p", patch)
        cluster.kubectl("annotate", "--overwrite", "deployment/shop-db-0", f"seen={manager}")
        cluster.rolled_out()

    target = {"apiVersion": "apps/v1", "kind": "Deployment", "name": "shop-web-0"}
    scaling = {"scaleTargetRef": target, "minReplicas": 3, "maxReplicas": 5}
    cluster.apply(resource("autoscaling/v2", "HorizontalPodAutoscaler", "busy", spec=scaling))

    def scaled():
        web = cluster.get("Deployment", "shop-web-0")
        counts = {web["spec"]["replicas"], *(web["status"][f"{k}eplicas"] for k in ("r", "readyR", "updatedR"))}
        seen = web["status"]["observedGeneration"]
        return counts == {3} and not pin_of(web) and seen == web["metadata"]["generation"] and seen

    generation = eventually(scaled)
    consistently(lambda: scaled() == generation, 3)
    assert "HorizontalPodAutoscaler busy" in cluster.warnings()["Scaled"]
    assert "workloadRef" in cluster.events("Scaled")[0]
    (db,) = [json.dumps(pod) for pod in cluster.ready_pods() if "shop-db" in pod["metadata"]["name"]]
    assert ('"first"' in db, '"second"' in db) == (True, True)


def test_the_users_own_budget_is_the_only_one_whichever_came_first(cluster):
    def budgets():
        return [each["metadata"]["name"] for each in cluster.items("PodDisruptionBudget")]

    cluster.add_nodes(zones())
    cluster.start_operator("--resync", "1h")
    cluster.kubectl("create", "pdb", "early", "--selector=reliplace.dev/microservice=web", "--min-available=1")
    cluster.apply(service(micro("web", "db"), micro("db"), budget=2))
    drained = cluster.settled()["web", 0]
    assert budgets() == ["early", "shop-db"]
    cluster.kubectl("create", "pdb", "late", "--selector=reliplace.dev/microservice=db", "--max-unavailable=1")
    eventually(lambda: budgets() == ["early", "late"])
    cluster.kubectl("drain", drained, "--timeout=60s")
    cluster.kubectl("delete", "pdb", "late")
    eventually(lambda: budgets() == ["early", "shop-db"])


def test_ports_claim_no_protocol_unless_asked_to(cluster):
    named = template()
    named["spec"]["containers"][0]["ports"][0]["name"] = "grpc"
    ports = [{"port": 80, "targetPort": 8080}, {"port": 81, "targetPort": 9000, "appProtocol": "http"}]
    cluster.add_nodes(zones())
    cluster.start_operator()
    cluster.apply(service(micro("web"), micro("api", template=named, ports=ports)))
    cluster.settled()

    def of(name):
        return [(port["name"], port.get("appProtocol")) for port in cluster.get("Service", name)["spec"]["ports"]]

    assert (of("web"), of("api")) == ([("port-8080", None)], [("grpc", None), ("port-81", "http")])
    cluster.kubectl("patch", "service/web", "-p", '{"spec": {"ports": [{"port": 8080, "appProtocol": "http"}]}}')
    consistently(lambda: of("web") == [("port-8080", "http")], 1)


def test_a_lapse_of_seconds_restarts_nothing_that_has_a_disk_or_is_adopted(cluster):
    cluster.add_nodes(zones())
    cluster.apply(local_class(), local_volume("a1"), claim())
    cluster.start_operator_with_webhook("--cooldown", "1s", "--resync", "0.5s")
    apps = [workload("disk", volumes=mounting()), workload("free")]
    ours = micro("ours", "disk", "free", template=template(volumes=mounting()))
    cluster.deploy(service(ours, *map(adopting, apps)), *apps)
    eventually(lambda: cluster.condition("Degraded") == ("False", "AsPlanned"))
    assert set(cluster.planned().values()) == {"a1"}

    def names():
        return {
            each["metadata"]["name"] for each in cluster.items("Pod") if "deletionTimestamp" not in each["metadata"]
        }

    before = names()
    for _ in range(2):
        fleet.fail(cluster.client, "a1")
        consistently(lambda: names() == before, 4)
        fleet.restore(cluster.client, "a1")
        eventually(lambda: cluster.condition("Degraded") == ("False", "AsPlanned"))
    assert names() == before

    fleet.fail(cluster.client, "a1")
    long_ago = {"type": "Ready", "status": "False", "lastTransitionTime": "2020-01-01T00:00:00Z"}
    cluster.client.patch("Node", "", "a1", {"status": {"conditions": [long_ago]}}, "status")
    (gone,) = eventually(lambda: before - names())
    assert gone.startswith("free-")
    consistently(lambda: before - names() == {gone}, 1)


def test_status_stays_small_with_many_replicas_and_a_refused_one_is_reported(cluster):
    apps = [workload(f"m{i}", 30, cpu="10m", schedulingGates=[{"name": "example.com/hold"}]) for i in range(8)]
    calls = [[{"to": f"m{j}", "bandwidth": "1M"} for j in (i + 1, i + 2) if j < 8] for i in range(8)]
    cluster.add_nodes([node(f"n{i}", zone=f"z{i % 3}", pods=8) for i in range(45)])
    operator = cluster.start_operator()
    shop = service(*(adopting(app, *own) for app, own in zip(apps, calls, strict=True)))
    cluster.apply(network(linkDefaults={"bandwidth": "100G"}), *apps, shop)
    eventually(lambda: len(cluster.planned()) == 240, 120)
    assert len(json.dumps(cluster.status())) < 100_000
    assert cluster.status()["routesOmitted"] > 10_000
    eventually(lambda: (operator.metric("reliplace_link_bandwidth_booked_bits_per_second") or 0) > 1e10)

    api = "admissionregistration.k8s.io/v1"
    rule = {"apiGroups": ["reliplace.dev"], "apiVersions": ["*"], "operations": ["UPDATE"], "resources": ["*/status"]}
    no_plan = {
        "expression": "object.metadata.name != 'small' || size(object.status.instances) == 0",
        "message": "no room",
    }
    cluster.apply(
        resource(
            api,
            "ValidatingAdmissionPolicy",
            "x",
            spec={"matchConstraints": {"resourceRules": [rule]}, "validations": [no_plan]},
        ),
        resource(api, "ValidatingAdmissionPolicyBinding", "x", spec={"policyName": "x", "validationActions": ["Deny"]}),
    )
    try:
        cluster.kubectl("delete", "rsvc/shop")
        cluster.quiet()
        cluster.apply(service(micro("web"), name="small"))
        eventually(lambda: cluster.condition("Placed", "small") == ("False", "StatusRefused"))
        assert "no room" in eventually(lambda: cluster.events("StatusRefused"))[0]
        assert not cluster.items("Deployment", "small")
    finally:
        cluster.kubectl("delete", "validatingadmissionpolicies,validatingadmissionpolicybindings", "x")
    cluster.settled("small")
