"""Requests to one destination over HTTP: TLS, credentials, limits, and what a status means."""

import io
import math
import ssl
import time
from base64 import b64encode
from dataclasses import replace
from http import HTTPStatus
from typing import Any
from urllib.parse import quote_plus, urlsplit

import requests
import urllib3.exceptions
from requests.adapters import HTTPAdapter

from gateway.config import ConfigError
from gateway.config.http import HttpDestination, OAuth
from gateway.config.root import MEGABYTE
from gateway.config.values import ClientTls
from gateway.delivery.attempts import Outcome, Verdict
from gateway.runtime.tls import client_context, connect

_MAX_ANSWER_BYTES = 32 * MEGABYTE
_REACHED_FOR_S = 1
"""In a run of messages, the answer to one shows that the peer is there for the next."""
_TOKEN_LIFE_S = 300
"""For a token that does not state its own."""
_TOKEN_MARGIN = 0.9
_LATER = (HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_MANY_REQUESTS)
_MAY_CHANGE = (
    HTTPStatus.FORBIDDEN,
    HTTPStatus.NOT_FOUND,
    HTTPStatus.CONFLICT,
    HTTPStatus.PRECONDITION_FAILED,
)
"""Such as a patient who has yet to reach the server."""


def verdict_of(status: int) -> Verdict:
    """For a status that is no success."""
    if status == HTTPStatus.UNAUTHORIZED:
        return "unreachable"
    if status in _LATER or (status >= 500 and status != HTTPStatus.NOT_IMPLEMENTED):
        return "unanswered"
    return "rejected" if status in _MAY_CHANGE else "parked"


def answered(outcome: Outcome, response: requests.Response) -> Outcome:
    """Headers are left out, since they may hold cookies."""
    return replace(
        outcome, answer=f"HTTP {response.status_code}\n{response.content.decode(errors='replace')}".strip()
    )


class _TlsAdapter(HTTPAdapter):
    def __init__(self, tls: ClientTls) -> None:
        self._tls = tls
        self._context: ssl.SSLContext | None = None
        super().__init__()

    def build_connection_pool_key_attributes(self, request: Any, verify: Any, cert: Any = None) -> Any:
        host, _ = super().build_connection_pool_key_attributes(request, verify, cert)
        self._context = self._context or client_context(self._tls)
        return host, {"ssl_context": self._context, "server_hostname": self._tls.server_name}

    def cert_verify(self, conn: Any, url: Any, verify: Any, cert: Any) -> None:
        """The context does it. requests would add its own bundle to the authorities that the site trusts."""


class BoundedSession(requests.Session):
    """Follows no redirect, and reads an answer only so far and so long. Its errors are plain OSErrors."""

    def __init__(self, tls: ClientTls | None, timeout_s: float) -> None:
        super().__init__()
        self.trust_env, self._timeout_s = False, timeout_s
        self.mount("https://", _TlsAdapter(tls or ClientTls()))

    def request(self, method: Any, url: Any, **options: Any) -> requests.Response:  # type: ignore[override]
        deadline, body = time.monotonic() + self._timeout_s, io.BytesIO()
        options |= {"timeout": self._timeout_s, "allow_redirects": False, "stream": True}
        try:
            with super().request(method, url, **options) as response:
                while chunk := response.raw.read1(MEGABYTE, decode_content=True):
                    body.write(chunk)
                    if body.tell() > _MAX_ANSWER_BYTES:
                        raise OSError(0, "the answer is too large")
                    if time.monotonic() > deadline:
                        raise TimeoutError
        except (requests.RequestException, urllib3.exceptions.HTTPError) as error:
            raise _plain(error) from None
        response.raw = io.BytesIO(body.getvalue())
        return response


def _plain(error: BaseException | None) -> OSError:
    """The socket's own error, from under the wrappers whose text quotes the address."""
    while error:
        if isinstance(error, OSError) and not isinstance(error, requests.RequestException):
            if error.strerror or isinstance(error, TimeoutError):
                return error
            break
        error = error.__cause__ or error.__context__
    return OSError(0, "the connection ended without a whole answer")


class HttpPeer(BoundedSession):
    """A session that signs in as the destination's table says."""

    def __init__(self, destination: HttpDestination) -> None:
        super().__init__(destination.tls, destination.timeout_s)
        self._destination = destination
        self._authorization: str | None = None
        self._expires_at = self._answered_at = -math.inf

    def reach(self) -> None:
        """Raises OSError if the peer is away, before a message counts as one that may have arrived."""
        if time.monotonic() - self._answered_at > _REACHED_FOR_S:
            destination, address = self._destination, urlsplit(self._destination.url)
            tls = (destination.tls or ClientTls()) if address.scheme == "https" else None
            port = address.port or (443 if tls else 80)
            connect(address.hostname or "", port, tls, destination.timeout_s).close()
        self._sign_in()

    def request(self, method: Any, url: Any, **options: Any) -> requests.Response:  # type: ignore[override]
        self._sign_in()
        options["headers"] = options.get("headers", {}) | {"Authorization": self._authorization}
        self._answered_at = -math.inf
        response = super().request(method, url, **options)
        self._answered_at = time.monotonic()
        if response.status_code == HTTPStatus.UNAUTHORIZED:
            self._expires_at = -math.inf
        return response

    def _sign_in(self) -> None:
        destination, life_s = self._destination, math.inf
        if time.monotonic() < self._expires_at:
            return
        if destination.oauth:
            token, life_s = _fetch_token(destination.oauth, destination)
            self._authorization = _bearer(token)
        elif destination.token:
            self._authorization = _bearer(destination.token.read())
        elif destination.username and destination.password:
            self._authorization = _basic(destination.username, destination.password.read())
        self._expires_at = time.monotonic() + life_s * _TOKEN_MARGIN


def _bearer(token: str) -> str:
    if not (token.strip() and token.isascii() and token.strip().isprintable()):
        raise ConfigError("the token is empty, or is not one line of ASCII")
    return f"Bearer {token.strip()}"


def _basic(name: str, password: str) -> str:
    return f"Basic {b64encode(f'{name}:{password}'.encode()).decode()}"


def _fetch_token(oauth: OAuth, destination: HttpDestination) -> tuple[str, float]:
    form = {"grant_type": "client_credentials", "scope": oauth.scope or None}
    headers, secret = {"Accept": "application/json"}, oauth.client_secret.read()
    if oauth.secret_in == "body":
        form |= {"client_id": oauth.client_id, "client_secret": secret}
    else:
        headers["Authorization"] = _basic(quote_plus(oauth.client_id), quote_plus(secret))
    is_same_host = urlsplit(oauth.token_url).hostname == urlsplit(destination.url).hostname
    tls = oauth.tls or (destination.tls if is_same_host else None)
    with BoundedSession(tls, destination.timeout_s) as session:
        response = session.post(oauth.token_url, data=form, headers=headers)
    if response.status_code != HTTPStatus.OK:
        raise OSError(0, f"the OAuth server answered with HTTP status {response.status_code}")
    try:
        granted = response.json()
        return granted["access_token"].strip(), float(granted.get("expires_in") or _TOKEN_LIFE_S)
    except (ValueError, KeyError, TypeError, AttributeError):
        raise OSError(0, "the OAuth server's answer holds no token") from None
