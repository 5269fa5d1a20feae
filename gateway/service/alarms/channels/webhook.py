"""Posts a notice as JSON."""

from collections.abc import Sequence
from http import HTTPStatus

from requests.utils import get_environ_proxies, select_proxy

from gateway.config import ConfigError
from gateway.config.values import Secret, reveal, web_address
from gateway.runtime.http import BoundedSession
from gateway.service.alarms.channels import base
from gateway.service.alarms.channels.base import NotToldError, not_told
from gateway.service.alarms.notice import Notice

_NOTHING_BEHIND_THE_PROXY = (
    HTTPStatus.BAD_GATEWAY,
    HTTPStatus.SERVICE_UNAVAILABLE,
    HTTPStatus.GATEWAY_TIMEOUT,
)


class Webhook:
    def __init__(self, address: str | Secret, name: str) -> None:
        self._address = address
        self.name = name
        self.recipients = [name]

    def send(self, notice: Notice, recipients: Sequence[str]) -> None:
        status = self._request("POST", notice.fields())
        if not HTTPStatus.OK <= status < HTTPStatus.MULTIPLE_CHOICES:
            raise NotToldError(f"HTTP status {status}")

    def try_out(self) -> str:
        # Many a good webhook has a route for POST alone, so most error statuses prove nothing.
        status = self._request("OPTIONS")
        if status in _NOTHING_BEHIND_THE_PROXY:
            raise NotToldError(f"HTTP status {status}")
        return "its server answers; --test-alarm shows whether it takes an alarm"

    def _request(self, method: str, body: dict[str, str | None] | None = None) -> int:
        try:
            address = web_address(reveal(self._address).strip())
            proxy = select_proxy(address, get_environ_proxies(address))
            with BoundedSession(None, base.TIMEOUT_S, proxy=proxy) as session:
                return session.request(method, address, json=body).status_code
        except (OSError, ConfigError) as error:
            raise not_told(error) from None
        except ValueError:
            raise NotToldError("its address is not a URL that begins with http:// or https://") from None
