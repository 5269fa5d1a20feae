"""Tells people of an alarm by webhook and email. What is sent holds no patient data."""

import json
import smtplib
import urllib.error
import urllib.request
from collections.abc import Callable
from datetime import timedelta
from email.message import EmailMessage
from email.utils import formatdate, make_msgid
from functools import partial
from http.client import HTTPException

from sqlalchemy import select

from gateway.config import Config, ConfigError
from gateway.config.root import Email
from gateway.config.values import Secret, reveal, web_address
from gateway.runtime.logs import describe
from gateway.runtime.node import POLL_S, Runtime
from gateway.runtime.tls import client_context
from storage.base import now
from storage.journal import Alarm

Notice = dict[str, str | None]
_TIMEOUT_S = 10
_IMPLICIT_TLS_PORT = 465


def channels(config: Config) -> dict[str, Callable[[Notice], None]]:
    found: dict[str, Callable[[Notice], None]] = {}
    if config.alarms.webhook:
        found["webhook"] = partial(_post, config.alarms.webhook)
    if config.alarms.email:
        found["email"] = partial(_mail, config.alarms.email)
    return found


def notify_next(runtime: Runtime) -> None:
    seen = runtime.database.changed.count
    alarm = _take_due(runtime)
    if alarm is None:
        runtime.database.changed.wait(seen, POLL_S)
        return
    web, ecg = runtime.config.web, alarm.subject.partition(" ")[0]
    notice: Notice = {
        "text": alarm.text,
        "kind": alarm.kind,
        "subject": alarm.subject,
        "raised_at": alarm.raised_at.isoformat(timespec="seconds"),
        "node": runtime.node,
        "link": web.link(int(ecg)) if web and alarm.kind.startswith("critical") else None,
    }
    unsent = []
    for name, send in channels(runtime.config).items():
        try:
            if name in alarm.unsent:
                send(notice)
                runtime.health.ok("alarm channel", name)
        except (OSError, HTTPException, ConfigError, ValueError) as error:
            runtime.health.problem("alarm channel", name, _reason(error))
            unsent.append(name)
    with runtime.database.bookkeeping() as session:
        row = session.get_one(Alarm, alarm.id)
        delivery = runtime.config.delivery
        wait_s = min(
            max((now() - row.raised_at).total_seconds(), delivery.retry_first_s), delivery.retry_max_s
        )
        row.unsent, row.notify_at = (
            unsent,
            now() + timedelta(seconds=wait_s) if unsent and not row.cleared_at else None,
        )


def _take_due(runtime: Runtime) -> Alarm | None:
    """Putting the due time off keeps the other nodes away while this one sends."""
    due = select(Alarm).where(Alarm.notify_at <= now()).order_by(Alarm.notify_at).limit(1)
    with runtime.database.reading() as session:
        if session.scalar(due) is None:
            return None
    with runtime.database.bookkeeping() as session:
        if alarm := session.scalar(due.with_for_update(skip_locked=True)):
            alarm.notify_at = now() + timedelta(seconds=6 * _TIMEOUT_S)
        return alarm


class _NoRedirect(urllib.request.HTTPRedirectHandler):
    """A redirected POST would be repeated as a GET without the alarm, and look like a success."""

    def redirect_request(self, *_arguments: object, **_options: object) -> None:
        return None


def _post(address: str | Secret, notice: Notice) -> None:
    headers = {"Content-Type": "application/json"}
    request = urllib.request.Request(web_address(reveal(address)), json.dumps(notice).encode(), headers)
    urllib.request.build_opener(_NoRedirect).open(request, timeout=_TIMEOUT_S).close()


def _mail(settings: Email, notice: Notice) -> None:
    message = EmailMessage()
    message["Subject"] = f"ecg-gateway alarm: {notice['text']}"
    message["From"], message["To"] = settings.sender, ", ".join(settings.recipients)
    message["Date"], message["Message-ID"] = formatdate(), make_msgid(domain="ecg-gateway.invalid")
    message.set_content("\n".join(f"{name}: {value}" for name, value in notice.items() if value))
    context = client_context(settings.tls) if settings.tls else None
    implicit = context and settings.port == _IMPLICIT_TLS_PORT
    connect = partial(smtplib.SMTP_SSL, context=context) if implicit else smtplib.SMTP
    with connect(settings.host, settings.port, timeout=_TIMEOUT_S) as server:
        if context and not implicit:
            server.starttls(context=context)
        if settings.username and settings.password:
            server.login(settings.username, settings.password.read())
        server.send_message(message)


def _reason(error: Exception) -> str:
    if isinstance(error, urllib.error.HTTPError):
        return f"HTTP status {error.code}"
    cause = getattr(error, "reason", None) if isinstance(error, urllib.error.URLError) else None
    return describe(cause if isinstance(cause, Exception) else error)
