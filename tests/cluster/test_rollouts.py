import pytest

from tests.support.builders import micro, node, service, template
from tests.support.harness import consistently, eventually, instance_of
from tests.support.witness import Witness


def version(tag, budget, cpu="1"):
    return service(micro("web", template=template(cpu, image=f"app:{tag}"), reliability=0.9), budget=budget)


def images(cluster):
    return sorted(pod["spec"]["containers"][0]["image"] for pod in cluster.ready_pods())


@pytest.mark.parametrize("node_cpu", ["4", "1"], ids=["with room", "on full nodes"])
def test_backups_go_first_and_a_bad_image_stops_at_the_first(cluster, node_cpu):
    cluster.add_nodes([node(name, cpu=node_cpu) for name in "abc"])
    cluster.start_operator()
    cluster.apply(version(1, budget=2))
    planned = cluster.settled()
    with Witness(cluster) as witness:
        cluster.apply(version(2, budget=2))
        eventually(lambda: images(cluster) == ["app:2"] * 3)
        assert cluster.settled() == planned
        assert [instance_of(pod)[1] for pod in witness.became_ready] == [2, 1, 0]

        serving = cluster.serving("web")
        cluster.apply(version("broken", budget=2))
        eventually(lambda: cluster.condition("Progressing") == ("True", "RolloutWaiting"))

        def stopped():
            wanted = [
                each["spec"]["template"]["spec"]["containers"][0]["image"] for each in cluster.items("Deployment")
            ]
            return sorted(wanted) == ["app:2", "app:2", "app:broken"] and cluster.serving("web") == serving

        eventually(stopped)
        consistently(stopped, 2)
        assert cluster.condition("Ready")[0] == "True"
        cluster.apply(version(3, budget=2))
        eventually(lambda: images(cluster) == ["app:3"] * 3)


def test_a_repair_during_a_stopped_rollout_keeps_the_working_template(cluster):
    cluster.add_nodes([node(name, cpu="2") for name in "abc"])
    cluster.start_operator()
    cluster.apply(version(1, budget=1))
    planned = cluster.settled()
    cluster.apply(version("broken", budget=1))
    eventually(lambda: cluster.condition("Progressing") == ("True", "RolloutWaiting"))
    with Witness(cluster) as witness:
        witness.fail(planned["web", 0])
        (replacement,) = eventually(lambda: witness.became_ready)
    assert replacement["spec"]["containers"][0]["image"] == "app:1"


def test_a_lone_instance_on_a_full_node_is_updated_by_moving(cluster):
    cluster.add_nodes([node(name, cpu="1") for name in "ab"])
    cluster.start_operator()
    cluster.apply(version(1, budget=0))
    assert cluster.settled() == {("web", 0): "a"}
    with Witness(cluster):
        cluster.apply(version(2, budget=0))
        eventually(lambda: images(cluster) == ["app:2"])
        assert cluster.settled() == {("web", 0): "b"}


def test_a_template_that_the_api_server_refuses_is_reported_and_changes_nothing(cluster):
    cluster.add_nodes([node("a")])
    cluster.start_operator()
    cluster.apply(version(1, budget=0))
    cluster.settled()
    cluster.apply(service(micro("web", template=template(restartPolicy="Never"))))
    eventually(lambda: cluster.condition("Progressing") == ("False", "ApplyFailed"))
    assert "restartPolicy" in str(cluster.status()["conditions"])
    assert images(cluster) == ["app:1"]


def test_status_says_why_pods_cannot_be_created(cluster):
    cluster.kubectl("label", "namespace", cluster.namespace, "pod-security.kubernetes.io/enforce=restricted")
    cluster.add_nodes([node("a")])
    cluster.start_operator()
    cluster.apply(version(1, budget=0))
    eventually(lambda: "violates PodSecurity" in str(cluster.status()["conditions"]))
