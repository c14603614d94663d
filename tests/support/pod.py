"""The operator's pod with no container runtime: the Dockerfile's steps, and a root of its own in a mount namespace."""

import json
import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

from tests.support.builders import ROOT

_SYSTEM = ("/usr", "/lib", "/lib64", "/bin")
_ACCOUNT = "var/run/secrets/kubernetes.io/serviceaccount"


def can_isolate():
    return os.geteuid() == 0 and subprocess.run(["unshare", "--mount", "true"], capture_output=True).returncode == 0


def _python(version):
    """The image's own version where this machine has it."""
    folders = [*os.get_exec_path(), *Path.home().glob(f".pyenv/versions/{version}.*/bin")]
    found = [Path(folder, f"python{version}") for folder in folders]
    working = (
        each for each in found if each.exists() and not subprocess.run([each, "-V"], capture_output=True).returncode
    )
    return str(next(working, sys.executable))


class Image:
    """Follows the Dockerfile, in `folder`. The last stage gives the entry point and the environment."""

    def __init__(self, folder):
        self.folder, source = folder, folder / "source"
        source.mkdir()
        for line in filter(None, (ROOT / "Dockerfile").read_text().splitlines()):
            instruction, *words = shlex.split(line)
            if instruction == "FROM":
                self.environment, python = {}, _python(words[0].removeprefix("python:").partition("-")[0])
            elif instruction == "ENV":
                self.environment |= dict(word.replace("$PATH", "/usr/bin:/bin").split("=", 1) for word in words)
            elif instruction == "COPY" and words[0].startswith("--from"):
                self.prefix = words[-1]
            elif instruction == "COPY":
                for name in words[:-1]:
                    (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, source / words[-1])
            elif instruction == "RUN" and words[0] == "uv":
                own = {"UV_PROJECT_ENVIRONMENT": str(folder / "installed"), "UV_PYTHON": python, "UV_LINK_MODE": "copy"}
                command = [ROOT / "hack/uv", *words[1:], "--quiet", "--project", source]
                subprocess.run(command, env=os.environ | self.environment | own, check=True)
            elif instruction == "ENTRYPOINT":
                self.entry_point = json.loads(line.partition(" ")[2])
        shutil.rmtree(source)
        where = [folder / "installed/bin/python", "-c", "import sys; print(sys.base_prefix)"]
        self._python = subprocess.run(where, capture_output=True, text=True, check=True).stdout.strip()

    def command(self, pod, account, variables):
        """Runs the pod's container. Its root is read-only and has no /etc; `account` holds the token and the CA."""
        (container,) = pod["spec"]["containers"]
        root, installed, user = self.folder / "root", self.folder / "installed", pod["spec"]["securityContext"]
        root.mkdir(exist_ok=True)
        shared = {path: path for path in (*_SYSTEM, self._python, installed) if Path(path).exists()}
        shared |= {self.prefix: installed, f"/{_ACCOUNT}": account}
        steps = [f"mount -t tmpfs -o mode=755 none {root}"]
        for mount in container["volumeMounts"]:
            steps += [f"mkdir -p {root}{mount['mountPath']}", f"mount -t tmpfs none {root}{mount['mountPath']}"]
        for inside, outside in shared.items():
            steps += [f"mkdir -p {root}{inside}", f"mount -o bind,ro {outside} {root}{inside}"]
        steps += [f"mkdir {root}/dev {root}/proc", f"mount --rbind /dev {root}/dev", f"mount --rbind /proc {root}/proc"]
        steps += [f"mount -o remount,ro {root}"] * container["securityContext"]["readOnlyRootFilesystem"]
        variables = self.environment | variables | {"HOME": "/"}
        for each in container["env"]:
            field = each.get("valueFrom", {}).get("fieldRef", {}).get("fieldPath", "").partition(".")
            variables[each["name"]] = each["value"] if "value" in each else pod[field[0]].get(field[2], "")
        program = [*(container.get("command") or self.entry_point), *container["args"]]
        inside = ["env", "-i", *(f"{key}={value}" for key, value in variables.items()), *program]
        steps.append(f"exec chroot --userspec={user['runAsUser']}:{user['runAsGroup']} {root} {shlex.join(inside)}")
        return ["unshare", "--mount", "sh", "-ec", "\n".join(steps)]
