"""Lets in, or refuses, a person whom the identity provider has vouched for."""

import re

from sqlalchemy.orm import Session

from gateway.config.oidc import Oidc
from gateway.console.auth import accounts, sessions
from gateway.console.auth.oidc_claims import Person
from gateway.console.auth.oidc_grant import Grant
from gateway.record.errors import ForbiddenError
from gateway.runtime.installation import SYSTEM, Gateway
from storage.accounts import User
from storage.journal import audit

_NAME = re.compile(r"[^\s()]{1,128}")
"""Wider than for local users, since we do not choose it. The audit trail puts a name in brackets."""
_REFUSALS = {
    "disabled": "Your account is disabled in this console.",
    "no_groups_claim": "The identity provider named no groups for you, so you have no role in this console.",
    "group_overage": (
        "You are in too many groups (over 200) for the identity provider to name them, so you have no role in"
        " this console. The way out is to assign app roles at the provider, and to set"
        ' web.oidc.groups_claim = "roles".'
    ),
    "no_role": "You are in no group that may use this console.",
    "no_name": "The identity provider gave no user name that this console can use.",
    "name_taken": "Your user name already belongs to another account in this console.",
}


def sign_in(gateway: Gateway, settings: Oidc, person: Person, grant: Grant, address: str) -> str:
    """Returns the secret for the cookie. The provider's word replaces the role and name that we had."""
    with gateway.database.writing() as session:
        user = accounts.find_linked_user(session, settings, person.subject)
        reason = _reason_to_refuse(session, person, user)
        if reason is None:
            user = user or _added(session, settings, person)
            bring_up_to_date(session, user, person)
            return sessions.begin(session, gateway, user, address, grant, by="oidc")
        if user:
            accounts.end_sign_ins(session, user)
        # Not under their name alone, which may be another user's.
        audit(
            session,
            user.name if user else "unknown user",
            "oidc_refused",
            reason=reason,
            name=person.name,
            subject=person.subject,
            address=address,
        )
    linking = f" Give them this ID: {person.subject}" if reason == "name_taken" else ""
    raise ForbiddenError(f"{_REFUSALS[reason]} Ask your administrator.{linking}")


def _reason_to_refuse(session: Session, person: Person, user: User | None) -> str | None:
    if user and user.disabled:
        return "disabled"
    if person.has_too_many_groups:
        return "group_overage"
    if person.role is None:
        return "no_role" if person.groups_named else "no_groups_claim"
    if user:
        return None
    name = accounts.plain_name(person.name)
    if not (_NAME.fullmatch(name) and name.isprintable()) or name == SYSTEM:
        return "no_name"
    return "name_taken" if accounts.find_user(session, name) else None


def _added(session: Session, settings: Oidc, person: Person) -> User:
    user = User(
        name=accounts.plain_name(person.name),
        role=person.role,
        password_hash=accounts.NO_PASSWORD,
        oidc_subject=accounts.qualified_subject(settings, person.subject),
    )
    session.add(user)
    session.flush()
    audit(session, SYSTEM, "user_added", user=user.name, role=user.role, subject=person.subject)
    return user


def bring_up_to_date(session: Session, user: User, person: Person) -> None:
    """A claim that is missing leaves what an administrator may have set."""
    assert person.role
    user.full_name = person.full_name or user.full_name
    if person.role != user.role:
        accounts.change_role(session, user, person.role, SYSTEM)
    if person.provider_id != user.provider_id and 0 < len(person.provider_id) <= accounts.PROVIDER_ID_LENGTH:
        accounts.change_provider_id(session, user, person.provider_id, SYSTEM)
