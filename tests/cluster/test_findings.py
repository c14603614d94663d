import json

from tests.support.builders import adopting, exposing, resource, service, within, workload, zones
from tests.support.harness import RELIPLACE, eventually


def audited(cluster, *flags):
    done = cluster.run(*RELIPLACE, "audit", "-n", cluster.namespace, "-o", "json", *flags)
    assert done.returncode < 2, done.stderr
    return json.loads(done.stdout)


def test_the_api_server_accepts_every_command_and_each_mends_its_finding(cluster):
    nodes = zones()
    cluster.add_nodes(nodes[:1])
    bodies = [workload("packed", 2), workload("front", 2)]
    cluster.apply(*bodies)
    cluster.rolled_out()
    cluster.add_nodes(nodes[1:])
    bodies += [workload("lone"), workload("scaled"), workload("flooded", 6)]
    target = {"scaleTargetRef": {"apiVersion": "apps/v1", "kind": "Deployment", "name": "scaled"}, "maxReplicas": 1}
    guard = {"minAvailable": 6, "selector": {"matchLabels": {"app": "flooded"}}}
    cluster.apply(
        *bodies[2:],
        exposing("flooded", trafficDistribution="PreferSameNode"),
        *map(exposing, ("packed", "lone", "scaled")),
        resource("autoscaling/v2", "HorizontalPodAutoscaler", "scaled", spec=target),
        resource("policy/v1", "PodDisruptionBudget", "flooded", spec=guard),
        service(adopting(bodies[1], "packed", "lone", "scaled", "flooded"), *map(adopting, (bodies[0], *bodies[2:]))),
    )
    cluster.rolled_out()
    before = audited(cluster)["services"][0]
    wide = cluster.run(*RELIPLACE, "audit", "-n", cluster.namespace, "-o", "wide").stdout
    commands = [line.strip() for line in wide.splitlines() if "kubectl " in line]
    mended = {(f["rule"], f["subject"]["kind"]) for f in before["findings"] if f.keys() & {"fix", "manifest"}}
    assert mended >= {
        ("SingleReplica", "Deployment"),
        ("SingleReplica", "HorizontalPodAutoscaler"),
        ("ReplicasOnOneNode", "Deployment"),
        ("LocalityOverloads", "Service"),
        ("BlockingDisruptionBudget", "PodDisruptionBudget"),
        ("MissingDisruptionBudget", "Deployment"),
    }
    for command in commands:
        done = cluster.run("sh", "-c", command)
        assert done.returncode == 0, done.stderr
    eventually(lambda: cluster.get("Deployment", "scaled")["spec"]["replicas"] == 2)
    cluster.rolled_out()
    left = {each["rule"] for each in audited(cluster)["services"][0]["findings"]}
    assert left <= {"NoCells", "SlowDetection", "LocalityWouldHelp", "LocalityOverloads"}


def test_locality_patches_are_accepted(cluster):
    cluster.add_nodes(zones(2, 1))
    bodies = [workload(name, 2) for name in ("web", "api")]
    cluster.apply(*bodies, exposing("api"), service(adopting(bodies[0], "api"), adopting(bodies[1])))
    cluster.rolled_out()
    first = audited(cluster)["services"][0]["findings"][0]
    assert first["rule"] == "LocalityWouldHelp"
    cluster.kubectl("patch", "service", "api", "-p", json.dumps(first["fix"]["patch"]))
    assert audited(cluster)["services"][0]["forecast"]["failedShare"] == first["failedShareAfter"]


def test_all_namespaces_goes_on_past_one_that_it_may_not_read(cluster, tmp_path):
    cluster.add_nodes(zones())
    closed = f"{cluster.namespace}-closed"
    cluster.apply(workload("web", 2))
    cluster.kubectl("create", "namespace", closed)
    cluster.client.create(*within(closed, workload("web", 0)))
    cluster.kubectl("create", "clusterrole", closed, "--verb=list", "--resource=nodes,namespaces")
    cluster.kubectl("create", "clusterrolebinding", closed, f"--clusterrole={closed}", "--user=auditor")
    cluster.kubectl("create", "role", "reader", "--verb=list", "--resource=pods,deployments,services")
    cluster.kubectl("create", "rolebinding", "reader", "--role=reader", "--user=auditor")
    config = json.loads(cluster.kubectl("config", "view", "--raw", "-o", "json"))
    for user in config["users"]:
        user["user"]["as"] = "auditor"
    (tmp_path / "config").write_text(json.dumps(config))
    cluster.rolled_out()
    found = audited(cluster, "-A", "--kubeconfig", tmp_path / "config")
    assert [each["namespace"] for each in found["services"]] == [cluster.namespace]
    assert "forbidden" in next(each["reason"] for each in found["skipped"] if each["namespace"] == closed)
