"""Files as people save them, mistakes as people make them, and limits."""

import json

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from reliplace.api import limits, units
from reliplace.cluster.nodes import read_links
from tests.support.builders import cli, micro, node, service, template, zones

BODIES = [*zones(2, 1), service(micro("web", "cart"), micro("cart"), budget=1, refine=False)]
CLEAN = "# café\n" + yaml.safe_dump_all(BODIES)
UNRELATED = "apiVersion: serving.knative.dev/v1\nkind: Service\nspec: 7\n---\nkind: Kustomization\n"
UNRELATED += "---\napiVersion: example.com/v1\nkind: node\n"


def planned(data):
    run = cli("plan", "-f", "-", "-o", "json", stdin=data.encode() if isinstance(data, str) else data)
    assert (run.status, run.err) == (0, "")
    return run.out


@pytest.mark.parametrize(
    "data",
    [
        *(CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        CLEAN.replace("\n", "\r\n").encode("utf-16"),
        f"---\n---\n# nothing\n---\n{CLEAN}\n---\n",
        f"{UNRELATED}---\n\ufeff{CLEAN}",
        yaml.safe_dump({"apiVersion": "v1", "kind": "List", "items": BODIES}),
        json.dumps({"kind": "List", "items": BODIES}, indent="\t"),
        "\n".join(map(json.dumps, BODIES)),
        f"{CLEAN}---\n{CLEAN}",
        *(CLEAN.replace("100m", cpu) for cpu in ("0.1", "'.1'", "1e-1", "100000u", "'+100m'")),
        *(
            CLEAN.replace("64Mi", memory)
            for memory in ("67108864", "65536Ki", "67108864000m", "0.0625Gi", "67.108864M")
        ),
        BODIES[::-1],
    ],
    ids=lambda _: "",
)
def test_every_form_gives_the_same_plan(data):
    assert planned(data) == planned(CLEAN)


def test_a_repeated_key_is_read_as_kubectl_reads_it():
    run = cli("plan", "-f", "-", "-o", "json", stdin=CLEAN.replace("kind: Node", "kind: Pod\nkind: Node", 1).encode())
    assert (run.out, run.err) == (
        planned(CLEAN),
        "warning: <stdin>: line 4: the key 'kind' is given twice; the last one counts\n",
    )


def test_folders_and_several_files(tmp_path):
    for i, body in enumerate(BODIES):
        (tmp_path / f"{i}.{['yaml', 'yml', 'json'][i]}").write_text(json.dumps(body))
    (tmp_path / "notes.txt").write_text("not a manifest")
    assert cli("plan", "-f", tmp_path, "-o", "json").out == planned(CLEAN)
    assert cli("plan", "-o", "json", "-f", *sorted(tmp_path.glob("[0-9]*"))).out == planned(CLEAN)


def with_container(**fields):
    return service(micro("web", template={"spec": {"containers": [{"name": "app", **fields}]}}))


BOMB = "kind: X\na0: &a0 [x]\n" + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i},' * 9}]\n" for i in range(30))
MANY = [f"m{i}" for i in range(limits.MICROSERVICES + 1)]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (
            service(micro("web", relability=0.9)),
            "spec.microservices[0].relability: unknown field; did you mean 'reliability'?",
        ),
        (
            service(micro("web", "crat"), micro("cart")),
            "calls[0].to: unknown microservice 'crat'; did you mean 'cart'?",
        ),
        (service(micro("web"), micro("web")), "spec.microservices[1].name: duplicate 'web'; rename it"),
        (service(micro("web", reliability=99.9)), "reliability: 99.9 is not a number from 0 to 1; did you mean 0.999?"),
        (service(micro("web", reliability="99.9%")), "did you mean 0.999?"),
        (service(micro("My_Web")), "did you mean 'my-web'?"),
        (service({"name": "web"}), "spec.microservices[0]: give either template or workloadRef"),
        (service(micro("web", processingTime=20)), "processingTime: 20 is not a duration; write it like 200ms"),
        (service(micro("web"), budget=True), "spec.backups.budget: should be a whole number"),
        (with_container(resouces={}), "template.spec.containers[0].resouces: unknown field; did you mean 'resources'?"),
        (with_container(resources={"requests": {"memory": "64MB"}}), "requests.memory: '64MB' is not a quantity"),
        (service(micro("web", template=template()["spec"])), "containers go under 'spec'"),
        (service(micro("web")) | {"kind": "ReliableServise"}, "did you mean 'ReliableService'?"),
        (service(micro("web")) | {"apiVersion": "reliplace.dev/v1"}, "should be reliplace.dev/v1alpha1"),
        (node("a1", cpu="8"), "duplicate name"),
        ("\napiVersion: v1\nkind: node\n", "mine.yaml:2: kind: unknown kind 'node'; did you mean 'Node'?"),
        ("apiVersion: apps/v1\nkind: Stateful Set\n", "did you mean 'StatefulSet'?"),
        ("apiVersion: v1\nkind: list\nitems: []\n", "did you mean 'List'?"),
        ("kind: Node\nmetadata:\n\tname: a\n", "line 3: not valid YAML"),
        ("just words", "expected a Kubernetes object"),
        ("kind: caf\xe9".encode("latin-1"), "line 1: not UTF-8"),
        (BOMB, "aliases expand to more than"),
        ("&a [*a]", "aliases expand to more than"),
        ("[" * 100_000, "levels deep"),
        ("a: " + "{a: " * 100_000, "levels deep"),
        (service(*map(micro, MANY)), "at most 200 items"),
        (service(*(micro(name, *MANY[:50]) for name in MANY[:50])), "2500 calls are more than the limit"),
        (service(micro("web"), budget=10**9), "less than or equal to 1000"),
    ],
    ids=lambda value: value[:40] if isinstance(value, str) else "",
)
def test_a_mistake_names_the_file_the_field_and_the_fix(tmp_path, content, words):
    text = yaml.safe_dump(content) if isinstance(content, dict) else content
    (tmp_path / "mine.yaml").write_bytes(text.encode() if isinstance(text, str) else text)
    run = cli("plan", "-f", "-", "-f", tmp_path / "mine.yaml", stdin=zones(2, 1))
    assert (run.status, run.out) == (2, "")
    assert "mine.yaml" in run.err
    assert words in run.err


def test_missing_and_oversized_files(tmp_path):
    assert "No such file" in cli("plan", "-f", tmp_path / "absent").err
    with (tmp_path / "huge.yaml").open("wb") as sparse:
        sparse.truncate(limits.FILE_BYTES + 1)
    assert "larger than the limit" in cli("plan", "-f", tmp_path / "huge.yaml").err


def test_names_stay_text_in_the_terminal():
    run = cli(
        "plan",
        "-f",
        "-",
        stdin=[node("[red]\x1b[2J", labels={"reliplace.dev/reliability": "\x1b[1m"}), service(micro("web"))],
    )
    assert "[red]\\x1b[2J" in run.out
    assert "\x1b" not in run.out + run.err


UNIT_LIKE = st.text("0123456789.eE+- kKMGTPimnusµhBbp/%,", max_size=12) | st.text() | st.floats() | st.integers()


@settings(max_examples=400)
@given(UNIT_LIKE)
def test_unit_parsers_give_a_sane_number_or_a_message(value):
    for parse in (units.quantity, units.bandwidth, units.size, units.duration, units.fraction):
        try:
            outcome = parse(value)
        except ValueError as error:
            outcome = str(error)
        assert " is " in outcome if isinstance(outcome, str) else 0 <= outcome < 1e70


VALUES = st.recursive(
    UNIT_LIKE | st.none() | st.booleans(),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["to", "bandwidth", "latency", "reliability", "x"]), inner)
    ),
    max_leaves=8,
)


@settings(max_examples=300)
@given(st.text("[]{}:,-&*!?|>'\"#\n to1ab<=") | VALUES.map(json.dumps))
def test_any_links_annotation_gives_links_or_warnings(annotation):
    warnings = []
    links = read_links(annotation, warnings)
    assert all(isinstance(link.to, str) and 0 < (link.reliability or 1) <= 1 for link in links)
    assert all(warning.startswith("annotation reliplace.dev/links") for warning in warnings)
