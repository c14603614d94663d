import itertools

import pytest
from hypothesis import HealthCheck, settings

from hack.controlplane.cluster import ControlPlane
from tests.support.harness import Harness

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=60, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

_numbers = itertools.count()


@pytest.fixture(scope="session")
def plane():
    """Real Kubernetes. If it cannot be built or started, its tests fail; they never skip."""
    with ControlPlane() as started:
        Harness(started).install()
        yield started


@pytest.fixture
def cluster(plane):
    harness = Harness(plane, f"test-{next(_numbers)}")
    api_server = plane.pid("kube-apiserver")
    yield harness
    logs = [operator.log.read_text() for operator in harness.operators]
    print(*logs, sep="\n")
    harness.close()
    restarted = plane.pid("kube-apiserver") != api_server
    if restarted:  # After an outage their watches back off for up to a minute a try, into the next test.
        for name in ("kube-scheduler", "kube-controller-manager"):
            plane.kill(name)
            plane.start(name)
    assert not any("Traceback" in log for log in logs)
    if not restarted:  # An API server that is starting forbids everything until it has read RBAC.
        assert not any('forbidden: User "' in log for log in logs)
