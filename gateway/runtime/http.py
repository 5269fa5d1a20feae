"""The HTTP client for every caller: FHIR, STOW-RS, OAuth, OpenID Connect and webhooks."""

import io
import socket
import ssl
import threading
from contextlib import closing, suppress
from functools import cached_property
from typing import Any

import requests
import urllib3.exceptions
from requests.adapters import HTTPAdapter

from gateway.config.root import MEGABYTE
from gateway.config.values import ClientTls
from gateway.runtime.deadline import OverdueError, within
from gateway.runtime.tls import client_context

_MAX_ANSWER_BYTES = 32 * MEGABYTE
_LONGEST_WAIT_S = 3600
"""A peer's wrong clock or setting must not stop deliveries for days."""
_places = threading.BoundedSemaphore(256)
"""Apart from those of the database, so that an alarm about a database that hangs still gets out."""


class BoundedSession(requests.Session):
    """Gives each exchange `timeout_s` in all, from looking up the name to the last byte of the answer.

    It follows no redirect, and keeps no cookie and no connection. Any status is an answer. A failure is an
    OSError that never quotes the address, which may be a secret, or a ConfigError for `tls`.
    """

    def __init__(self, tls: ClientTls | None, timeout_s: float, proxy: str | None = None) -> None:
        super().__init__()
        self.trust_env = False
        self.proxies = {"all": proxy} if proxy else {}
        self._tls = tls or ClientTls()
        self._timeout_s = timeout_s

    @cached_property
    def _context(self) -> ssl.SSLContext:
        return client_context(self._tls)

    def prepare_request(self, request: requests.Request) -> requests.PreparedRequest:
        try:
            return super().prepare_request(request)
        except ValueError:
            raise OSError(0, "the address or a header is not valid") from None

    def send(self, request: requests.PreparedRequest, **options: Any) -> requests.Response:
        is_secure = str(request.url).lower().startswith("https:")
        exchange = _Exchange(self._context if is_secure else None, self._tls.server_name)
        try:
            return within(
                self._timeout_s, lambda: exchange.run(request, self._timeout_s, self.proxies), _places
            )
        except OverdueError:
            exchange.abandon()
            raise TimeoutError from None
        except (requests.RequestException, urllib3.exceptions.HTTPError, ValueError) as error:
            raise _socket_error(error) from None


def retry_after_s(response: requests.Response) -> float:
    """The seconds that its Retry-After asks for, as a number or a date. 0 without a valid one."""
    try:
        return min(urllib3.Retry().parse_retry_after(response.headers["Retry-After"]), _LONGEST_WAIT_S)
    except (KeyError, ValueError, OverflowError, urllib3.exceptions.InvalidHeader):
        return 0


class _Exchange(HTTPAdapter):
    """One request and its answer, on a connection that another thread can cut."""

    def __init__(self, context: ssl.SSLContext | None, server_name: str | None) -> None:
        super().__init__()
        self._tls_options = {"ssl_context": context, "server_hostname": server_name} if context else {}
        self._socket: socket.socket | None = None
        self._is_abandoned = False

    def run(self, request: requests.PreparedRequest, timeout_s: float, proxies: Any) -> requests.Response:
        body = io.BytesIO()
        with closing(self), self.send(request, stream=True, timeout=timeout_s, proxies=proxies) as response:
            while chunk := response.raw.read1(MEGABYTE, decode_content=True):
                body.write(chunk)
                if body.tell() > _MAX_ANSWER_BYTES:
                    raise OSError(0, "the answer is too large")
        body.seek(0)
        response.raw = body
        return response

    def abandon(self) -> None:
        """Sends nothing more: a request that arrived late could undo the one that follows it."""
        self._is_abandoned = True
        if self._socket:
            # Not SSLSocket.shutdown, which turns encryption off while the other thread may be writing.
            with suppress(OSError):
                socket.socket.shutdown(self._socket, socket.SHUT_RDWR)

    def _connected(self, connected: Any) -> None:
        # TLS through a proxy that itself speaks TLS is a wrapper around the socket.
        self._socket = getattr(connected, "socket", connected)
        if self._is_abandoned:
            raise TimeoutError

    def get_connection_with_tls_context(self, *arguments: Any, **options: Any) -> Any:
        pool: Any = super().get_connection_with_tls_context(*arguments, **options)
        on_connected = self._connected

        class Connection(pool.ConnectionCls):
            def connect(self) -> None:
                super().connect()
                on_connected(self.sock)

        pool.ConnectionCls = Connection
        return pool

    def build_connection_pool_key_attributes(self, request: Any, verify: Any, cert: Any = None) -> Any:
        host, _ = super().build_connection_pool_key_attributes(request, verify, cert)
        return host, self._tls_options

    def cert_verify(self, conn: Any, url: Any, verify: Any, cert: Any) -> None:
        """The context does it. requests would add its own bundle to the authorities that the site trusts."""


def _socket_error(error: BaseException | None) -> OSError:
    """Finds the socket's own error under the wrappers, whose text quotes the address."""
    while error:
        if isinstance(error, OSError) and not isinstance(error, requests.RequestException):
            if error.strerror or isinstance(error, TimeoutError):
                return error
            break
        error = error.__cause__ or error.__context__
    return OSError(0, "the connection ended without a whole answer")
