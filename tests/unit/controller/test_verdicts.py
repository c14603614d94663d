import socket
import threading

import pytest

from reliplace.cluster.nodes import read_node
from reliplace.controller.detection.prober import Prober, Target
from reliplace.controller.detection.verdicts import Verdicts
from tests.support.builders import node
from tests.support.harness import eventually

ZONES = {name: name[0] for name in ("a1", "a2", "b1", "b2", "c1", "c2")}


def judged(verdicts, now, silent=(), never=(), lapsed=(), ours=ZONES):
    targets = {
        name: Target(
            ("", 0), None if name in never else 0.5 if name in silent else now, 7 * (name in (*silent, *never))
        )
        for name in ZONES
    }
    verdicts.judge(now, targets, lapsed, ZONES, ours)
    return list(verdicts.dead)


def test_one_zone_at_a_time_and_never_most_nodes():
    verdicts = Verdicts()
    assert judged(verdicts, 1, ["b1"]) == ["b1"]
    assert judged(verdicts, 2, ["a1", "b1", "b2"]) == ["b1", "b2"]
    assert judged(verdicts, 3, ["a1"]) == ["a1"]
    assert judged(verdicts, 4, ["a1", "a2", "b1", "b2"]) == []
    assert len(verdicts.blocked) == 4


def test_a_node_that_never_answered_is_judged_by_its_lease_alone():
    verdicts = Verdicts()
    assert (judged(verdicts, 1, never=["a1"]), verdicts.blocked) == ([], {"a1"})
    assert judged(verdicts, 2, never=["a1"], lapsed=["a1"]) == ["a1"]


def test_a_standby_judges_only_what_is_its_own():
    assert judged(Verdicts(), 1, ["a1", "a2"], ours=["a2"]) == ["a2"]


def test_each_wrong_verdict_doubles_the_back_off():
    verdicts, now = Verdicts(), 1
    for back_off in (30, 60):
        assert judged(verdicts, now, ["a1"]) == ["a1"]
        verdicts.alive("a1", now)
        assert judged(verdicts, now + 500, ["a1"]) == judged(verdicts, now + 501) == []
        assert judged(verdicts, now + 500 + back_off, ["a1"]) == []
        now += 502 + back_off


def test_a_node_that_comes_back_is_trusted_at_once():
    verdicts = Verdicts()
    judged(verdicts, 1, ["a1"])
    verdicts.alive("a1", 20)
    judged(verdicts, 21)
    assert judged(verdicts, 23, ["a1"]) == ["a1"]


def test_a_listener_and_a_refusal_both_answer_and_nothing_is_sent():
    prober, stop = Prober(), threading.Event()
    with socket.create_server(("127.0.0.1", 0)) as listener, socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        prober.watch({"open": listener.getsockname(), "closed": closed.getsockname()})
        threading.Thread(target=prober.run, args=(stop,), daemon=True).start()
        eventually(lambda: all(each.answered for each in prober.targets.values()))
        stop.set()
        with listener.accept()[0] as connection, pytest.raises(ConnectionResetError):
            connection.recv(1)


@pytest.mark.parametrize(
    ("kind", "address", "expected"),
    [
        ("InternalIP", "10.0.0.7", ("10.0.0.7", 10250)),
        ("ExternalIP", "10.0.0.7", None),
        *(("InternalIP", each, None) for each in ("169.254.1.1", "::ffff:169.254.1.1", "0.0.0.0", "example.com")),
    ],
)
def test_which_address_a_node_is_read_to_have(kind, address, expected):
    body = node("n1")
    body["status"]["addresses"] = [{"type": kind, "address": address}]
    assert read_node(body).kubelet == expected
