"""Sends a notice to a chat, pager or SMS service, through Apprise."""

import logging
from collections.abc import Sequence
from functools import partial
from html import escape
from typing import Any

from gateway.config import ConfigError
from gateway.config.values import Secret
from gateway.service.alarms.channels.base import NotToldError, in_time, not_told
from gateway.service.alarms.critical_conditions import CRITICAL_KINDS
from gateway.service.alarms.notice import TEST, Notice

_SENDER = "ecg-gateway"

# Apprise logs its URLs, and the tokens in them.
logging.getLogger("apprise").addFilter(lambda _record: False)


class AppriseService:
    def __init__(self, url: Secret, name: str) -> None:
        self._url = url
        self.name = name
        self.recipients = [name]

    def send(self, notice: Notice, recipients: Sequence[str]) -> None:
        service = self._service()
        # Where a service takes no plain text, Apprise would escape the link until it is none.
        if service.resolve_format("text") == "text":
            content = {"body": _as_text(notice), "body_format": "text"}
        else:
            content = {"body": _as_html(notice), "body_format": "html"}
        notify = partial(service.notify, title=_SENDER, notify_type=_severity(notice), **content)
        if not in_time(self, notify):
            raise NotToldError(f"{service.service_name} cannot be reached, or refuses the notice")

    def try_out(self) -> str:
        return f"its URL is one for {self._service().service_name}; only --test-alarm shows whether it works"

    def _service(self) -> Any:
        """A new one for each notice, since one that is used again pauses between notices."""
        # It takes a while to load, and most sites do without.
        from apprise import Apprise, AppriseAsset

        # A redirected POST is repeated as a GET, and would look like a success. The pictures are on GitHub.
        asset = AppriseAsset(
            app_id=_SENDER, app_desc=_SENDER, http_redirects=False, image_url_mask="", image_url_logo=""
        )
        try:
            url = self._url.read().strip()
        except ConfigError as error:
            raise not_told(error) from None
        service = Apprise.instantiate(url, asset) if len(url.splitlines()) == 1 else None
        if service is None:
            raise NotToldError("its secret does not hold one URL that Apprise can use")
        return service


def _as_text(notice: Notice) -> str:
    """An SMS has 160 characters, so the link is all that is added."""
    return f"{notice.text}\n{notice.link}" if notice.link else notice.text


def _as_html(notice: Notice) -> str:
    link = f'<br><a href="{escape(notice.link)}">Open the ECG</a>' if notice.link else ""
    return escape(notice.text) + link


def _severity(notice: Notice) -> str:
    """In Apprise's words. PagerDuty shows a `failure` as critical."""
    if notice.kind in CRITICAL_KINDS:
        return "failure"
    return "info" if notice.kind == TEST else "warning"
