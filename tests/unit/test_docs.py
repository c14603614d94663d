import re

import pytest

from tests.support.builders import ROOT, cli

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def block(page, language):
    return re.search(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)[1]


def test_the_readme_shows_what_its_first_command_prints():
    printed = [line.rstrip() for line in cli("audit", "--example", "adopted").out.splitlines()]
    assert set(block("README.md", "text").splitlines()) <= set(printed)


def test_the_readmes_service_meets_its_target():
    nodes = ROOT / "examples/cloud/nodes.yaml"
    assert cli("plan", "-f", nodes, "-f", "-", stdin=block("README.md", "yaml").encode()).status == 0


def test_the_python_example_runs(capsys):
    exec(block("docs/api.md", "python"))
    assert 0 < float(capsys.readouterr().out) < 1e-6


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]
