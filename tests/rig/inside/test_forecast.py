import pytest

from hack.bench.requests import GRAPHS, cut_share, worst_node
from hack.rig.stage import App
from hack.rig.traffic import touches

CHAIN = GRAPHS["A chain of 5, with shares and a cycle"]


@pytest.mark.parametrize(("placed_by", "locality"), [("default", "Any"), ("spread", "Zone"), ("adopted", "Node")])
def test_a_cut_fails_the_share_that_was_forecast(stage, placed_by, locality):
    stage.cluster.start_operator_with_webhook()
    with App(stage, CHAIN, placed_by, {"db": 3}, locality) as app:
        audit = app.audit()
        assert touches(app.traffic.send(200, 100))[0] == pytest.approx(audit["forecast"]["nodesTouched"], rel=0.1)
        for each in (worst_node(audit), next(each for each in audit["exposure"] if each["kind"] == "domain")):
            assert cut_share(stage, app, each["name"], rate=100) == pytest.approx(each["requestsHit"], abs=0.11)
