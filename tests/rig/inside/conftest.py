import pytest

from hack.rig.stage import rig


@pytest.fixture(scope="session")
def whole_rig():
    with rig(each=2, pods=6) as stage:
        yield stage


@pytest.fixture
def stage(whole_rig):
    yield whole_rig
    whole_rig.cluster.stop_operators()
    assert not any("Traceback" in each.log.read_text() for each in whole_rig.cluster.operators)
