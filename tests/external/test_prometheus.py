"""`learn` and `init --metrics` against a real Prometheus, with TLS and a password, over a history that is known."""

import json
import subprocess
import time

import pytest
import yaml

from hack.controlplane.cluster import free_port
from reliplace.api import units
from tests.support.builders import cli
from tests.support.harness import eventually
from tests.support.telemetry import istio, series
from tests.support.tools import program

PASSWORD, ITS_BCRYPT = "open sesame", "$2b$04$pOIj9vwWVe1kI6e2ptqv.Oe0gJdh24jUkNIG1Uh2FQIHIuoh5TuxO"
MINUTES = 26 * 60
END = int(time.time()) // 60 * 60 - 4 * 3600
NEVER = range(0)
# For each node: its pool, and the minutes in which it is scraped, not ready and cordoned.
NODES = {
    "failed twice": ("spot", range(MINUTES), [*range(100, 110), *range(1430, 1450)], NEVER),
    "failed, then cordoned": ("spot", range(MINUTES), range(300, 330), range(305, 335)),
    "drained": ("on-demand", range(MINUTES), range(200, 260), range(190, 265)),
    "scaled up and down": ("on-demand", range(400, 800), [*range(400, 403), *range(797, 800)], range(790, 800)),
    "not scraped": ("on-demand", [*range(500), *range(900, MINUTES)], NEVER, NEVER),
}


def samples():
    for name, (pool, seen, down, cordoned) in NODES.items():
        ready = series("kube_node_status_condition", node=name, condition="Ready", status="true")
        yield from ((ready, int(minute not in down), minute) for minute in seen)
        yield from ((series("kube_node_spec_unschedulable", node=name), int(m in cordoned), m) for m in seen)
        yield from ((series("kube_node_labels", node=name, label_karpenter_sh_capacity_type=pool), 1, m) for m in seen)
    for minute in range(MINUTES - 60, MINUTES):
        yield istio("unknown", "web", "destination"), 10 * minute, minute
        yield istio("web", "cart", "destination"), 4 * minute, minute
        yield istio("web", "cart", "source"), 4 * minute + 10**6, minute
        yield istio("web", "rare", "source"), 3, minute


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder, port = tmp_path_factory.mktemp("prometheus"), free_port()
    lines = [f"{name} {value} {END - 60 * (MINUTES - minute)}\n" for name, value, minute in samples()]
    (folder / "history").write_text("".join(lines) + "# EOF\n")
    web = {"tls_server_config": {"cert_file": "cert", "key_file": "key"}, "basic_auth_users": {"sre": ITS_BCRYPT}}
    client = {"basic_auth": {"username": "sre", "password_file": "password"}, "tls_config": {"ca_file": "cert"}}
    for name, content in (
        ("web", web),
        ("config", {}),
        ("client", client),
        ("trust", {"tls_config": client["tls_config"]}),
    ):
        (folder / name).write_text(json.dumps(content))
    (folder / "password").write_text(f"{PASSWORD}\n")
    certificate = "openssl req -x509 -newkey rsa:2048 -nodes -keyout key -out cert -subj /CN=test"
    for command in (
        [program("promtool"), "tsdb", "create-blocks-from", "openmetrics", "history", "data"],
        [*certificate.split(), "-addext", "subjectAltName=IP:127.0.0.1"],
    ):
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
    flags = ["--config.file=config", "--web.config.file=web", "--storage.tsdb.path=data"]
    command = [program("prometheus"), *flags, f"--web.listen-address=127.0.0.1:{port}"]
    with subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL) as process:
        try:
            url = f"https://127.0.0.1:{port}"
            eventually(
                lambda: (
                    not cli("learn", "--prometheus", url, "--http-config", folder / "client", "--since", "5h").status
                )
            )
            yield url, folder
        finally:
            process.kill()


def test_only_failures_count(server):
    url, folder = server
    run = cli("learn", "--prometheus", url, "--http-config", folder / "client", "--since", END - 60 * MINUTES)
    pools = {each["name"]: each for each in yaml.safe_load(run.out)["spec"]["pools"]}
    assert {name: each["measured"]["failures"] for name, each in pools.items()} == {"spot": 3, "on-demand": 0}
    assert pools["spot"]["nodeSelector"] == {"karpenter.sh/capacity-type": "spot"}
    assert units.duration(pools["spot"]["repairTime"]) == (10 + 20 + 30 + 10) * 60 / 4
    minutes = pools["on-demand"]["measured"]["nodeYears"] * 365.25 * 1440
    assert minutes == pytest.approx((MINUTES - 60) + 394 + (MINUTES - 400), rel=0.01)


def test_calls_and_their_recent_shares(server, monkeypatch):
    url, folder = server
    monkeypatch.setenv("KUBECONFIG", str(folder / "none"))
    with_login = url.replace("//", f"//sre:{PASSWORD.replace(' ', '%20')}@")
    run = cli("init", "--metrics", with_login, "--http-config", folder / "trust")
    web = yaml.safe_load(run.out)["spec"]["microservices"][-1]
    assert {call["to"]: call.get("share", 1) for call in web["calls"]} == {"cart": 0.4, "rare": 1}
    assert "sesame" not in run.out + run.err


def test_what_is_refused_says_why(server):
    url, folder = server
    assert "401 Unauthorized" in cli("learn", "--prometheus", url, "--http-config", folder / "trust").err
    assert "certificate verify failed" in cli("learn", "--prometheus", url).err
    assert "refused" in cli("learn", "--prometheus", f"http://127.0.0.1:{free_port()}").err
    empty = cli("learn", "--prometheus", url, "--http-config", folder / "client", "--since", "1h")
    assert "is kube-state-metrics scraped?" in empty.err
