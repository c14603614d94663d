import os
import sys

import pytest

from hack.controlplane.build import binaries
from hack.rig import isolation
from tests.support.builders import ROOT
from tests.support.tools import require


def test_real_requests():
    """The tests in `inside`, in a network namespace with no route out."""
    problem = isolation.missing()
    require(not problem, problem)
    binaries()
    command = [sys.executable, "-m", "pytest", "-q", "--tb=short", "-p", "no:cacheprovider", "tests/rig/inside"]
    done = isolation.run(command, cwd=ROOT, capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, done.stdout[-8000:] + done.stderr[-2000:]


@pytest.mark.parametrize("check", [isolation.check_empty, isolation.check_no_route_out])
def test_nothing_starts_outside_it(check):
    with pytest.raises(RuntimeError):
        check()


def test_it_says_what_is_missing(monkeypatch):
    monkeypatch.setattr(os, "geteuid", lambda: 1000)
    assert "needs root" in isolation.missing()
