"""Queries to a Prometheus server. An answer is whole, in time and within limits, or it is an error."""

import json
import threading
from collections.abc import Mapping
from concurrent.futures import Future
from http import HTTPStatus
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote, urlsplit

import urllib3
from pydantic import BaseModel, ConfigDict

from reliplace.api import limits
from reliplace.api.errors import InputError, quoted


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", coerce_numbers_to_str=True, hide_input_in_errors=True)


class _BasicAuth(_Section):
    username: str
    password: str = ""
    password_file: str = ""


class _Authorization(_Section):
    type: str = "Bearer"
    credentials: str = ""
    credentials_file: str = ""


class _Tls(_Section):
    ca_file: str = ""
    cert_file: str = ""
    key_file: str = ""
    server_name: str = ""
    insecure_skip_verify: bool = False


class _Header(_Section):
    values: list[str] = []
    secrets: list[str] = []
    files: list[str] = []


class HttpConfig(_Section):
    """That part of Prometheus' http_config which promtool's --http.config.file is usually given."""

    basic_auth: _BasicAuth | None = None
    authorization: _Authorization | None = None
    bearer_token: str = ""
    bearer_token_file: str = ""
    tls_config: _Tls = _Tls()
    http_headers: dict[str, _Header] = {}
    proxy_url: str = ""


class Result(NamedTuple):
    labels: Mapping[str, str]
    points: list[tuple[float, float]]

    @property
    def last(self) -> float:
        return self.points[-1][1]


def is_url(source: str) -> bool:
    return source.lower().startswith(("http://", "https://"))


class Prometheus:
    def __init__(self, url: str, config: HttpConfig, folder: Path, timeout: float) -> None:
        """Files that `config` names are relative to `folder`. Errors do not name the server; `name` does."""
        try:
            parts = urlsplit(url)
            if not (is_url(url) and parts.hostname and parts.port != 0):
                raise ValueError
        except ValueError:
            raise InputError("the server's address should be like http://localhost:9090") from None
        self.name = f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path.rstrip('/')}"
        self._timeout, tls = timeout, config.tls_config
        if parts.username:
            login = _BasicAuth(username=unquote(parts.username), password=unquote(parts.password or ""))
            config = config.model_copy(update={"basic_auth": login})
        files = {"ca_certs": tls.ca_file, "cert_file": tls.cert_file, "key_file": tls.key_file}
        options: dict[str, Any] = {key: str(_existing(folder, name)) for key, name in files.items() if name}
        options |= {"server_hostname": tls.server_name} if tls.server_name else {}
        options |= {"cert_reqs": "CERT_NONE"} if tls.insecure_skip_verify else {}
        options = options if parts.scheme == "https" else {}
        options["headers"] = _headers(config, folder)
        try:
            proxy = config.proxy_url
            self._pool = urllib3.ProxyManager(proxy, **options) if proxy else urllib3.PoolManager(**options)
        except ValueError:
            raise InputError("proxy_url: should be like http://proxy:3128") from None

    def query(self, expression: str, at: float | None = None) -> list[Result]:
        return self._ask("query", {"query": expression} | ({} if at is None else {"time": str(at)}))

    def query_range(self, expression: str, start: float, end: float, step: float) -> list[Result]:
        return self._ask("query_range", {"query": expression, "start": str(start), "end": str(end), "step": str(step)})

    def _ask(self, route: str, fields: dict[str, str]) -> list[Result]:
        """On a thread, since a socket's timeout never ends an answer that trickles."""
        answer: Future[tuple[int, bytes]] = Future()
        threading.Thread(target=self._fetch, args=(route, fields, answer), daemon=True).start()
        try:
            status, data = answer.result(self._timeout)
        except TimeoutError:
            raise InputError(f"timed out: no whole answer within {self._timeout:g} s; see --query-timeout") from None
        if status in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN):
            raise InputError(f"{status} {HTTPStatus(status).phrase}; give credentials in the URL or with --http-config")
        try:
            body = json.loads(data)
        except (ValueError, RecursionError):
            what = "the answer is cut off, or is not the JSON of Prometheus' API"
            raise InputError(
                f"{route}: status {status}, and {what}: {quoted(data[:80].decode(errors='replace'))}"
            ) from None
        return results(body)

    def _fetch(self, route: str, fields: dict[str, str], answer: "Future[tuple[int, bytes]]") -> None:
        """A redirect is not followed, so that credentials go nowhere else."""
        try:
            url, data = f"{self.name}/api/v1/{route}", bytearray()
            response = self._pool.request(
                "GET", url, fields=fields, timeout=self._timeout + 1, retries=False, preload_content=False
            )
            for chunk in response.stream(2**20):
                data += chunk
                if len(data) > limits.FILE_BYTES:
                    raise ValueError(f"the answer is larger than the limit of {limits.FILE_BYTES >> 20} MiB")
            if place := response.get_redirect_location():
                raise ValueError(f"it redirects to {quoted(place)}")
            answer.set_result((response.status, bytes(data)))
        except urllib3.exceptions.ProtocolError:
            answer.set_exception(InputError("the answer is cut off: the connection was closed"))
        except (urllib3.exceptions.HTTPError, OSError, ValueError) as error:
            answer.set_exception(InputError(f"cannot query it: {error.__cause__ or error}"))


def results(body: Any) -> list[Result]:
    try:
        if body["status"] != "success":
            raise InputError(f"the query failed: {quoted(body.get('error'))}")
        if (warnings := [w for w in body.get("warnings") or () if "PromQL info" not in w]) or body.get("isPartial"):
            raise InputError(f"it answered only in part: {quoted(warnings)}")
        return [
            Result(
                {str(key): str(value) for key, value in each["metric"].items()},
                [(float(time), float(value)) for time, value in each.get("values") or [each["value"]]],
            )
            for each in body["data"]["result"]
        ]
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError):
        raise InputError(f"not the result of a Prometheus query: {quoted(body)}") from None


def _existing(folder: Path, name: str) -> Path:
    if not (folder / name).is_file():
        raise InputError(f"--http-config: {folder / name}: no such file")
    return folder / name


def _headers(config: HttpConfig, folder: Path) -> dict[str, str]:
    def secret(text: str, file: str) -> str:
        try:
            return _existing(folder, file).read_text(errors="replace").strip() if file else text
        except OSError as error:
            raise InputError(f"--http-config: {folder / file}: {error.strerror}") from None

    headers = {"User-Agent": "reliplace"}
    for name, header in config.http_headers.items():
        headers[name] = ", ".join([*header.values, *header.secrets, *(secret("", file) for file in header.files)])
    given = config.authorization or _Authorization(
        credentials=config.bearer_token, credentials_file=config.bearer_token_file
    )
    if login := config.basic_auth:
        pair = f"{login.username}:{secret(login.password, login.password_file)}"
        headers |= urllib3.make_headers(basic_auth=pair, basic_auth_encoding="utf-8")
    elif token := secret(given.credentials, given.credentials_file):
        headers["Authorization"] = f"{given.type} {token}"
    if broken := [name for name, value in headers.items() if not value.isprintable()]:
        raise InputError(f"--http-config: the value for the header {quoted(broken[0])} has a line break")
    return headers
