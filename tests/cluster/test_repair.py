import json

from reliplace.api.kubernetes import REQUIRED
from tests.support.builders import ZONE, micro, node, service, template, zones
from tests.support.harness import consistently, eventually, pin_of
from tests.support.witness import Witness

EAGER = ("--cooldown", "0s", "--node-stable", "0s", "--resync", "0.5s")


def test_each_way_of_losing_a_node_moves_only_what_was_there_and_keeps_it_up(cluster):
    cluster.add_nodes([node(f"n{i}", cpu="1", labels={"ok": "yes"}) for i in range(8)])
    cluster.start_operator()
    picky = template("600m", nodeSelector={"ok": "yes"})
    cluster.apply(service(micro("web", "db", template=picky), micro("db", cpu="600m")))
    before, db = cluster.settled(), cluster.pod_names()["db", 0]
    with Witness(cluster) as witness:
        for command in (
            ["cordon"],
            ["taint", "node", "ToBeDeletedByClusterAutoscaler=1:NoSchedule"],
            ["label", "node", "ok-"],
            ["delete", "node"],
        ):
            old = before["web", 0]
            if command[0] == "delete":
                witness.excused.add(cluster.pod_names()["web", 0])
            cluster.kubectl(*command[:2], old, *command[2:])
            eventually(lambda old=old: cluster.planned()["web", 0] != old)
            before = cluster.settled()
            assert cluster.pod_names()["db", 0] == db


def test_kubectl_drain_completes_with_one_instance_or_two(cluster):
    cluster.add_nodes(zones())
    cluster.start_operator()
    cluster.apply(service(micro("web", "db", reliability=0.99), micro("db"), budget=1))
    drained = cluster.settled()["db", 0]
    assert [each["metadata"]["name"] for each in cluster.items("PodDisruptionBudget")] == ["shop-web"]
    cluster.kubectl("drain", drained, "--timeout=60s")
    assert drained not in cluster.settled().values()


def test_a_changed_link_moves_the_instance_that_it_cuts_off(cluster):
    def links(*peers):
        return json.dumps([{"to": peer, "bandwidth": "1Gbps"} for peer in peers])

    gateway = node("gateway", cpu="10m", links=json.loads(links("near", "far")))
    cluster.add_nodes([gateway, node("near", reliability=0.99999), node("far")])
    operator = cluster.start_operator()
    cluster.apply(service(micro("web"), entry={"nodes": ["gateway"], "calls": [{"to": "web", "bandwidth": "100Mbps"}]}))
    assert cluster.settled() == {("web", 0): "near"}
    cluster.kubectl(
        "annotate", "--overwrite", "node", "gateway", f"reliplace.dev/links={links('far').replace('}]', '}, 7]')}"
    )
    eventually(lambda: cluster.planned() == {("web", 0): "far"})
    eventually(lambda: operator.metric("reliplace_link_bandwidth_booked_bits_per_second", link="far--gateway") == 100e6)
    warnings = eventually(
        lambda: cluster.client.items("Event", "default", fieldSelector="involvedObject.name=gateway,source=reliplace")
    )
    assert "reliplace.dev/links[1]" in warnings[0]["message"]


def test_with_nowhere_to_go_a_pod_is_unpinned_and_later_pinned_again(cluster):
    cluster.add_nodes([node(name, cpu="1") for name in "ab"])
    cluster.start_operator()
    cluster.apply(service(micro("web", "db", cpu="1"), micro("db", cpu="1")))
    before, pods = cluster.settled(), cluster.pod_names()
    with Witness(cluster):
        cluster.kubectl("cordon", before["web", 0])
        eventually(lambda: pin_of(cluster.get("Deployment", "shop-web-0")) is None)
        assert cluster.condition("Placed") == ("False", "Unplaceable")
        assert (
            "microservice web: cordoned (1 node), not enough cpu (1 node)" in cluster.status()["unpinned"][0]["reason"]
        )
        consistently(lambda: cluster.pod_names() == pods, 2)
        assert not any("affinity" in pod["spec"] for pod in cluster.items("Pod") if pod["status"]["phase"] == "Pending")

        cluster.add_nodes([node("new", cpu="2")])
        assert cluster.settled() == before | {("web", 0): "new"}
        eventually(lambda: pin_of(cluster.get("Deployment", "shop-web-0")) == "new")


def test_a_pod_that_the_scheduler_keeps_refusing_loses_its_pin(cluster):
    cluster.add_nodes(zones())
    cluster.start_operator("--pending-timeout", "1s", "--resync", "0.5s")
    cluster.apply(
        service(
            micro("db", template=template(volumes=[{"name": "v", "persistentVolumeClaim": {"claimName": "absent"}}]))
        )
    )
    eventually(lambda: "kube-scheduler refused" in cluster.status()["unpinned"][0]["reason"])
    eventually(lambda: pin_of(cluster.get("Deployment", "shop-db-0")) is None)
    consistently(lambda: pin_of(cluster.get("Deployment", "shop-db-0")) is None, 2)


def test_a_repair_honours_a_bound_volume(cluster):
    term = {"matchExpressions": [{"key": "topology.kubernetes.io/zone", "operator": "In", "values": ["c"]}]}
    shape = {"accessModes": ["ReadWriteMany"], "storageClassName": ""}
    disk = {
        "capacity": {"storage": "1Gi"},
        "local": {"path": "/data"},
        "nodeAffinity": {"required": {"nodeSelectorTerms": [term]}},
    }
    claim = {"volumeName": "disk", "resources": {"requests": {"storage": "1Gi"}}}
    cluster.apply(
        {"apiVersion": "v1", "kind": "PersistentVolume", "metadata": {"name": "disk"}, "spec": shape | disk},
        {"apiVersion": "v1", "kind": "PersistentVolumeClaim", "metadata": {"name": "data"}, "spec": shape | claim},
    )
    cluster.add_nodes(zones())
    cluster.start_operator()
    cluster.apply(
        service(micro("db", template=template(volumes=[{"name": "v", "persistentVolumeClaim": {"claimName": "data"}}])))
    )
    assert cluster.settled() == {("db", 0): "c1"}
    cluster.kubectl("cordon", "c1")
    eventually(lambda: cluster.settled() == {("db", 0): "c2"})
    assert REQUIRED in cluster.ready_pods()[0]["spec"]["affinity"]["nodeAffinity"]


def test_nothing_moves_while_suspended_or_while_most_nodes_look_dead(cluster):
    cluster.add_nodes(zones())
    cluster.start_operator(*EAGER)
    cluster.apply(service(micro("web"), budget=1))
    before = cluster.settled()
    cluster.kubectl("patch", "rsvc/shop", "--type=merge", "-p", '{"spec": {"suspend": true}}')
    eventually(lambda: cluster.condition("Progressing") == ("False", "Suspended"))
    with Witness(cluster) as witness:
        witness.fail(before["web", 0])
        eventually(lambda: cluster.serving("web") == "1")
        consistently(lambda: cluster.planned() == before, 1.5)

        others = [f"{z}{i}" for z in "abc" for i in "12" if f"{z}{i}" not in before.values()][:3]
        for name in others:
            witness.fail(name)
        cluster.kubectl("patch", "rsvc/shop", "--type=merge", "-p", '{"spec": {"suspend": false}}')
        eventually(lambda: cluster.condition("Progressing") == ("False", "MostNodesDown"))
        consistently(lambda: cluster.planned() == before, 1.5)
        witness.restore(others[0])
        eventually(lambda: cluster.planned() != before)


def test_healthy_pods_move_for_a_real_gain_a_few_at_a_time_within_budgets(cluster):
    cluster.add_nodes([node("old", reliability=0.99)])
    cluster.start_operator(*EAGER, "--max-moves", "1")
    cluster.apply(service(micro("a", "b", "c"), micro("b"), micro("c")))
    before = cluster.settled()
    cluster.add_nodes([node("slightly-better", reliability=0.991)])
    consistently(lambda: cluster.planned() == before, 2)

    cluster.kubectl("create", "pdb", "theirs", "--selector=reliplace.dev/microservice=c", "--min-available=1")
    with Witness(cluster):
        cluster.add_nodes([node("better", reliability=0.9999)])

        def all_but_c_moved():
            on = {
                pod["metadata"]["labels"]["reliplace.dev/microservice"]: pod["spec"]["nodeName"]
                for pod in cluster.ready_pods()
            }
            return on == {"a": "better", "b": "better", "c": "old"}

        eventually(all_but_c_moved)
        eventually(lambda: "c/0 waits for a disruption budget" in str(cluster.status()["conditions"]))
        cluster.kubectl("delete", "pdb", "theirs")
        assert set(cluster.settled().values()) == {"better"}


def test_the_cool_down_holds_moves_back_but_not_lost_redundancy(cluster):
    cluster.add_nodes([node("old", cpu="1", reliability=0.99)])
    cluster.start_operator("--node-stable", "4s", "--resync", "0.5s")
    cluster.apply(service(micro("web", cpu="1"), budget=1))
    before = cluster.settled()
    cluster.add_nodes([node(name, reliability=0.9999) for name in ("new1", "new2")])
    assert cluster.planned() == before, "the new nodes are not stable yet"
    eventually(lambda: cluster.settled() == before | {("web", 1): "new1"})
    consistently(lambda: cluster.planned()["web", 0] == "old", 2)


def test_a_replacement_avoids_the_zone_that_its_predecessor_bars(cluster):
    term = {"topologyKey": ZONE, "labelSelector": {"matchLabels": {"reliplace.dev/microservice": "web"}}}
    cluster.add_nodes([*zones(2, 2, reliability=0.9999), node("c1", zone="c", reliability=0.999)])
    cluster.start_operator()
    cluster.apply(service(micro("web", template=template(affinity={"podAntiAffinity": {REQUIRED: [term]}})), budget=1))
    before = cluster.settled()
    assert sorted(before.values()) == ["a1", "b1"]
    with Witness(cluster):
        cluster.kubectl("cordon", before["web", 0])
        eventually(lambda: cluster.settled(timeout=20) == before | {("web", 0): "c1"}, 20)
