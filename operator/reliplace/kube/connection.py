"""Which API server to talk to, and with what credentials, chosen as kubectl chooses.

The official client reads the files and runs credential plugins. Where it differs from kubectl, this puts it right.
"""

import os
import ssl
from pathlib import Path
from typing import Any

import urllib3
import yaml
from urllib3.util import create_urllib3_context

from reliplace.kube.errors import ApiError, NoClusterError

_POOL_SIZE = 32
_OWN_NAMESPACE = Path("/var/run/secrets/kubernetes.io/serviceaccount/namespace")


class Connection:
    """One reading of the settings. Make another to have a credential plugin run again."""

    def __init__(self, context: str | None, kubeconfig: str | None) -> None:
        """From `kubeconfig`, else KUBECONFIG, else ~/.kube/config, else the pod's service account."""
        from kubernetes import client, config  # Slow to import, and commands on files never need it.

        self._settings = settings = client.Configuration()
        self._impersonation = urllib3.HTTPHeaderDict()
        self.namespace = "default"
        files = _kubeconfig_files(kubeconfig)
        self.in_cluster = not (files or context) and "KUBERNETES_SERVICE_HOST" in os.environ
        try:
            if self.in_cluster:
                config.load_incluster_config(settings)
                self.namespace = _OWN_NAMESPACE.read_text().strip() if _OWN_NAMESPACE.exists() else "default"
            elif files:
                self._load(files, context)
            else:
                raise NoClusterError(0, "no cluster to talk to; set KUBECONFIG or give --kubeconfig")
            settings.connection_pool_maxsize = _POOL_SIZE
            self.pool: urllib3.PoolManager = client.rest.RESTClientObject(settings).pool_manager
            tls = {"ssl_context": _tls(settings), "ca_certs": None, "cert_file": None, "key_file": None}
        except (config.ConfigException, yaml.YAMLError, OSError, ValueError, TypeError, LookupError) as error:
            source = os.pathsep.join(files) or "the pod's service account"
            raise ApiError(0, f"cannot use {source}: {' '.join(str(error).split())}") from None
        self.pool.connection_pool_kw.update(tls)
        self.host: str = settings.host.rstrip("/")

    @property
    def is_anonymous(self) -> bool:
        """As after a credential plugin has failed."""
        return not (self._settings.cert_file or self._settings.api_key)

    def headers(self) -> urllib3.HTTPHeaderDict:
        """Read for each request, because tokens expire and the official client renews them here."""
        headers = self._impersonation.copy()
        headers.update(
            {each["key"]: each["value"] for each in self._settings.auth_settings().values() if each["value"]}
        )
        return headers

    def _load(self, files: list[str], context: str | None) -> None:
        from kubernetes.config.kube_config import KubeConfigLoader, KubeConfigMerger

        merged = KubeConfigMerger(os.pathsep.join(files))
        # The first file to name a context wins. The official client takes the last.
        context = context or next(
            filter(None, (each.get("current-context") for each in merged.config_files.values())), None
        )
        if context is None:
            raise ValueError("it has no current-context; give --context")
        loader = KubeConfigLoader(merged.config, context, config_base_path=None, config_persister=merged.save_changes)
        loader.load_and_set(self._settings)
        chosen = loader.current_context["context"]
        self.namespace = chosen.get("namespace") or "default"
        if merged.config["clusters"].get_with_name(chosen["cluster"])["cluster"].safe_get("proxy-url"):
            self._settings.no_proxy = ""  # NO_PROXY qualifies only the environment's proxy.
        named = merged.config["users"].get_with_name(chosen.get("user"), safe=True)
        user = (named and named.safe_get("user")) or {}
        for header, values in (
            ("User", [user.get("as")]),
            ("Uid", [user.get("as-uid")]),
            ("Group", user.get("as-groups")),
        ):
            for value in filter(None, values or ()):
                self._impersonation.add(f"Impersonate-{header}", value)


def _kubeconfig_files(explicit: str | None) -> list[str]:
    if explicit and not Path(explicit).exists():
        raise ApiError(0, f"--kubeconfig: {explicit}: no such file")
    names = [explicit] if explicit else (os.environ.get("KUBECONFIG") or "~/.kube/config").split(os.pathsep)
    # Unlike Path's, these functions do not raise for a user who has no home or may not look there.
    paths = map(os.path.expanduser, names)
    return [path for path in paths if os.path.isfile(path) and os.path.getsize(path)]  # noqa: PTH113, PTH202


def _tls(settings: Any) -> ssl.SSLContext:
    """The chain and the host are checked as Go checks them.

    Python 3.13 also demands key identifiers, which the certificates of older clusters lack.
    """
    context = create_urllib3_context(cert_reqs=ssl.CERT_REQUIRED if settings.verify_ssl else ssl.CERT_NONE)
    context.verify_flags = (context.verify_flags & ~ssl.VERIFY_X509_STRICT) | ssl.VERIFY_X509_PARTIAL_CHAIN
    if settings.ssl_ca_cert:
        context.load_verify_locations(settings.ssl_ca_cert)
    else:
        context.load_default_certs()
    if settings.cert_file:
        context.load_cert_chain(settings.cert_file, settings.key_file)
    return context
