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
    """The provider's groups whose members are viewers."""
    clerk: tuple[Text, ...] = ()
    """The same for clerks."""
    clinician: tuple[Text, ...] = ()
    """The same for clinicians."""
    admin: tuple[Text, ...] = ()
    """The same for admins."""

    @model_validator(mode="after")
    def _lets_somebody_in(self) -> Self:
        if not any(groups for _, groups in self):
            raise ValueError('name a group for at least one role, such as clinician = ["cardiology"]')
        return self


class Oidc(Table):
    issuer: Annotated[Endpoint, AfterValidator(_issuer)]
    """`https`, unless it is on loopback."""
    client_id: Text
    """As registered there."""
    client_secret: Secret
    """A secret."""
    secret_in: Literal["header", "body"] = "header"
    """`body` is `client_secret_post`."""
    roles: RoleGroups
    """The groups of each role, matched exactly. The highest role that fits is given."""
    label: Annotated[Text, Field(max_length=32)] = "your hospital account"
    """The button reads "Sign in with" and this, of up to 32 characters."""
    scope: str = "openid profile email"
    """Add the scope that releases the groups, if there is one."""
    groups_claim: Text = "groups"
    """A list or one text. Dots lead into nested claims, as in `realm_access.roles`."""
    name_claim: Text | None = None
    """The user name, in lower case. By default the first of `preferred_username`, `upn` and `email`."""
    provider_id_claim: Text | None = None
    """Replaces the provider ID when present. Choose a claim that users cannot edit."""
    always_ask: bool = True
    """Sends `prompt=login`. Otherwise, in a shared browser, the provider signs the next person in as the
    last.
    """
    recheck_minutes: Amount = 5
    """How often the provider is asked about an open sign-in."""
    tls: ClientTls | None = None
    """A table of a client's TLS keys."""
    proxy: Endpoint | None = None
    """An HTTP proxy's URL."""
    timeout_s: Amount = 10
    """For each request."""

    @property
    def discovery_url(self) -> str:
        return self.issuer.rstrip("/") + _DISCOVERY

    @field_validator("scope")
    @classmethod
    def _asks_for_identity(cls, value: str) -> str:
        if "openid" not in value.split():
            raise ValueError("must include openid; separate scopes by spaces")
        return value
