"""A network namespace for each node, with kube-proxy and a server in it.

Requests cross one bridge and the API another, so that a node which comes back has missed no change to the endpoints.
"""

import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from hack.controlplane.build import binaries
from hack.rig import isolation
from hack.rig.pods import KUBELET_PORT

API_ADDRESS = "10.1.0.1"
_BRIDGES = {"data": "10.0.0", "api": "10.1.0"}
_SERVICE_RANGE = "10.96.0.0/16"
_KUBE_PROXY = (
    "--proxy-mode=nftables",
    # These would be set for the whole machine.
    "--conntrack-max-per-core=0",
    "--conntrack-tcp-timeout-established=0",
    "--conntrack-tcp-timeout-close-wait=0",
    "--oom-score-adj=0",
)


def _ip(*commands: str, node: str = "") -> None:
    arguments = ["ip", *(["-netns", node] if node else []), "-batch", "-"]
    subprocess.run(arguments, input="\n".join(commands), text=True, check=True)


def _mac(i: int) -> str:
    return f"02:00:00:00:00:{i:02x}"


class Wiring:
    def __init__(self, nodes: Sequence[str]) -> None:
        isolation.check_empty()
        subprocess.run(["mount", "-t", "tmpfs", "rig", "/run"], check=True)  # For the namespaces' names.
        self._numbers = {name: i for i, name in enumerate(nodes, start=10)}
        _ip("link set lo up")
        for bridge, prefix in _BRIDGES.items():
            _ip(f"link add name {bridge} address {_mac(1)} up type bridge", f"address add {prefix}.1/24 dev {bridge}")
        _ip(*self._towards_nodes("data"))
        for name, i in self._numbers.items():
            _ip(f"netns add {name}")
            for bridge, prefix in _BRIDGES.items():
                peer = f"peer name {bridge} address {_mac(i)} netns {name}"
                _ip(f"link add name {bridge}-{name} master {bridge} up type veth {peer}")
                _ip(f"address add {prefix}.{i}/24 dev {bridge}", f"link set {bridge} up", node=name)
            own = [f"route add local {self.pod_range(name)} dev lo", f"route add {_SERVICE_RANGE} dev data"]
            _ip("link set lo up", *own, *self._towards_nodes("data", but=name), node=name)

    def _towards_nodes(self, device: str, but: str = "") -> Iterator[str]:
        """With fixed neighbours, so that a dead node stays silent and is not reported unreachable."""
        for name, i in self._numbers.items():
            if name != but:
                yield f"neighbour add {self.address(name)} lladdr {_mac(i)} dev {device}"
                yield f"route add {self.pod_range(name)} via {self.address(name)}"

    def address(self, node: str) -> str:
        return f"{_BRIDGES['data']}.{self._numbers[node]}"

    def pod_range(self, node: str) -> str:
        return f"10.{100 + self._numbers[node]}.0.0/16"

    def described(self, body: dict) -> dict:
        """A Node with the addresses that it has here."""
        name = body["metadata"]["name"]
        body["spec"]["podCIDR"] = self.pod_range(name)
        body["status"]["addresses"] = [{"type": "InternalIP", "address": self.address(name)}]
        body["status"]["daemonEndpoints"] = {"kubeletEndpoint": {"Port": KUBELET_PORT}}
        return body

    @staticmethod
    def on(node: str, *command: object) -> list[str]:
        return ["nsenter", f"--net=/run/netns/{node}", *map(str, command)]

    def start(self, kubeconfig: Path) -> None:
        for name in self._numbers:
            proxy = [
                binaries() / "kube-proxy",
                *_KUBE_PROXY,
                f"--kubeconfig={kubeconfig}",
                f"--hostname-override={name}",
            ]
            with (kubeconfig.parent / f"{name}.log").open("w") as log:
                for command in (proxy, [sys.executable, "-m", "hack.rig.pods", name]):
                    subprocess.Popen(self.on(name, *command), stdout=log, stderr=log)

    @contextmanager
    def firewall(self, *nodes: str, when: str = "") -> Iterator[None]:
        """Drops what reaches their kubelet's port, or only what matches an nftables expression."""
        rule = f"tcp dport {KUBELET_PORT} {when} drop"
        table = f"table ip wall {{ chain probes {{ type filter hook input priority 0; {rule}; }}; }}"
        for name in nodes:
            subprocess.run(self.on(name, "nft", table), check=True)
        try:
            yield
        finally:
            for name in nodes:
                subprocess.run(self.on(name, "nft", "delete table ip wall"), check=True)

    @contextmanager
    def cut(self, *nodes: str, bridges: Sequence[str] = ("data",)) -> Iterator[None]:
        """Their packets are dropped, both ways."""
        _ip(*(f"link set {bridge}-{name} nomaster" for name in nodes for bridge in bridges))
        try:
            yield
        finally:
            _ip(*(f"link set {bridge}-{name} master {bridge}" for name in nodes for bridge in bridges))
            # An unanswered connection keeps its endpoint for two minutes, and a later trial may reuse its port.
            for name in self._numbers:
                subprocess.run(
                    self.on(name, "conntrack", "--delete", "-p", "tcp", "--state", "SYN_SENT"), capture_output=True
                )
