import signal
import time

from hack.controlplane.cluster import ControlPlane
from reliplace.simulation.sandbox import fleet
from tests.support.builders import ROOT, micro, node, service, zones
from tests.support.harness import SYSTEM, Harness, Operator, consistently, eventually

EAGER = ("--cooldown", "0s", "--node-stable", "0s", "--resync", "0.5s")
WATCHES = "apiserver_longrunning_requests{"


def shop(name="shop"):
    return service(micro(f"{name}-web", f"{name}-db"), micro(f"{name}-db"), name=name, budget=2)


def test_a_restart_moves_nothing_keeps_the_ledger_and_a_settled_cluster_sees_no_writes(cluster):
    def hungry(name):
        return service(
            micro(name), name=name, entry={"nodes": ["gateway"], "calls": [{"to": name, "bandwidth": "60M"}]}
        )

    gateway = node(
        "gateway", cpu="10m", links=[{"to": "a1", "bandwidth": "100M"}], labels={"reliplace.dev/load-threshold": "x"}
    )
    cluster.add_nodes([gateway, *zones()])
    first = cluster.start_operator_with_webhook(*EAGER)
    cluster.apply(shop(), hungry("first"))
    for name in ("shop", "first"):
        cluster.settled(name)
    eventually(lambda: "InvalidNetworkInput" in first.log.read_text())
    writes = cluster.quiet()
    assert first.stop() == 0

    cluster.start_operator_with_webhook(*EAGER)
    time.sleep(5)
    assert cluster.writes() == writes
    assert "finalizers" not in cluster.get("ReliableService", "shop")["metadata"]
    cluster.apply(hungry("second"))
    eventually(lambda: "not enough bandwidth" in cluster.status("second")["unpinned"][0]["reason"])


def test_one_replica_leads_and_the_other_takes_over(cluster):
    cluster.add_nodes(zones())
    first, second = cluster.start_operator(), cluster.start_operator(lead=False)
    cluster.apply(shop())
    planned = cluster.settled()
    consistently(lambda: first.leads() and not second.leads(), 2)
    assert second.metric("reliplace_service_reliability") is None

    first.process.send_signal(signal.SIGSTOP)
    fleet.fail(cluster.client, planned["shop-web", 0])
    eventually(lambda: second.leads() and cluster.serving("shop-web") == "1")
    first.process.send_signal(signal.SIGCONT)
    consistently(lambda: not first.leads(), 2)
    assert second.stop() == 0
    eventually(first.leads)


def test_edited_and_deleted_objects_are_restored(cluster):
    cluster.add_nodes(zones())
    cluster.start_operator()
    cluster.apply(shop())
    planned = cluster.settled()

    def specs():
        found = {
            (kind, e["metadata"]["name"]): e["spec"]
            for kind in ("Deployment", "Service", "PodDisruptionBudget")
            for e in cluster.items(kind, "shop")
        }
        for spec in found.values():
            for changeable in ("clusterIP", "clusterIPs"):
                spec.pop(changeable, None)
            spec.get("selector", {}).pop("reliplace.dev/instance", None)
        return found

    before = specs()
    cluster.kubectl("scale", "deployment/shop-shop-web-1", "--replicas=0")
    cluster.kubectl("set", "env", "deployment/shop-shop-db-1", "STRAY=1")
    cluster.kubectl("label", "deployment/shop-shop-db-0", "reliplace.dev/service-")
    cluster.kubectl("patch", "service/shop-web", "-p", '{"spec": {"selector": {"stray": "1"}}}')
    cluster.kubectl("patch", "pdb/shop-shop-db", "-p", '{"spec": {"minAvailable": 0}}')
    cluster.kubectl("delete", "deployment/shop-shop-web-0", "service/shop-db", "pdb/shop-shop-web")
    eventually(lambda: specs() == before)
    assert cluster.settled() == planned


def test_liveness_fails_on_a_stale_view_and_deletions_in_the_gap_are_noticed(cluster):
    cluster.add_nodes(zones())
    operator = cluster.start_operator("--stale-after", "35s")
    cluster.apply(shop(), shop("doomed"))
    planned = cluster.settled()
    cluster.settled("doomed")

    # Its watches expire: the new API server has no history from before these changes.
    operator.process.send_signal(signal.SIGSTOP)
    cluster.plane.kill("kube-apiserver")
    cluster.plane.start("kube-apiserver")
    cluster.kubectl("delete", "rsvc/doomed")
    cluster.kubectl("delete", "node", planned["shop-web", 0])
    cluster.plane.kill("kube-apiserver")
    operator.process.send_signal(signal.SIGCONT)
    try:
        eventually(lambda: operator.get("/healthz")[0] == 503)
    finally:
        cluster.plane.start("kube-apiserver")
    eventually(lambda: operator.get("/healthz")[0] == 200)
    eventually(lambda: planned["shop-web", 0] not in cluster.planned().values())
    eventually(
        lambda: (
            operator.leads() and {s.labels["service"] for s in operator.samples() if "service" in s.labels} == {"shop"}
        )
    )
    cluster.apply(shop("later"))
    cluster.settled("later", 120)


def test_it_gets_there_when_throttled(cluster):
    api = "flowcontrol.apiserver.k8s.io/v1"
    limited = {"nominalConcurrencyShares": 0, "borrowingLimitPercent": 0, "limitResponse": {"type": "Reject"}}
    subject = {"kind": "ServiceAccount", "serviceAccount": {"name": "reliplace", "namespace": SYSTEM}}
    rule = {"verbs": ["create"], "apiGroups": ["apps"], "resources": ["deployments"], "namespaces": ["*"]}
    schema = {
        "priorityLevelConfiguration": {"name": "slow"},
        "matchingPrecedence": 2,
        "rules": [{"subjects": [subject], "resourceRules": [rule]}],
    }
    cluster.apply(
        {
            "apiVersion": api,
            "kind": "PriorityLevelConfiguration",
            "metadata": {"name": "slow"},
            "spec": {"type": "Limited", "limited": limited},
        },
        {"apiVersion": api, "kind": "FlowSchema", "metadata": {"name": "slow"}, "spec": schema},
    )
    try:
        cluster.add_nodes(zones())
        cluster.start_operator()
        cluster.apply(service(*(micro(f"m{i}") for i in range(8)), budget=8))
        eventually(
            lambda: (
                'apiserver_flowcontrol_rejected_requests_total{flow_schema="slow"'
                in cluster.kubectl("get", "--raw", "/metrics")
            )
        )
    finally:
        cluster.kubectl("delete", "flowschema/slow", "prioritylevelconfiguration/slow")
    assert len(cluster.settled()) == 16


def test_it_watches_its_crds_whenever_they_come():
    with ControlPlane() as plane:
        cluster = Harness(plane)
        cluster.operator_environment = plane.environment
        cluster.operators.append(operator := Operator(cluster, []))

        def is_watched():
            lines = cluster.kubectl("get", "--raw", "/metrics").splitlines()
            (line,) = [each for each in lines if WATCHES in each and '"clusternetworks"' in each] or ["none 0"]
            return int(line.split()[-1])

        try:
            eventually(lambda: "are the CRDs installed?" in operator.log.read_text())
            plane.kill("kube-controller-manager")  # Its garbage collector would watch them too.
            cluster.kubectl("apply", "-f", ROOT / "crds")
            eventually(is_watched, 15)
            cluster.kubectl("delete", "-f", ROOT / "crds")
            eventually(lambda: "ClusterNetwork" in operator.get("/readyz")[1])
            cluster.kubectl("apply", "-f", ROOT / "crds")
            eventually(is_watched, 15)
            assert operator.stop() == 0
        finally:
            cluster.stop()
