"""Sends a notice by email."""

import smtplib
import socket
import ssl
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from email.message import EmailMessage
from email.utils import formatdate, getaddresses, make_msgid
from functools import partial
from typing import Any

from gateway.config import ConfigError
from gateway.config.alarms import Email
from gateway.runtime.tls import client_context
from gateway.service.alarms.channels import base
from gateway.service.alarms.channels.base import NotToldError, in_time, not_told
from gateway.service.alarms.notice import Notice
from gateway.text import one_line

_IMPLICIT_TLS_PORT = 465


class Mail:
    def __init__(self, settings: Email, name: str) -> None:
        self._settings = settings
        self.name = name
        self.recipients = list(
            dict.fromkeys(address for _, address in getaddresses(settings.recipients) if address)
        )

    def send(self, notice: Notice, recipients: Sequence[str]) -> None:
        in_time(self, partial(self._send, notice, recipients))

    def try_out(self) -> str:
        return in_time(self, self._offer_recipients)

    def _send(self, notice: Notice, recipients: Sequence[str]) -> None:
        with self._session() as server:
            if refused := server.send_message(self._message(notice), to_addrs=recipients):
                raise _refusal(refused, list(refused))

    def _offer_recipients(self) -> str:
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
        message["Subject"] = one_line(f"ecg-gateway alarm: {notice.text}")
        message["From"] = self._settings.sender
        message["To"] = ", ".join(self._settings.recipients)
        message["Date"] = formatdate()
        message["Message-ID"] = make_msgid(domain="ecg-gateway.invalid")
        message.set_content("\n".join(f"{name}: {value}" for name, value in notice.fields().items() if value))
        return message

    @contextmanager
    def _session(self) -> Iterator[smtplib.SMTP]:
        settings = self._settings
        with _in_plain_words():
            tls: Any = settings.tls and _NamedTls(client_context(settings.tls), settings.tls.server_name)
            is_implicit = tls and settings.port == _IMPLICIT_TLS_PORT
            connect = partial(smtplib.SMTP_SSL, context=tls) if is_implicit else smtplib.SMTP
            with closing(connect(settings.host, settings.port, timeout=base.TIMEOUT_S)) as server:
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
        self._context = context
        self._server_name = server_name

    def wrap_socket(self, plain: socket.socket, server_hostname: str) -> ssl.SSLSocket:
        return self._context.wrap_socket(plain, server_hostname=self._server_name or server_hostname)


def _refusal(refused: Mapping[str, tuple[int, bytes]], missed: Sequence[str] = ()) -> NotToldError:
    listed = ", ".join(f"{address} ({code})" for address, (code, _) in refused.items())
    return NotToldError(f"the mail server refuses {listed}", missed)


@contextmanager
def _in_plain_words() -> Iterator[None]:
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
    except (OSError, ConfigError, ValueError) as error:
        raise not_told(error) from None
