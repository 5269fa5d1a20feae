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


class Alarms(Table):
    critical_undelivered_s: Amount = 120
    undelivered_s: Amount = 3600
    unread_s: Amount = 600
    held_s: Amount = 3600
    unrouted_backlog: bool = True
    webhook: str | Secret | None = None
    email: Email | None = None

    @field_validator("webhook")
    @classmethod
    def _is_address(cls, value: str | Secret) -> str | Secret:
        return web_address(value) if isinstance(value, str) else value
