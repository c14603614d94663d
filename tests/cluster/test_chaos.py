from tests.support.chaos import Chaos


def test_converges_without_overbooking_orphans_or_removing_a_last_instance(cluster):
    Chaos(cluster, seed=1).run(rounds=2)
