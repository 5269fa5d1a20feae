"""The `[web]` table: the console, health and metrics."""

from typing import Self

from pydantic import model_validator

from gateway.config.oidc import Oidc
from gateway.config.statements import LibraryStatement
from gateway.config.values import Amount, Count, Listener, Network, Port, WebAddress


class Web(Listener):
    port: Port = 8080
    public_url: WebAddress | None = None
    sign_in_hours: Amount = 8
    sign_in_idle_minutes: Amount = 30
    admins_confirm: bool = False
    allow_unencrypted: bool = False
    trusted_proxies: tuple[Network, ...] = ()
    max_connections: Count = 200
    oidc: Oidc | None = None
    statements: tuple[LibraryStatement, ...] = ()

    def address(self, path: str) -> str:
        """As users reach it, if that is known."""
        return (self.public_url or "").rstrip("/") + path

    def link(self, ecg_id: int) -> str | None:
        return self.address(f"/ecgs/{ecg_id}") if self.public_url else None

    @model_validator(mode="after")
    def _oidc_can_return(self) -> Self:
        if self.oidc and not self.public_url:
            raise ValueError("oidc needs public_url, to which the identity provider sends users back")
        return self
