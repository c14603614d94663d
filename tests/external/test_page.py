"""`plan -o html` and `audit -o html` in a real browser."""

import json
from itertools import combinations

import pytest
from playwright.sync_api import sync_playwright

from hack.bench import cases
from reliplace.reports.report import nines, part_name
from tests.support.builders import cli, micro, node, service
from tests.support.tools import program


@pytest.fixture(scope="module")
def show():
    executable = program("chromium", "chromium-browser", "google-chrome")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=executable)

        def opened(*arguments, stdin=b"", command="plan"):
            page, noise = browser.new_page(offline=True), []
            for event in ("request", "console", "pageerror", "dialog"):
                page.on(event, lambda happening: noise.append(happening))
            page.set_content(cli(command, *arguments, "-o", "html", stdin=stdin).out)
            assert noise == []
            return page, json.loads(cli(command, *arguments, "-o", "json", stdin=stdin).out)["services"][0]

        yield opened


def boxes(page, selector):
    shapes = page.locator(f"{selector}:has(rect)").all()
    return {shape.locator("title").text_content(): shape.bounding_box() for shape in shapes}


def overlap(a, b):
    return all(
        a[start] < b[start] + b[size] and b[start] < a[start] + a[size]
        for start, size in (("x", "width"), ("y", "height"))
    )


@pytest.mark.parametrize("arguments", [("--example", "cloud", "--sweep-budget"), ("--example", "edge", "--no-refine")])
def test_draws_each_instance_on_its_node_and_shows_the_findings(show, arguments):
    page, result = show(*arguments)
    nodes, pills = boxes(page, "g.node"), boxes(page, ":is(g.primary, g.backup)")
    assert len(pills) == len(result["instances"])
    for each in result["instances"]:
        pill = pills[f"{each['microservice']}/{each['index']}"]
        assert [name for name, box in nodes.items() if overlap(pill, box)] == [each["node"]]
    assert not any(overlap(a, b) for a, b in combinations(pills.values(), 2))
    assert page.locator("path.call").count() >= 5
    assert page.inner_text(".exact") == nines(result["reliability"]["exact"])
    assert all(part_name(part) in page.inner_text(".single") for part in result["singlePointsOfFailure"])
    assert page.locator(".failures tr").count() == 1 + len(result["likeliestFailures"])
    assert page.locator(".sweep").count() == ("sweep" in result)


def test_names_stay_text(show):
    name = '<img src=x onerror="alert(1)">'
    page, _ = show("-f", "-", stdin=[node(name), service(micro("web"), name="</h1><b>shop")])
    assert page.locator("img, b").count() == 0
    assert name in page.inner_text(".single")
    page, _ = show("-f", "-", stdin=[node(name), service(micro("web"), name="</h1><u>shop")], command="audit")
    assert page.locator("img, u").count() == 0
    assert name in page.inner_text(".now .zones")


@pytest.mark.parametrize(("size", "replicas", "count"), [(4, 2, 6), (45, 3, 24)])
def test_an_audit_shows_now_beside_proposed_and_what_a_death_hits(show, size, replicas, count):
    nodes = cases.zoned(count, cpu="16")
    page, result = show(
        "-f", "-", stdin=[*nodes, *cases.running(cases.random_service(size), replicas, nodes)], command="audit"
    )
    now, proposed = (page.locator(side).bounding_box() for side in (".now", ".proposed"))
    assert (now["y"], now["x"] + now["width"] <= proposed["x"]) == (proposed["y"], True)
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    pods = page.eval_on_selector_all(".pod", "all => all.map(each => each.getBoundingClientRect().toJSON())")
    assert len(pods) == 2 * size * replicas
    assert min(each["height"] for each in pods) >= 12
    assert not any(overlap(a, b) for a, b in combinations(pods, 2))
    for kind in ("node", "domain"):
        death = next(each for each in result["exposure"] if each["kind"] == kind)
        page.locator(".now .name", has_text=death["name"]).click()
        assert f"If {death['name']} dies: {death['requestsHit']:.0%} of requests" in page.inner_text(".now .verdict")
        for side, figures in ((".now", result), (".proposed", result["proposed"])):
            lost = [e for e in figures["instances"] if death["name"] in (e["node"], *result["domains"][e["node"]])]
            colours = page.eval_on_selector_all(f"{side} .pod", "all => all.map(each => getComputedStyle(each).color)")
            assert colours.count("rgb(255, 255, 255)") == len(lost)
