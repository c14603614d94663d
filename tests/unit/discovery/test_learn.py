import random
import socket
import threading

import pytest
import yaml

from reliplace.api import units
from tests.support.builders import cli, micro, network, node, plan, service

DAY, YEAR = 86400, 365.25 * 86400
SMALL = "node,start,end\na,2026-01-02T00:00:00Z,2026-01-02T01:00:00Z\nb,2026-01-05T00:00:00Z,2026-01-05T02:00:00Z\n"
JANUARY = ("--since", "2026-01-01", "--until", "2026-02-01")


def learn(text, *arguments):
    run = cli("learn", "--outages", "-", *arguments, stdin=text.encode() if isinstance(text, str) else text)
    assert run.status == 0, run.err
    return yaml.safe_load(run.out)["spec"] | {"text": run.out}


def fleet(rng, pool, nodes, rate, repair, days):
    for name in range(nodes):
        time = 0
        while (time := time + rng.expovariate(rate / YEAR)) < days * DAY:
            yield f"{pool}{name},{time},{(time := time + rng.expovariate(1 / repair))},{pool}\n"


def test_each_pool_gets_its_true_figures():
    rng = random.Random(0)
    rows = [*fleet(rng, "spot", 200, 50, 300, 365), *fleet(rng, "metal", 1000, 4, 7200, 365)]
    window = ("--since", 0, "--until", 365 * DAY, "--pool-label", "example.com/kind")
    spec = learn("node,start,end,pool\n" + "".join(rows), "--nodes", "spot=200", "--nodes", 1200, *window)
    pools = {each["name"]: each for each in spec["pools"]}
    for name, rate, repair in (("spot", 50, 300), ("metal", 4, 7200)):
        assert 1 - pools[name]["reliability"] == pytest.approx(rate * repair / YEAR, rel=0.05)
        assert units.duration(pools[name]["repairTime"]) == pytest.approx(repair, rel=0.05)
        assert pools[name]["nodeSelector"] == {"example.com/kind": name}
    assert "cluster in time" not in spec["text"]


def test_the_interval_holds_the_truth_about_as_often_as_it_says():
    rng, truth, held = random.Random(1), 1 - 20 * 1800 / YEAR, 0
    for _ in range(100):
        text = "node,start,end,other\n" + "".join(fleet(rng, "n", 20, 20, 1800, 60))
        measured = learn(text, "--nodes", 20, "--since", 0, "--until", 60 * DAY)["nodeDefaults"]["measured"]
        held += measured["reliabilityLow"] < truth < measured["reliabilityHigh"]
    assert 88 <= held < 100


def test_a_short_history_leans_on_the_default_and_a_long_one_does_not():
    short, long = (
        learn("node,start,end\n", "--nodes", nodes, "--since", "2026-01-01", "--until", until)["nodeDefaults"]
        for nodes, until in ((3, "2026-01-02"), (300, "2027-01-01"))
    )
    assert 0.9999 < short["reliability"] < 0.99991
    assert 0.9999999 < long["reliability"] < 1


def test_overlaps_merge_and_the_window_cuts():
    rows = "a,-50,100\na,1000,2000\na,1500,3000\nb,5000,5000\nc,9000,\nd,20000,30000\n"
    found = learn("node,start,end\n" + rows, "--nodes", 10**5, "--since", 0, "--until", 10000)["nodeDefaults"]
    assert found["measured"]["failures"] == 3
    assert units.duration(found["repairTime"]) == (100 + 2000 + 1000 + 600) / 4


def test_a_pool_is_one_however_it_is_spelled():
    rows = "a,0,9,Spot VMs\nb,20,29,spot vms.\n"
    (pool,) = learn("node,start,end,pool\n" + rows, "--nodes", "SPOT VMS=5")["pools"]
    assert (pool["nodeSelector"], pool["measured"]["failures"]) == ({"reliplace.dev/pool": "spot-vms"}, 2)


def test_it_says_when_failures_cluster():
    rows = "".join(f"n{i},{DAY * (i // 5) + i},{DAY * (i // 5) + 900}\n" for i in range(20))
    assert "cluster in time" in learn("node,start,end\n" + rows, "--nodes", 50)["text"]


@pytest.mark.parametrize(
    "text",
    [
        SMALL.encode("utf-16"),
        "Outages\r\n\r\n" + SMALL.replace(",", "; ").replace("node", "Node").replace("\n", "\r\n") + ";;\r\n",
        SMALL.replace("T", " ").replace("Z", ""),
        SMALL.replace("T00:00:00Z", "T05:30:00+05:30"),
    ],
    ids=lambda _: "",
)
def test_every_form_gives_the_same(text):
    assert learn(text, "--nodes", 5, *JANUARY) == learn(SMALL, "--nodes", 5, *JANUARY)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("host,from,to\n", "line 1: expected a header"),
        (SMALL + "c,01/02/2026,\n", "line 4: '01/02/2026' is not a time"),
        (SMALL + "c,1767225600000,\n", "milliseconds"),
        (SMALL + "c,2026-01-09,2026-01-08\n", "line 4: it ends before it starts"),
        (SMALL + "c,2026-01-0", "line 4: it has 2 fields"),
        (SMALL + "c,2026-01-09,\n", "at least 3 nodes"),
    ],
    ids=lambda _: "",
)
def test_bad_tables(text, expected):
    run = cli("learn", "--outages", "-", "--nodes", 2, stdin=text.encode())
    assert (run.status, run.out) == (2, "")
    assert expected in run.err


def test_pools_count_and_reports_say_what_was_measured():
    measured = {"nodeYears": 10, "failures": 50}
    pools = [
        {
            "name": "spot",
            "nodeSelector": {"kind": "spot"},
            "reliability": 0.99,
            "repairTime": "5m",
            "measured": measured,
        },
        {"name": "rest", "reliability": 0.9},
    ]
    web = service(micro("web", reliability=1))
    for own, reliability, basis in ((None, 0.99, "measured"), (0.95, 0.95, "declared")):
        found = plan(node("a", labels={"kind": "spot"}, reliability=own), network(pools=pools), web)
        assert found["reliability"]["exact"] == pytest.approx(reliability)
        assert found["exposure"][0]["secondsLost"] == 300
        assert {"name": "node reliability", "basis": basis} in found["inputs"]
    assert {"name": "node reliability", "basis": "assumed"} in plan(node("a"), web)["inputs"]


def http(body, status="200 OK", length=None, more=""):
    return f"HTTP/1.1 {status}\r\n{more}Content-Length: {length or len(body)}\r\n\r\n{body}".encode()


@pytest.mark.parametrize(
    ("answer", "expected"),
    [
        (None, "timed out"),
        (http('{"status": "succ', length=500), "cut off"),
        (http("<html>", "502 Bad Gateway"), "status 502"),
        (http("", "302 Found", more="Location: /login\r\n"), "redirects"),
        (http('{"status": "success", "warnings": ["store 2 is down"], "data": {"result": []}}'), "only in part"),
        (http('{"status": "error", "error": "too many samples"}', "422 No"), "too many samples"),
        (http('{"status": "success", "data": {"result": [7]}}'), "not the result of a Prometheus query"),
    ],
    ids=lambda _: "",
)
def test_a_server_that_is_slow_or_answers_in_part(answer, expected):
    with socket.create_server(("127.0.0.1", 0)) as server:

        def serve():
            with server.accept()[0] as connection:
                connection.recv(2**16)
                connection.sendall(answer)

        if answer:
            threading.Thread(target=serve, daemon=True).start()
        place = f"127.0.0.1:{server.getsockname()[1]}"
        run = cli("learn", "--prometheus", f"http://me:secret@{place}", "--query-timeout", 5 if answer else 0.2)
    assert (run.status, run.out) == (2, "")
    assert run.err.startswith(f"error: http://{place}: ")
    assert expected in run.err
    assert "secret" not in run.err
