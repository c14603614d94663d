import json

from reliplace.api import limits
from tests.support.builders import micro, network, service

REFUSED = [
    (service(micro("web", "crat"), micro("cart")), "must name a microservice"),
    (service(micro("web"), entry={"calls": [{"to": "nobody"}]}), "must name a microservice"),
    (service(micro("web"), micro("web")), "Duplicate value"),
    (service(micro("web", reliability=99.9)), "less than or equal to 1"),
    (service(micro("Web")), "should match"),
    (service({"name": "web"}), "either template or workloadRef"),
    (service(micro("web", replicas=2, minAvailable=3)), "cannot be more than replicas"),
    (service(micro("web", minAvailable="most")), "should match"),
    (service(micro("web", replicas=2, serviceRef={"name": "web"})), "replicas goes with a template"),
    (service(micro("web"), budget=-1), "greater than or equal to 0"),
    (service(micro("web"), mode="Passive"), "Unsupported value"),
    (service(micro("web"), algoritm="SRP"), "unknown field"),
    (service(micro("web", {"to": "web", "bandwidth": "fast"})), "should match"),
    (service(micro("web", processingTime="20")), "should match"),
    (service(micro("web"), name="n" * 64), "at most 63"),
    (service(), "at least 1"),
    (network() | {"metadata": {"name": "other"}}, "must be named default"),
    (network(maxPaths=0), "greater than or equal to 1"),
]


def dry_run(cluster, body):
    return cluster.run("kubectl", "create", "--dry-run=server", "-f", "-", stdin=json.dumps(body))


def test_the_api_server_refuses_bad_specs(cluster):
    for body, words in REFUSED:
        assert words in dry_run(cluster, body).stderr


def test_it_accepts_the_largest_service_and_every_unit(cluster):
    names = [f"microservice-{i}" for i in range(limits.MICROSERVICES)]
    largest = service(*(micro(name, *names[-10:], template={}) for name in names), budget=limits.BACKUP_BUDGET)
    rates = ["100Mbps", "12.5MBps", "12.5MB/s", "100M", 1000]
    spelled = service(
        *(
            micro(f"m{i}", {"to": "m0", "bandwidth": rate, "payload": "1Mi", "deadline": "1m0.5s"})
            for i, rate in enumerate(rates)
        )
    )
    for body in (largest, spelled, network()):
        assert dry_run(cluster, body).stderr == ""
