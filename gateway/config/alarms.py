"""The `[alarms]` table."""

from typing import Annotated, Self

from pydantic import Field, field_validator, model_validator

from gateway.config.values import Amount, ClientTls, Host, Name, Port, Secret, Table, web_address


class Email(Table):
    host: Host
    """The SMTP server."""
    port: Port = 25
    """With `tls`, 465 is implicit TLS and any other STARTTLS."""
    sender: str
    """An address."""
    recipients: Annotated[tuple[str, ...], Field(min_length=1)]
    """A list of addresses."""
    tls: ClientTls | None = None
    """A table of a client's TLS keys."""
    username: str | None = None
    """Needs `password` and `tls`."""
    password: Secret | None = None
    """A secret."""

    @model_validator(mode="after")
    def _sign_in_is_private(self) -> Self:
        if self.username and not (self.password and self.tls):
            raise ValueError("username needs password and tls")
        return self


class Channels(Table):
    webhook: str | Secret | None = None
    """A URL that gets a JSON POST, as text or a secret."""
    email: Email | None = None
    """A table of the e-mail keys."""
    apprise: tuple[Secret, ...] = ()
    """A list of secrets, each an Apprise URL: Teams, Slack, PagerDuty, SMS and more."""

    @property
    def has_channel(self) -> bool:
        return bool(self.webhook or self.email or self.apprise)

    @field_validator("webhook")
    @classmethod
    def _is_address(cls, value: str | Secret) -> str | Secret:
        return web_address(value) if isinstance(value, str) else value


class Ward(Channels):
    """The channels for the critical results of some wards."""

    names: Annotated[tuple[Name, ...], Field(min_length=1)]
    """The first components of PV1-3, in any case."""
    escalation: Channels = Field(default_factory=Channels)
    """A table of channels for these wards."""

    @model_validator(mode="after")
    def _names_a_channel(self) -> Self:
        if not (self.has_channel or self.escalation.has_channel):
            raise ValueError("needs webhook, email, apprise or escalation")
        return self


class Critical(Channels):
    acknowledge_s: Amount = 600
    """How long a clinician has to acknowledge a critical ECG."""
    escalation: Channels = Field(default_factory=Channels)
    """A table of channels that are told after that time."""
    wards: tuple[Ward, ...] = ()

    def table_of(self, ward: str) -> Ward | None:
        """The table that names this ward."""
        for table in self.wards:
            if _comparable(ward) in map(_comparable, table.names):
                return table
        return None

    @model_validator(mode="after")
    def _each_ward_is_named_once(self) -> Self:
        for table in self.wards:
            for name in table.names:
                if not name.strip():
                    raise ValueError("wards has a blank name")
                if self.table_of(name) is not table:
                    raise ValueError(f"two tables of wards name {name!r}")
        return self


class Alarms(Channels):
    critical_undelivered_s: Amount = 120
    """When an undelivered critical result or retraction raises an alarm."""
    undelivered_s: Amount = 3600
    """The same for any other live result."""
    unread_s: Amount = 600
    """The same for a live file that no worker has read."""
    held_s: Amount = 3600
    """The same for a held live ECG. One that is critical or needs review raises it at once."""
    unrouted_backlog: bool = True
    """`false` if pages of backlog folders are meant to have no route."""
    critical: Critical = Field(default_factory=Critical)

    @property
    def notifies_critical_results(self) -> bool:
        return self.has_channel or self.critical.has_channel

    @property
    def nobody_is_told(self) -> str | None:
        """What goes untold for want of a channel, and what to do, for `check` and Status."""
        if self.has_channel:
            return None
        untold = "of a critical ECG or of any other alarm"
        if self.critical.has_channel:
            untold = "when a result is not delivered or the gateway has a fault"
        return f"Nobody will be told {untold}. Set webhook, email or apprise under [alarms]."

    @model_validator(mode="after")
    def _every_ward_has_a_channel(self) -> Self:
        if "critical" in self.model_fields_set and not self.notifies_critical_results:
            reason = ", for the ECGs of other wards and of none" if self.critical.wards else ""
            raise ValueError(f"critical needs webhook, email or apprise, its own or that of [alarms]{reason}")
        return self


def _comparable(ward: str) -> str:
    return " ".join(ward.split()).casefold()
