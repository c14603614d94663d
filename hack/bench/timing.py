import json
import os
import re
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

from tests.support.harness import RELIPLACE

# A child starts with its parent's peak, so a small parent measures it.
_PEAK = """
import resource, subprocess, sys
status = subprocess.call(sys.argv[1:])
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss, file=sys.stderr)
sys.exit(status)
"""


def timed(*arguments, bodies=None):
    """The seconds and peak megabytes of one command in a new process, and what it printed."""
    with tempfile.NamedTemporaryFile("w", suffix=".json") as file, tempfile.TemporaryFile() as out:
        json.dump({"kind": "List", "items": bodies or []}, file)
        file.flush()
        command = [*RELIPLACE, *arguments, *(["-f", file.name] if bodies else [])]
        started = time.perf_counter()
        process = subprocess.Popen(
            [sys.executable, "-c", _PEAK, *map(str, command)], stdout=out, stderr=subprocess.PIPE
        )
        said = process.communicate()[1].decode().splitlines()
        seconds = time.perf_counter() - started
        assert process.returncode in (0, 1), said
        out.seek(0)
        return seconds, int(said[-1]) / 1024, out.read().decode()


def command_cost(*arguments: object) -> tuple[float, float]:
    """The seconds and the peak MB of `reliplace` in a new process, with no cluster. Its workers' memory is added."""
    command = [sys.executable, "-m", "reliplace", *map(str, arguments)]
    started, peak = time.perf_counter(), 0
    with subprocess.Popen(command, env=os.environ | {"KUBECONFIG": os.devnull}, stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            with suppress(OSError, TypeError):
                workers = Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text().split()
                peak = max(peak, sum(map(_proportional_kb, [process.pid, *workers])))
            time.sleep(0.1)
    assert process.returncode < 2
    return time.perf_counter() - started, peak / 1000


def _proportional_kb(pid: object) -> int:
    return int(re.search(r"Pss: +(\d+)", Path(f"/proc/{pid}/smaps_rollup").read_text())[1])
