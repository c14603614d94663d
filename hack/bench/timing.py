import json
import subprocess
import sys
import tempfile
import time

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
