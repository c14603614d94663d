import json
from xml.etree import ElementTree

import yaml

from hack.bench import cases
from tests.support.builders import adopting, cli, exposing, running, service, within, workload, zones


def audit(*arguments, stdin):
    return cli("audit", "-f", "-", *arguments, stdin=stdin)


def fits_a_screen(text):
    return len(text.splitlines()) <= 40 and max(map(len, text.splitlines())) <= 120


def test_the_table_fits_a_screen_and_the_wide_one_has_the_rest():
    nodes = cases.zoned(9)
    gaps = [{"name": f"gap-{i}", "message": "long " * 100} for i in range(30)]
    bodies = [*nodes, *cases.running(cases.random_service(45, gaps=gaps), 1, nodes)]
    table = audit(stdin=bodies).out
    assert fits_a_screen(table)
    assert all(words in table for words in ("Failed requests", "1. SingleReplica", "27 more left out", "-o wide"))
    wide = audit("-o", "wide", stdin=bodies).out
    assert (wide.count("SingleReplica"), " 0.0% " in wide) == (45, False)


def test_all_namespaces_are_ranked_and_a_bad_one_is_named():
    bodies = [body for i in range(12) for body in within(f"n{i}", *running("web", "a1", "b1"))]
    bodies += within("lone", *running("web", "a1"), service(adopting(workload("web"))))
    bodies += [*zones(), *within("bad", workload("web", cpu="lots"))]
    run = audit("-A", "-o", "json", stdin=bodies)
    found = json.loads(run.out)
    assert (run.status, len(found["services"]), found["cluster"]["ranking"][0]) == (0, 13, "lone/shop")
    assert [each["namespace"] for each in found["skipped"]] == ["bad"]
    assert "namespace bad is left out" in run.err
    assert len(run.err.splitlines()) == 2
    worst = next(each for each in found["cluster"]["exposure"] if each["kind"] == "node")
    assert worst == {"kind": "node", "name": "a1", "secondsLost": 12 * 25 + 600, "applications": 13}
    alone = json.loads(audit("-n", "n3", "-o", "json", stdin=bodies[:-1]).out)["services"][0]
    assert alone["forecast"] == next(each for each in found["services"] if each["namespace"] == "n3")["forecast"]
    assert fits_a_screen(audit("-A", stdin=bodies).out)


def test_a_baseline_fails_only_on_what_got_worse(tmp_path):
    def manifests(web, api):
        return [workload("web", web), exposing("web"), workload("api", api), exposing("api")]

    (tmp_path / "base").write_text(audit("-o", "json", "--fail-below", 0.99999, stdin=manifests(2, 1)).out)
    flags = ("--baseline", tmp_path / "base", "--fail-below", 0.99999)
    assert audit(*flags[2:], stdin=manifests(2, 1)).status == 1
    assert [audit(*flags, stdin=manifests(*counts)).status for counts in ((2, 1), (2, 2))] == [0, 0]
    worse = audit(*flags, "-o", "junit", stdin=manifests(1, 1))
    assert worse.status == 1
    assert all(words in worse.err for words in ("failed requests rise", "new finding SingleReplica: web"))
    failed = [case.get("name") for case in ElementTree.fromstring(worse.out).iterfind(".//testcase[failure]")]
    assert failed[1:] == ["SingleReplica: Deployment web"]
    (tmp_path / "base").write_text("[]")
    assert "base: expected what `reliplace audit -o json` prints" in audit(*flags, stdin=manifests(2, 1)).err


def test_findings_have_their_file_and_line(tmp_path):
    text = yaml.safe_dump({"kind": "List", "items": [exposing("web"), workload("web")]})
    (path := tmp_path / "app.yaml").write_text(f"# A comment.\n---\n{text}")
    case = ElementTree.fromstring(cli("audit", "-f", path, "-o", "junit").out).find(".//testcase[failure]")
    assert case.get("file") == str(path)
    assert path.read_text().splitlines()[int(case.get("line")) - 1] == "- apiVersion: apps/v1"
