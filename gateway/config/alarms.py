"""The `[alarms]` table."""

from typing import Annotated, Self

from pydantic import Field, field_validator, model_validator

from gateway.config.values import Amount, ClientTls, Host, Port, Secret, Table, web_address


class Email(Table):
    host: Host
    port: Port = 25
    sender: str
    recipients: Annotated[tuple[str, ...], Field(min_length=1)]
    tls: ClientTls | None = None
    username: str | None = None
    password: Secret | None = None

    @model_validator(mode="after")
    def _sign_in_is_private(self) -> Self:
        if self.username and not (self.password and self.tls):
            raise ValueError("username needs password and tls")
        return self


class Channels(Table):
    webhook: str | Secret | None = None
    email: Email | None = None

    @property
    def has_channel(self) -> bool:
        return bool(self.webhook or self.email)

    @field_validator("webhook")
    @classmethod
    def _is_address(cls, value: str | Secret) -> str | Secret:
        return web_address(value) if isinstance(value, str) else value


class Critical(Channels):
    acknowledge_s: Amount = 600
    escalation: Channels = Field(default_factory=Channels)


class Alarms(Channels):
    critical_undelivered_s: Amount = 120
    undelivered_s: Amount = 3600
    unread_s: Amount = 600
    held_s: Amount = 3600
    unrouted_backlog: bool = True
    critical: Critical | None = None

    @model_validator(mode="after")
    def _somebody_is_notified(self) -> Self:
        if self.critical and not (self.critical.has_channel or self.has_channel):
            raise ValueError("critical needs a webhook or email, its own or that of [alarms]")
        return self
