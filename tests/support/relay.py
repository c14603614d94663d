"""A loopback relay in front of the real API server, which can stall requests and show other certificates."""

import datetime
import http.client
import json
import ssl
import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec


def old_certificates(folder, host):
    """A CA and a server certificate with no key identifiers, as older clusters have. Returns both files."""
    now, pem = datetime.datetime.now(datetime.UTC), serialization.Encoding.PEM
    ca_key, key = (ec.generate_private_key(ec.SECP256R1()) for _ in range(2))

    def issue(subject, public, extension):
        names = [x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, each)]) for each in ("ca", subject)]
        period = now - datetime.timedelta(hours=1), now + datetime.timedelta(days=1)
        builder = x509.CertificateBuilder(*names, public, x509.random_serial_number(), *period)
        return builder.add_extension(extension, critical=False).sign(ca_key, hashes.SHA256()).public_bytes(pem)

    folder.mkdir(exist_ok=True)
    (folder / "ca.pem").write_bytes(issue("ca", ca_key.public_key(), x509.BasicConstraints(True, None)))
    private = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    own = issue(host, key.public_key(), x509.SubjectAlternativeName([x509.DNSName(host)]))
    (folder / "server.pem").write_bytes(own + private)
    return folder / "ca.pem", folder / "server.pem"


def kubeconfig(path, plane, source="operator-kubeconfig", user=None, **cluster):
    """A copy of one of the control plane's, with other settings."""
    config = json.loads((plane.folder / source).read_text())
    config["clusters"][0]["cluster"] |= {key.replace("_", "-"): str(value) for key, value in cluster.items()}
    config["users"][0]["user"] = user or config["users"][0]["user"]
    path.write_text(json.dumps(config))
    return path


class Relay:
    """While `stalls(method, path)` is true of a request, it gets no answer, or no more of its answer."""

    def __init__(self, plane, certificate=None):
        self.stalls = lambda method, path: False
        self._closed = threading.Event()
        upstream = json.loads(plane.kubeconfig.read_text())["clusters"][0]["cluster"]
        trust, relay = ssl.create_default_context(cafile=upstream["certificate-authority"]), self

        class Handler(BaseHTTPRequestHandler):
            protocol_version = "HTTP/1.1"
            disable_nagle_algorithm = True

            def forward(self):
                body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
                connection = http.client.HTTPSConnection(urlsplit(upstream["server"]).netloc, context=trust, timeout=60)
                with suppress(OSError, http.client.HTTPException):
                    self.hold()
                    connection.request(self.command, self.path, body, dict(self.headers))
                    response = connection.getresponse()
                    self.send_response(response.status)
                    self.send_header("Transfer-Encoding", "chunked")
                    self.end_headers()
                    while chunk := response.read1(65536):
                        self.hold()
                        self.wfile.write(b"%x\r\n%s\r\n" % (len(chunk), chunk))
                    self.wfile.write(b"0\r\n\r\n")
                connection.close()

            def hold(self):
                stalls = relay.stalls
                while stalls(self.command, self.path) and not relay._closed.wait(0.1):
                    pass

            do_GET = do_PUT = do_POST = do_PATCH = do_DELETE = forward  # noqa: N815

            def log_message(self, *_):
                pass

        ThreadingHTTPServer.request_queue_size = 64
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self._server.handle_error = lambda *_: None
        self.url = f"http{'s' * bool(certificate)}://127.0.0.1:{self._server.server_port}"
        if certificate:
            tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            tls.load_cert_chain(certificate)
            self._server.socket = tls.wrap_socket(self._server.socket, server_side=True)

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, daemon=True).start()
        return self

    def __exit__(self, *_):
        self._closed.set()
        self._server.shutdown()
        self._server.server_close()
