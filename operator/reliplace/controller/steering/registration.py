"""The webhook's certificate and its MutatingWebhookConfiguration, with no manual step.

Behind a Service, replicas share a self-signed certificate through a Secret, and only its CA bundle is written into
the configuration, which the chart owns. By URL, the leader writes the whole configuration.
"""

import base64
import ipaddress
import logging
import ssl
import tempfile
import threading
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from reliplace.api import names
from reliplace.controller.leader import Leadership
from reliplace.controller.steering.webhook import PATH
from reliplace.kube.client import Client, Json
from reliplace.kube.errors import ApiError

_KIND = "MutatingWebhookConfiguration"
_LIFETIME = timedelta(days=3650)
_RENEW_BEFORE = timedelta(days=365)
_CHECK_EVERY = 10.0

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Credentials:
    """PEM, in base64 as the API holds it."""

    certificate: str
    key: str

    @classmethod
    def issue(cls, host: str) -> "Credentials":
        key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
        name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "reliplace webhook")])
        certificate = (
            x509.CertificateBuilder(
                name, name, key.public_key(), x509.random_serial_number(), now - timedelta(hours=1), now + _LIFETIME
            )
            .add_extension(x509.SubjectAlternativeName([_general_name(host)]), critical=False)
            .add_extension(x509.BasicConstraints(ca=True, path_length=0), critical=True)
            .sign(key, hashes.SHA256())
        )
        pem = serialization.Encoding.PEM
        private = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
        return cls(base64.b64encode(certificate.public_bytes(pem)).decode(), base64.b64encode(private).decode())

    def serves(self, host: str) -> bool:
        try:
            certificate = x509.load_pem_x509_certificate(base64.b64decode(self.certificate))
            hosts = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
            key = serialization.load_pem_private_key(base64.b64decode(self.key), None)
        except (ValueError, TypeError, x509.ExtensionNotFound):
            return False
        fresh = certificate.not_valid_after_utc - datetime.now(UTC) > _RENEW_BEFORE
        return fresh and _general_name(host) in hosts and key.public_key() == certificate.public_key()


def _general_name(host: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(host))
    except ValueError:
        return x509.DNSName(host)


class Registration:
    def __init__(
        self, client: Client, leadership: Leadership, namespace: str, service: str | None, host: str, port: int
    ) -> None:
        self._client = client
        self._leadership = leadership
        self._namespace = namespace
        self._service = service
        self._name = service or "reliplace"
        self._host = f"{service}.{namespace}.svc" if service else host
        self._url = f"https://{f'[{host}]' if ':' in host else host}:{port}{PATH}"
        self._credentials: Credentials | None = None
        self.tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        self.has_certificate = False

    def run(self, stop: threading.Event) -> None:
        while not stop.is_set():
            registered = False
            try:
                self._load(
                    self._shared_credentials() if self._service else self._credentials or Credentials.issue(self._host)
                )
                if self._leadership.leading:
                    self._register()
                    registered = True
            except ApiError as error:
                log.log(
                    logging.DEBUG if error.is_race else logging.WARNING, "Cannot register the webhook yet: %s", error
                )
                stop.wait(1)
            stop.wait(_CHECK_EVERY if registered else 1 if self._service and self.has_certificate else 0.1)
        if not self._service and self._leadership.leading:
            try:
                self._client.delete(_KIND, "", self._name)
            except ApiError as error:
                log.warning("The webhook stays registered, which does no harm: %s", error)

    def _shared_credentials(self) -> Credentials:
        secret = self._client.get("Secret", self._namespace, self._name)
        data = (secret or {}).get("data") or {}
        stored = Credentials(data.get("tls.crt", ""), data.get("tls.key", ""))
        if stored.serves(self._host):
            return stored
        issued = Credentials.issue(self._host)
        data = {"tls.crt": issued.certificate, "tls.key": issued.key}
        if secret:  # If another replica got there first, this is a conflict, and we take theirs next time.
            self._client.replace(secret | {"data": data})
        else:
            metadata = {"name": self._name, "namespace": self._namespace}
            self._client.create({"apiVersion": "v1", "kind": "Secret", "metadata": metadata, "data": data})
        return issued

    def _load(self, credentials: Credentials) -> None:
        if credentials != self._credentials:
            with tempfile.TemporaryDirectory() as folder:  # Python reads certificates only from files.
                path = Path(folder, "webhook.pem")
                path.write_bytes(base64.b64decode(credentials.certificate) + base64.b64decode(credentials.key))
                self.tls.load_cert_chain(path)
            self._credentials, self.has_certificate = credentials, True

    def _register(self) -> None:
        bundle = self._credentials and self._credentials.certificate
        live = self._client.get(_KIND, "", self._name)
        if self._service:
            if live is None:
                raise ApiError(0, f"{_KIND} {self._name} does not exist; the Helm chart makes it")
            if live["webhooks"][0]["clientConfig"].get("caBundle") != bundle:
                self._client.patch(
                    _KIND, "", self._name, [{"op": "add", "path": "/webhooks/0/clientConfig/caBundle", "value": bundle}]
                )
            return
        webhook = _webhook({"url": self._url, "caBundle": bundle})
        if live is None:
            self._client.create(
                {
                    "apiVersion": "admissionregistration.k8s.io/v1",
                    "kind": _KIND,
                    "metadata": {"name": self._name},
                    "webhooks": [webhook],
                }
            )
        elif [each["clientConfig"] for each in live.get("webhooks", [])] != [webhook["clientConfig"]]:
            self._client.replace(live | {"webhooks": [webhook]})


def _webhook(client_config: Json) -> Json:
    system = {"key": "kubernetes.io/metadata.name", "operator": "NotIn", "values": ["kube-system"]}
    return {
        "name": f"pods.{names.GROUP}",
        "clientConfig": client_config,
        "admissionReviewVersions": ["v1"],
        "sideEffects": "None",
        "failurePolicy": "Ignore",
        "timeoutSeconds": 2,
        "rules": [{"operations": ["CREATE"], "apiGroups": [""], "apiVersions": ["v1"], "resources": ["pods"]}],
        "namespaceSelector": {"matchExpressions": [system]},
        "objectSelector": {"matchExpressions": [{"key": names.SERVICE, "operator": "DoesNotExist"}]},
    }
