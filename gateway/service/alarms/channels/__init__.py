"""The ways to tell people of an alarm, and which of them serve each alarm."""

from gateway.config import Config, ConfigError
from gateway.config.alarms import Channels, Ward
from gateway.service.alarms.channels.apprise_service import AppriseService
from gateway.service.alarms.channels.base import Channel, NotToldError
from gateway.service.alarms.channels.mail import Mail
from gateway.service.alarms.channels.webhook import Webhook
from gateway.service.alarms.critical_conditions import CRITICAL_RESULT, ESCALATION
from gateway.service.alarms.notice import Notice


def channels(config: Config) -> list[Channel]:
    """All that are configured."""
    critical = config.alarms.critical
    found = _channels_of(config.alarms)
    found += _channels_of(critical, "critical ")
    found += _channels_of(critical.escalation, "escalation ")
    for ward in critical.wards:
        found += _of_ward(ward) + _of_ward_escalation(ward)
    return found


def channels_for(config: Config, notice: Notice) -> list[Channel]:
    """The channels of the most particular table that has any."""
    critical = config.alarms.critical
    general = _channels_of(config.alarms)
    for_any_ward = _channels_of(critical, "critical ") or general
    ward = critical.table_of(notice.ward)
    if notice.kind == CRITICAL_RESULT:
        return _of_ward(ward) or for_any_ward
    if notice.kind == ESCALATION:
        named = _of_ward_escalation(ward) or _channels_of(critical.escalation, "escalation ")
        # A ward that has not answered is not the only one to be told again.
        return named or _of_ward(ward) + for_any_ward
    return general


def everybody(config: Config, notice: Notice) -> list[str]:
    """The recipients of this notice."""
    return [recipient for channel in channels_for(config, notice) for recipient in channel.recipients]


def check_apprise_urls(config: Config) -> None:
    """Raises ConfigError for one that cannot work. This also loads Apprise before a notice waits for it."""
    for channel in channels(config):
        if isinstance(channel, AppriseService):
            try:
                channel.try_out()
            except NotToldError as error:
                raise ConfigError(f"alarms by {channel.name}: {error.strerror}") from None


def _of_ward(ward: Ward | None) -> list[Channel]:
    return _channels_of(ward, f"ward {ward.names[0]} ") if ward else []


def _of_ward_escalation(ward: Ward | None) -> list[Channel]:
    return _channels_of(ward.escalation, f"ward {ward.names[0]} escalation ") if ward else []


def _channels_of(table: Channels, prefix: str = "") -> list[Channel]:
    found: list[Channel] = []
    if table.webhook:
        found.append(Webhook(table.webhook, f"{prefix}webhook"))
    if table.email:
        found.append(Mail(table.email, f"{prefix}email"))
    for url in dict.fromkeys(table.apprise):
        found.append(AppriseService(url, f"{prefix}apprise {url.env or url.credential}"))
    return found
