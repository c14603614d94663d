import os
import shutil

import pytest

from hack.controlplane.build import CACHE


def program(*names):
    """One that hack/test-tools provides. Its absence is a skip on a laptop and a failure in CI."""
    path = f"{os.environ['PATH']}{os.pathsep}{CACHE / 'bin'}"
    found = next(filter(None, (shutil.which(name, path=path) for name in names)), None)
    if found is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{names[0]} is not installed; run hack/test-tools")
    return found
