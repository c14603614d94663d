"""The package as users install it, away from the checkout."""

import shutil
import subprocess

import pytest

from tests.support import harness
from tests.support.builders import ROOT, zones


def run(*command, cwd=None):
    return subprocess.run(list(map(str, command)), cwd=cwd, check=True, stdout=subprocess.PIPE, text=True).stdout


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_plans_prints_its_crds_and_runs(cluster, tmp_path, monkeypatch, source):
    uv, copy = ROOT / "hack/uv", tmp_path / "source"
    for name in run("git", "ls-files", "--cached", "--others", "--exclude-standard", cwd=ROOT).splitlines():
        if (ROOT / name).is_file():
            (copy / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, copy / name)
    if source == "wheel":
        run(uv, "build", "--quiet", copy)
        (package,) = copy.glob("dist/*.whl")
    else:
        for step in (
            ["init", "-q"],
            ["add", "."],
            ["-c", "user.name=test", "-c", "user.email=test@example.com", "commit", "-qm", "test"],
        ):
            run("git", *step, cwd=copy)
        package = f"git+{copy.as_uri()}"
    run(uv, "venv", "--quiet", tmp_path / "venv")
    run(uv, "pip", "install", "--quiet", "--python", tmp_path / "venv", package)
    shutil.rmtree(copy)

    command = tmp_path / "venv/bin/reliplace"
    assert "default/shop" in run(command, "plan", "--example", "cloud", cwd=tmp_path)
    assert "<svg" in run(command, "plan", "--example", "edge", "-o", "html", cwd=tmp_path)
    assert run(command, "crds", cwd=tmp_path) == "---\n".join(
        path.read_text() for path in sorted((ROOT / "crds").iterdir())
    )
    monkeypatch.setattr(harness, "RELIPLACE", [command])
    cluster.add_nodes(zones())
    cluster.start_operator()
    cluster.kubectl("apply", "-f", ROOT / "examples/cloud/shop.yaml")
    cluster.settled()
