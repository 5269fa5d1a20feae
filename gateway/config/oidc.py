"""The `[web.oidc]` table: sign-in by OpenID Connect."""

import ipaddress
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, field_validator, model_validator

from gateway.config.http import Endpoint
from gateway.config.values import Amount, ClientTls, Secret, Table

_DISCOVERY = "/.well-known/openid-configuration"


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def is_confidential(url: str) -> bool:
    """Whether what is sent there is hidden from the network."""
    parts = urlsplit(url)
    return parts.scheme == "https" or (parts.scheme == "http" and is_loopback(parts.hostname or ""))


def _issuer(value: str) -> str:
    if not is_confidential(value):
        raise ValueError("must begin with https://")
    if "?" in value or "#" in value or value.endswith(_DISCOVERY):
        raise ValueError(f"give the issuer alone, without a query or {_DISCOVERY}")
    return value


Text = Annotated[str, Field(min_length=1)]


class RoleGroups(Table):
    """The provider's groups that give each role."""

    viewer: tuple[Text, ...] = ()
    clerk: tuple[Text, ...] = ()
    clinician: tuple[Text, ...] = ()
    admin: tuple[Text, ...] = ()

    @model_validator(mode="after")
    def _lets_somebody_in(self) -> Self:
        if not any(groups for _, groups in self):
            raise ValueError('name a group for at least one role, such as clinician = ["cardiology"]')
        return self


class Oidc(Table):
    issuer: Annotated[Endpoint, AfterValidator(_issuer)]
    client_id: Text
    client_secret: Secret
    secret_in: Literal["header", "body"] = "header"
    roles: RoleGroups
    label: Annotated[Text, Field(max_length=32)] = "your hospital account"
    scope: str = "openid profile email"
    groups_claim: Text = "groups"
    name_claim: Text | None = None
    provider_id_claim: Text | None = None
    always_ask: bool = True
    """On a shared computer the provider would otherwise sign the next person in as the last one."""
    recheck_minutes: Amount = 5
    tls: ClientTls | None = None
    proxy: Endpoint | None = None
    timeout_s: Amount = 10

    @property
    def discovery_url(self) -> str:
        return self.issuer.rstrip("/") + _DISCOVERY

    @field_validator("scope")
    @classmethod
    def _asks_for_identity(cls, value: str) -> str:
        if "openid" not in value.split():
            raise ValueError("must include openid; separate scopes by spaces")
        return value
