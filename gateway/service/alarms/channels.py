"""The ways to tell people of an alarm: a webhook and email. What is sent holds no patient data."""

import json
import smtplib
import socket
import ssl
import urllib.error
import urllib.request
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from email.message import EmailMessage
from email.utils import formatdate, getaddresses, make_msgid
from functools import partial
from http import HTTPStatus
from http.client import HTTPException
from typing import Any, Protocol

from gateway.config import Config, ConfigError
from gateway.config.alarms import Channels, Email
from gateway.config.values import Secret, reveal, web_address
from gateway.record.results.critical_results import ESCALATION, NOTICE
from gateway.runtime.logs import describe
from gateway.runtime.tls import client_context
from gateway.text import one_line

Notice = Mapping[str, str | None]
TIMEOUT_S = 10
_IMPLICIT_TLS_PORT = 465
_NOTHING_BEHIND_THE_PROXY = (
    HTTPStatus.BAD_GATEWAY,
    HTTPStatus.SERVICE_UNAVAILABLE,
    HTTPStatus.GATEWAY_TIMEOUT,
)


class NotToldError(ConnectionError):
    """`missed` are those who have not got the notice, if that is not everybody."""

    def __init__(self, reason: str, missed: Sequence[str] = (), *, is_silent: bool = False) -> None:
        super().__init__(0, reason)
        self.missed, self.is_silent = missed, is_silent


class Channel(Protocol):
    name: str
    recipients: list[str]
    """As `Alarm.unsent` names them."""

    def send(self, notice: Notice, recipients: Sequence[str]) -> None:
        """Raises NotToldError."""

    def try_out(self) -> str:
        """Goes as far as it can without alarming anybody. Raises NotToldError."""


def channels(config: Config) -> list[Channel]:
    """All that are configured, each once."""
    every = (each for kind in ("", NOTICE, ESCALATION) for each in channels_for(config, kind))
    return list({each.name: each for each in every}.values())


def channels_for(config: Config, kind: str) -> list[Channel]:
    """A critical result and its escalation have channels of their own, or else those of the step before."""
    table: Channels = config.alarms
    label, critical = "", config.alarms.critical
    if critical and critical.has_channel and kind in (NOTICE, ESCALATION):
        table, label = critical, "critical "
    if critical and critical.escalation.has_channel and kind == ESCALATION:
        table, label = critical.escalation, "escalation "
    found: list[Channel] = []
    if table.webhook:
        found.append(Webhook(table.webhook, f"{label}webhook"))
    if table.email:
        found.append(Mail(table.email, f"{label}email"))
    return found


def everybody(config: Config, kind: str = "") -> list[str]:
    """Who is told of an alarm of this kind."""
    return [recipient for channel in channels_for(config, kind) for recipient in channel.recipients]


class Webhook:
    def __init__(self, address: str | Secret, name: str = "webhook") -> None:
        self._address, self.name, self.recipients = address, name, [name]

    def send(self, notice: Notice, recipients: Sequence[str]) -> None:
        with _in_plain_words():
            self._request("POST", json.dumps(notice).encode())

    def try_out(self) -> str:
        with _in_plain_words():
            try:
                self._request("OPTIONS")
            except urllib.error.HTTPError as answer:
                # Many a good webhook has a route for POST alone.
                if answer.code in _NOTHING_BEHIND_THE_PROXY:
                    raise
        return "its server answers; --test-alarm shows whether it takes an alarm"

    def _request(self, method: str, body: bytes | None = None) -> None:
        address, headers = web_address(reveal(self._address)), {"Content-Type": "application/json"}
        request = urllib.request.Request(address, body, headers, method=method)
        urllib.request.build_opener(_NoRedirect).open(request, timeout=TIMEOUT_S).close()


class _NoRedirect(urllib.request.HTTPRedirectHandler):
    """A redirected POST would be repeated as a GET without the alarm, and look like a success."""

    def redirect_request(self, *_arguments: object, **_options: object) -> None:
        return None


class Mail:
    def __init__(self, settings: Email, name: str = "email") -> None:
        self._settings, self.name = settings, name
        self.recipients = list(
            dict.fromkeys(address for _, address in getaddresses(settings.recipients) if address)
        )

    def send(self, notice: Notice, recipients: Sequence[str]) -> None:
        with self._session() as server:
            if refused := server.send_message(self._message(notice), to_addrs=recipients):
                raise _refusal(refused, list(refused))

    def try_out(self) -> str:
        with self._session() as server:
            server.ehlo_or_helo_if_needed()
            code, words = server.mail(self._settings.sender)
            if code >= 400:
                raise smtplib.SMTPSenderRefused(code, words, self._settings.sender)
            answers = {address: server.rcpt(address) for address in self.recipients}
            if refused := {address: answer for address, answer in answers.items() if answer[0] >= 400}:
                raise _refusal(refused)
        return f"{self._settings.host} takes mail for {', '.join(self.recipients)}"

    def _message(self, notice: Notice) -> EmailMessage:
        message = EmailMessage()
        message["Subject"] = one_line(f"ecg-gateway alarm: {notice['text']}")
        message["From"], message["To"] = self._settings.sender, ", ".join(self._settings.recipients)
        message["Date"], message["Message-ID"] = formatdate(), make_msgid(domain="ecg-gateway.invalid")
        message.set_content("\n".join(f"{name}: {value}" for name, value in notice.items() if value))
        return message

    @contextmanager
    def _session(self) -> Iterator[smtplib.SMTP]:
        settings = self._settings
        with _in_plain_words():
            tls: Any = settings.tls and _NamedTls(client_context(settings.tls), settings.tls.server_name)
            is_implicit = tls and settings.port == _IMPLICIT_TLS_PORT
            connect = partial(smtplib.SMTP_SSL, context=tls) if is_implicit else smtplib.SMTP
            with closing(connect(settings.host, settings.port, timeout=TIMEOUT_S)) as server:
                if tls and not is_implicit:
                    server.starttls(context=tls)
                if settings.username and settings.password:
                    server.login(settings.username, settings.password.read())
                yield server
                # The mail has been taken, however the server says goodbye.
                with suppress(OSError):
                    server.quit()


class _NamedTls:
    """smtplib has no way to expect another name on the certificate than the host's."""

    def __init__(self, context: ssl.SSLContext, server_name: str | None) -> None:
        self._context, self._server_name = context, server_name

    def wrap_socket(self, plain: socket.socket, server_hostname: str) -> ssl.SSLSocket:
        return self._context.wrap_socket(plain, server_hostname=self._server_name or server_hostname)


def _refusal(refused: Mapping[str, tuple[int, bytes]], missed: Sequence[str] = ()) -> NotToldError:
    listed = ", ".join(f"{address} ({code})" for address, (code, _) in refused.items())
    return NotToldError(f"the mail server refuses {listed}", missed)


@contextmanager
def _in_plain_words() -> Iterator[None]:
    """A webhook's address may be a secret, so no exception's own text is passed on."""
    try:
        yield
    except NotToldError:
        raise
    except smtplib.SMTPRecipientsRefused as error:
        raise _refusal(error.recipients) from None
    except smtplib.SMTPAuthenticationError as error:
        raise NotToldError(f"the mail server refuses the username or password ({error.smtp_code})") from None
    except smtplib.SMTPSenderRefused as error:
        raise NotToldError(f"the mail server refuses the sender ({error.smtp_code})") from None
    except smtplib.SMTPResponseException as error:
        raise NotToldError(f"the mail server answers {error.smtp_code}") from None
    except smtplib.SMTPNotSupportedError as error:
        raise NotToldError(str(error)) from None
    except smtplib.SMTPServerDisconnected:
        raise NotToldError("the mail server hung up or did not answer", is_silent=True) from None
    except urllib.error.HTTPError as error:
        raise NotToldError(f"HTTP status {error.code}") from None
    except (OSError, HTTPException, ConfigError, ValueError) as error:
        is_wrapped = isinstance(error, urllib.error.URLError) and isinstance(error.reason, Exception)
        cause: Any = error.reason if is_wrapped else error  # type: ignore[union-attr]
        raise NotToldError(
            describe(cause), is_silent=isinstance(cause, (TimeoutError, socket.gaierror))
        ) from None
