"""Starting and stopping etcd, kube-apiserver, kube-scheduler and kube-controller-manager."""

import json
import os
import secrets
import shutil
import socket
import ssl
import subprocess
import tempfile
import time
import urllib.request
from pathlib import Path

from hack.controlplane.build import ControlPlaneError, binaries

_START_TIMEOUT = 120


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


class ControlPlane:
    """A context manager. No kubelet runs, so nodes need `reliplace sandbox` or the like."""

    def __init__(self, address: str = "127.0.0.1") -> None:
        """Only the rig, in its own network namespace, has the API server listen anywhere but on loopback."""
        self._address = address
        self._bin = binaries()
        self.folder = Path(tempfile.mkdtemp(prefix="reliplace-cluster-"))
        self.kubeconfig = self.folder / "kubeconfig"
        self.token = secrets.token_hex(16)
        self._port = free_port()
        self._certificate = self.folder / "certs/apiserver.crt"
        self.arguments: dict[str, list[str]] = {}
        self._processes: dict[str, subprocess.Popen[bytes]] = {}

    @property
    def environment(self) -> dict[str, str]:
        path = f"{self._bin}{os.pathsep}{os.environ.get('PATH', '')}"
        return os.environ | {
            "KUBECONFIG": str(self.kubeconfig),
            "KUBECACHEDIR": str(self.folder / "cache"),
            "PATH": path,
        }

    def __enter__(self) -> "ControlPlane":
        try:
            self._start_all()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        for name in reversed(list(self._processes)):
            self.kill(name)
        shutil.rmtree(self.folder, ignore_errors=True)

    def start(self, name: str, *arguments: str) -> None:
        """Start a program, with the arguments that it last had if none are given."""
        self.arguments[name] = list(arguments) or self.arguments[name]
        with (self.folder / f"{name}.log").open("ab") as log:
            # In a session of its own, so that Ctrl-C reaches the user's command while the cluster is still up.
            self._processes[name] = subprocess.Popen(
                [self._bin / name, *self.arguments[name]],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )
        if name == "kube-apiserver":
            self._wait_for("/readyz")

    def pid(self, name: str) -> int:
        return self._processes[name].pid

    def kill(self, name: str) -> None:
        process = self._processes.pop(name)
        process.kill()
        process.wait()

    def write_kubeconfig(self, path: Path, token: str, namespace: str = "default") -> None:
        cluster = {"server": f"https://{self._address}:{self._port}", "certificate-authority": str(self._certificate)}
        config = {
            "apiVersion": "v1",
            "kind": "Config",
            "current-context": "local",
            "clusters": [{"name": "local", "cluster": cluster}],
            "users": [{"name": "local", "user": {"token": token}}],
            "contexts": [{"name": "local", "context": {"cluster": "local", "user": "local", "namespace": namespace}}],
        }
        path.touch(mode=0o600)
        path.write_text(json.dumps(config))

    def _start_all(self) -> None:
        folder = self.folder
        client, peer = (f"http://127.0.0.1:{free_port()}" for _ in range(2))
        self.start(
            "etcd",
            f"--data-dir={folder}/etcd",
            "--unsafe-no-fsync",
            f"--listen-client-urls={client}",
            f"--advertise-client-urls={client}",
            f"--listen-peer-urls={peer}",
            f"--initial-advertise-peer-urls={peer}",
            f"--initial-cluster=default={peer}",
        )
        (folder / "tokens.csv").write_text(f"{self.token},admin,admin,system:masters\n")
        key = folder / "service-accounts.key"
        generate = ["openssl", "genpkey", "-algorithm", "RSA", "-out", str(key)]
        if not shutil.which("openssl") or subprocess.run(generate, capture_output=True).returncode:
            raise ControlPlaneError("openssl is needed, to make the key for service account tokens")
        self.write_kubeconfig(self.kubeconfig, self.token)
        self.start(
            "kube-apiserver",
            f"--etcd-servers={client}",
            f"--secure-port={self._port}",
            f"--bind-address={self._address}",
            f"--advertise-address={self._address}",
            "--endpoint-reconciler-type=none",
            f"--cert-dir={folder}/certs",
            f"--token-auth-file={folder}/tokens.csv",
            "--authorization-mode=RBAC",
            "--enable-admission-plugins=OwnerReferencesPermissionEnforcement",
            f"--service-account-key-file={key}",
            f"--service-account-signing-key-file={key}",
            "--service-account-issuer=https://kubernetes.default.svc",
            "--service-cluster-ip-range=10.96.0.0/16",
        )
        common = [f"--kubeconfig={self.kubeconfig}", "--secure-port=0", "--leader-elect=false"]
        quick = ["--kube-api-qps=200", "--kube-api-burst=400"]
        self.start("kube-scheduler", *common, *quick)
        self.start("kube-controller-manager", *common, *quick)
        self._wait_for("/api/v1/namespaces/default/serviceaccounts/default")

    def _wait_for(self, path: str) -> None:
        request = urllib.request.Request(
            f"https://{self._address}:{self._port}{path}", headers={"Authorization": f"Bearer {self.token}"}
        )
        deadline = time.monotonic() + _START_TIMEOUT
        while time.monotonic() < deadline:
            for name, process in self._processes.items():
                if process.poll() is not None:
                    raise ControlPlaneError(f"{name} exited:\n{self._log_tail(name)}")
            try:
                secure = urllib.request.HTTPSHandler(context=ssl.create_default_context(cafile=self._certificate))
                urllib.request.build_opener(urllib.request.ProxyHandler({}), secure).open(request, timeout=5).close()
            except OSError:
                time.sleep(0.1)
            else:
                return
        raise ControlPlaneError(f"no answer to {path} in {_START_TIMEOUT} s:\n{self._log_tail('kube-apiserver')}")

    def _log_tail(self, name: str) -> str:
        return "\n".join((self.folder / f"{name}.log").read_text(errors="replace").splitlines()[-15:])
