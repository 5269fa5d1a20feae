"""Requests to one destination over HTTP: its credentials, and what a status means."""

import math
import time
from base64 import b64encode
from dataclasses import replace
from http import HTTPStatus
from typing import Any
from urllib.parse import urlsplit

import requests

from gateway.config import ConfigError
from gateway.config.http import HttpDestination, OAuth
from gateway.config.values import ClientTls
from gateway.delivery.attempts import Outcome, Verdict
from gateway.delivery.oauth import TokenRefusedError, fetch_token
from gateway.runtime.http import BoundedSession, retry_after_s
from gateway.runtime.tls import connect

_REACHED_FOR_S = 1
"""In a run of messages, the answer to one shows that the peer is there for the next."""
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
    """Adds the answer, without its headers, which may hold cookies, and the wait that a refusal asks for."""
    text = f"HTTP {response.status_code}\n{response.content.decode(errors='replace')}".strip()
    wait_s = 0 if outcome.verdict in ("delivered", "parked") else retry_after_s(response)
    return replace(outcome, answer=text, retry_after_s=wait_s)


class HttpPeer(BoundedSession):
    """A session that signs in as the destination's table says."""

    def __init__(self, destination: HttpDestination) -> None:
        super().__init__(destination.tls, destination.timeout_s)
        self._destination = destination
        self._authorization: str | None = None
        self._expires_at = self._answered_at = self._ask_token_at = -math.inf

    def reach(self) -> None:
        """Raises OSError if the peer is away, before a message counts as one that may have arrived."""
        if time.monotonic() - self._answered_at > _REACHED_FOR_S:
            destination = self._destination
            address = urlsplit(destination.url)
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
        destination = self._destination
        life_s = math.inf
        if time.monotonic() < self._expires_at:
            return
        if destination.oauth:
            token, life_s = self._fetch_token(destination.oauth)
            self._authorization = _bearer(token)
        elif destination.token:
            self._authorization = _bearer(destination.token.read())
        elif destination.username and destination.password:
            self._authorization = _basic(destination.username, destination.password.read())
        self._expires_at = time.monotonic() + life_s * _TOKEN_MARGIN

    def _fetch_token(self, oauth: OAuth) -> tuple[str, float]:
        if time.monotonic() < self._ask_token_at:
            raise OSError(0, "the OAuth server has asked to be left alone for a while")
        try:
            return fetch_token(oauth, self._destination)
        except TokenRefusedError as refusal:
            self._ask_token_at = time.monotonic() + refusal.retry_after_s
            raise


def _bearer(token: str) -> str:
    if not (token.strip() and token.isascii() and token.strip().isprintable()):
        raise ConfigError("the token is empty, or is not one line of ASCII")
    return f"Bearer {token.strip()}"


def _basic(name: str, password: str) -> str:
    return f"Basic {b64encode(f'{name}:{password}'.encode()).decode()}"
