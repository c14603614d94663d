import os
import shutil

import pytest

from hack.controlplane.build import CACHE


def require(available, why_not):
    """What a laptop may lack is a skip there, and a failure in CI."""
    if not available:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(why_not)


def program(*names):
    """One that hack/test-tools provides."""
    path = f"{os.environ['PATH']}{os.pathsep}{CACHE / 'bin'}"
    found = next(filter(None, (shutil.which(name, path=path) for name in names)), None)
    require(found, f"{names[0]} is not installed; run hack/test-tools")
    return found
