"""Getting into a namespace with no route out, and checking that we are. Nothing started there outlives it."""

import os
import shutil
import socket
import subprocess
from pathlib import Path

_INSIDE = "RELIPLACE_RIG"
_UNSHARE = ["unshare", "--net", "--pid", "--fork", "--kill-child", "--mount-proc"]
_PROGRAMS = {"unshare": "util-linux", "ip": "iproute2", "nft": "nftables", "conntrack": "conntrack"}
_PATH = os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin", "/sbin"])


def missing() -> str | None:
    """What this machine lacks for the rig, if anything."""
    if os.geteuid():
        return "the rig needs root, to make network namespaces"
    if absent := [package for name, package in _PROGRAMS.items() if not shutil.which(name, path=_PATH)]:
        return f"the rig needs the packages {', '.join(absent)}"
    tried = run(["sh", "-c", "nft add table ip t && ip link add name rig type bridge"], capture_output=True, text=True)
    return f"the rig needs namespaces, bridges and nftables: {tried.stderr.strip()}" if tried.returncode else None


def is_inside() -> bool:
    return _INSIDE in os.environ


def run(command: list[str], **how: object) -> subprocess.CompletedProcess[str]:
    environment = {name: value for name, value in os.environ.items() if not name.lower().endswith("_proxy")}
    return subprocess.run([*_UNSHARE, *command], env=environment | {_INSIDE: "1", "PATH": _PATH}, **how)


def check_empty() -> None:
    """Before anything is wired: no interface is up but loopback, so none can lead out."""
    routes = Path("/proc/net/route").read_text().splitlines()[1:]
    others = [name for _, name in socket.if_nameindex() if name != "lo"]
    up = subprocess.run(["ip", "-oneline", "link", "show", "up"], capture_output=True, text=True, check=True).stdout
    if not is_inside() or routes or any(f" {name}" in up for name in others):
        raise RuntimeError("this is not a fresh network namespace, so the rig will not start")


def check_no_route_out() -> None:
    """Before anything is sent: every route leads to the rig's own addresses, in 10.0.0.0/8."""
    routes = [line.split() for line in Path("/proc/net/route").read_text().splitlines()[1:]]
    if not is_inside() or not all(bytes.fromhex(route[1])[-1] == 10 for route in routes):
        raise RuntimeError("this network namespace has a route out, so nothing will be sent")
