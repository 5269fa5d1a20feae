"""Reads a name, a role and a provider ID out of what the identity provider says about a person."""

from dataclasses import dataclass
from typing import Any

from gateway.config.oidc import Oidc
from gateway.record.roles import ROLES, Role
from gateway.text import one_line

Claims = dict[str, Any]
_USUAL_NAME_CLAIMS = ("preferred_username", "upn", "email")


@dataclass(frozen=True)
class Person:
    subject: str
    """The provider's lasting ID for them. Names can be changed, and given to somebody else."""
    name: str
    full_name: str
    role: Role | None
    provider_id: str
    groups_named: bool
    """False points to a fault in the set-up, rather than to a person who is in the wrong groups."""
    has_too_many_groups: bool
    """Entra ID leaves the groups out beyond 200, and says where they could be fetched instead."""


def person_of(settings: Oidc, claims: Claims) -> Person:
    groups = groups_in(settings, claims)
    earned = [role for role in ROLES if any(each in (groups or ()) for each in getattr(settings.roles, role))]
    given_and_family = f"{_text(claims, 'given_name')} {_text(claims, 'family_name')}".strip()
    return Person(
        subject=claims["sub"],
        name=_name(settings, claims),
        full_name=_text(claims, "name") or given_and_family,
        role=earned[-1] if earned else None,
        provider_id=_text(claims, settings.provider_id_claim) if settings.provider_id_claim else "",
        groups_named=groups is not None,
        has_too_many_groups=groups is None and _points_elsewhere(settings, claims),
    )


def is_enough_to_sign_in(settings: Oidc, claims: Claims) -> bool:
    person = person_of(settings, claims)
    return bool((person.groups_named or person.has_too_many_groups) and person.name)


def _name(settings: Oidc, claims: Claims) -> str:
    candidates = (settings.name_claim,) if settings.name_claim else _USUAL_NAME_CLAIMS
    return next(filter(None, (_text(claims, each) for each in candidates)), "")


def groups_in(settings: Oidc, claims: Claims) -> list[str] | None:
    """Some providers give a lone group as text rather than as a list of one."""
    value = _value(claims, settings.groups_claim)
    if value is None:
        return None
    return [str(each) for each in value] if isinstance(value, list) else [str(value)]


def _points_elsewhere(settings: Oidc, claims: Claims) -> bool:
    elsewhere = claims.get("_claim_names")
    return (isinstance(elsewhere, dict) and settings.groups_claim in elsewhere) or bool(
        claims.get("hasgroups")
    )


def _text(claims: Claims, name: str) -> str:
    value = _value(claims, name)
    if isinstance(value, list) and len(value) == 1:
        (value,) = value
    return one_line(str(value)) if type(value) in (str, int) else ""


def _value(claims: Claims, name: str) -> object:
    """A name with dots is a claim of that very name, such as a URL, or else a path into nested claims."""
    if name in claims:
        return claims[name]
    outer, _, inner = name.partition(".")
    return _value(claims[outer], inner) if isinstance(claims.get(outer), dict) else None
