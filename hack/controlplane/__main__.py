"""hack/with-cluster: run a command with KUBECONFIG set and kubectl and helm on PATH, and exit as it did."""

import signal
import subprocess
import sys

from hack.controlplane.build import ControlPlaneError, binaries
from hack.controlplane.cluster import ControlPlane

_USAGE = "usage: hack/with-cluster COMMAND...   (or --build-only)"


def main(arguments: list[str]) -> int:
    if not arguments or arguments[0] in ("-h", "--help"):
        print(_USAGE, file=sys.stderr)
        return 0 if arguments else 2
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda received, _: sys.exit(128 + received))
    try:
        if arguments == ["--build-only"]:
            binaries()
            return 0
        with ControlPlane() as cluster:
            return _run(arguments[1:] if arguments[0] == "--" else arguments, cluster.environment)
    except ControlPlaneError as error:
        print(f"with-cluster: {error}", file=sys.stderr)
        return 125


def _run(command: list[str], environment: dict[str, str]) -> int:
    try:
        process = subprocess.Popen(command, env=environment)
    except OSError as error:
        print(f"with-cluster: {command[0]}: {error.strerror}", file=sys.stderr)
        return 127
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda received, _: process.send_signal(received))
    status = process.wait()
    return status if status >= 0 else 128 - status


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
