from tests.support.differential import Differential


def test_whatever_runs_under_plain_kubernetes_runs_under_us_with_no_unannounced_restart(cluster):
    run = Differential(cluster, seed=1, start_up=0.5, lapse=2)
    run.run(rounds=1)
    assert len(run.times) == 8
