"""TLS settings as contexts, for every listener and every peer."""

import socket
import ssl
from collections.abc import Iterator
from contextlib import contextmanager

from gateway.config import ConfigError
from gateway.config.values import ClientTls, ServerTls

_CONNECT_S = 10


def server_context(settings: ServerTls) -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    _prepare(context, settings)
    if settings.client_ca:
        with _naming(f"tls.client_ca {settings.client_ca}"):
            context.load_verify_locations(settings.client_ca)
        context.verify_mode = ssl.CERT_REQUIRED
    return context


def client_context(settings: ClientTls) -> ssl.SSLContext:
    with _naming(f"tls.ca {settings.ca}"):
        context = ssl.create_default_context(cafile=settings.ca)
    _prepare(context, settings)
    return context


def connect(host: str, port: int, tls: ClientTls | None, timeout_s: float) -> socket.socket:
    plain = socket.create_connection((host, port), min(_CONNECT_S, timeout_s))
    if not tls:
        return plain
    with plain:
        return client_context(tls).wrap_socket(plain, server_hostname=tls.server_name or host)


def _prepare(context: ssl.SSLContext, settings: ServerTls | ClientTls) -> None:
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    if settings.certificate:
        # Without a password OpenSSL would ask the terminal for one.
        password = settings.key_password.read() if settings.key_password else ""
        with _naming(f"tls.certificate {settings.certificate} with tls.key {settings.key}"):
            context.load_cert_chain(settings.certificate, settings.key, password)


@contextmanager
def _naming(what: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise ConfigError(f"cannot load {what}: {error.strerror}") from None
