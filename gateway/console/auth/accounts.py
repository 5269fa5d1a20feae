"""Adds and changes users and their API tokens. Each change is audited and takes effect at once."""

import re
import secrets
from collections.abc import Sequence
from datetime import timedelta

from sqlalchemy import delete, select
from sqlalchemy.orm import Session, joinedload

from gateway.config.oidc import Oidc
from gateway.console.auth.passwords import digest, hash_password
from gateway.record.errors import NotFoundError, RefusedError
from gateway.record.roles import Role, reaches
from gateway.runtime.installation import SYSTEM, Gateway
from gateway.text import one_line
from storage.accounts import ApiToken, PasswordAttempt, SignIn, User
from storage.base import now
from storage.journal import audit

NO_PASSWORD = ""
"""In place of a hash. No password matches it."""
PROVIDER_ID_LENGTH = 64
_NAME = re.compile(r"[a-z0-9][a-z0-9._@-]{0,63}")
_TOKEN_PREFIX = "ecg_"


def plain_name(typed: str) -> str:
    return one_line(typed).lower()


def add_user(
    gateway: Gateway,
    name: str,
    role: Role,
    password: str,
    *,
    actor: str,
    full_name: str = "",
    provider_id: str = "",
) -> None:
    name = plain_name(name)
    if not _NAME.fullmatch(name) or name == SYSTEM:
        raise RefusedError(f"A user name has up to 64 of a-z, 0-9 and . _ @ -, and is not {SYSTEM}.")
    password_hash = hash_password(password, name)
    with gateway.database.writing() as session:
        if find_user(session, name):
            raise RefusedError(f"There is already a user {name}.")
        user = User(name=name, full_name=one_line(full_name), role=role, password_hash=password_hash)
        session.add(user)
        audit(session, actor, "user_added", user=name, role=role)
        if provider_id:
            change_provider_id(session, user, provider_id, actor)


def list_users(gateway: Gateway) -> Sequence[User]:
    with gateway.database.reading() as session:
        return session.scalars(select(User).order_by(User.name)).all()


def set_password(gateway: Gateway, name: str, password: str, *, actor: str) -> None:
    """Also ends the user's sign-ins, and the wait that follows wrong passwords."""
    password_hash = hash_password(password, plain_name(name))
    with gateway.database.writing() as session:
        user = _local_user(session, name, "has no password here")
        user.password_hash = password_hash
        _start_afresh(session, user)
        audit(session, actor, "password_changed", user=user.name)


def set_role(gateway: Gateway, name: str, role: Role, *, actor: str) -> None:
    with gateway.database.writing() as session:
        change_role(session, _local_user(session, name, "gets a role from its groups"), role, actor)


def change_role(session: Session, user: User, role: Role, actor: str) -> None:
    audit(session, actor, "role_changed", user=user.name, role=role, was=user.role)
    user.role = role


def set_provider_id(gateway: Gateway, name: str, provider_id: str, *, actor: str) -> None:
    """What was signed before keeps the ID that it was signed with."""
    with gateway.database.writing() as session:
        change_provider_id(session, _user(session, name), provider_id, actor)


def change_provider_id(session: Session, user: User, provider_id: str, actor: str) -> None:
    provider_id, was = one_line(provider_id), user.provider_id or ""
    if len(provider_id) > PROVIDER_ID_LENGTH:
        raise RefusedError(f"A provider ID has up to {PROVIDER_ID_LENGTH} characters.")
    audit(session, actor, "provider_id_changed", user=user.name, provider_id=provider_id, was=was)
    user.provider_id = provider_id


def link(gateway: Gateway, name: str, subject: str, *, actor: str) -> None:
    """Gives the account to a person of the identity provider. Its password and tokens end."""
    settings, subject = gateway.config.web and gateway.config.web.oidc, one_line(subject)
    if not settings:
        raise RefusedError("There is no [web.oidc] table.")
    if not subject:
        raise RefusedError("The subject is empty.")
    with gateway.database.writing() as session:
        user, holder = _user(session, name), find_linked_user(session, settings, subject)
        if holder not in (None, user):
            raise RefusedError(f"That subject is linked to {holder.name}. Unlink that user first.")
        user.oidc_subject, user.password_hash = qualified_subject(settings, subject), NO_PASSWORD
        end_sign_ins(session, user)
        _revoke_tokens(session, user)
        audit(session, actor, "user_linked", user=user.name, subject=subject)


def unlink(gateway: Gateway, name: str, *, actor: str) -> None:
    """The account becomes a local one, which nobody can use until it has a password."""
    with gateway.database.writing() as session:
        user = _user(session, name)
        if not user.oidc_subject:
            raise RefusedError(f"{user.name} is a local user.")
        user.oidc_subject = None
        end_sign_ins(session, user)
        audit(session, actor, "user_unlinked", user=user.name)


def set_disabled(gateway: Gateway, name: str, disabled: bool, *, actor: str) -> None:
    """Disabling revokes the user's tokens for good."""
    with gateway.database.writing() as session:
        user = _user(session, name)
        user.disabled = disabled
        _start_afresh(session, user)
        if disabled:
            _revoke_tokens(session, user)
        audit(session, actor, "user_disabled" if disabled else "user_enabled", user=user.name)


def add_token(
    gateway: Gateway, name: str, *, actor: str, days: float, role: Role | None = None, label: str = ""
) -> str:
    """Returns the token, which cannot be shown again."""
    secret = _TOKEN_PREFIX + secrets.token_urlsafe(32)
    with gateway.database.writing() as session:
        user = _local_user(session, name, "gets no token, which would outlast a change of groups")
        if user.disabled:
            raise RefusedError(f"{user.name} is disabled.")
        if role and not reaches(user.role, role):
            raise RefusedError(f"A token cannot have a higher role than its user, who is a {user.role}.")
        token = ApiToken(
            secret_hash=digest(secret),
            user=user,
            label=one_line(label),
            role=role or user.role,
            expires_at=now() + timedelta(days=days),
        )
        session.add(token)
        session.flush()
        audit(session, actor, "token_added", user=user.name, token=token.id, role=token.role)
    return secret


def list_tokens(gateway: Gateway) -> Sequence[ApiToken]:
    with gateway.database.reading() as session:
        return session.scalars(
            select(ApiToken).options(joinedload(ApiToken.user)).order_by(ApiToken.id)
        ).all()


def revoke_token(gateway: Gateway, token_id: int, *, actor: str) -> None:
    with gateway.database.writing() as session:
        token = session.get(ApiToken, token_id)
        if token is None:
            raise NotFoundError(f"There is no token {token_id}.")
        audit(session, actor, "token_revoked", user=token.user.name, token=token.id)
        session.delete(token)


def find_user(session: Session, name: str) -> User | None:
    return session.scalar(select(User).where(User.name == plain_name(name)))


def find_linked_user(session: Session, settings: Oidc, subject: str) -> User | None:
    return session.scalar(select(User).where(User.oidc_subject == qualified_subject(settings, subject)))


def qualified_subject(settings: Oidc, subject: str) -> str:
    """A subject means one person only at its own issuer."""
    return f"{settings.issuer.rstrip('/')} {subject}"


def end_sign_ins(session: Session, user: User) -> None:
    session.execute(delete(SignIn).where(SignIn.user_id == user.id))


def _user(session: Session, name: str) -> User:
    user = find_user(session, name)
    if user is None:
        raise NotFoundError(f"There is no user {plain_name(name)}.")
    return user


def _local_user(session: Session, name: str, otherwise: str) -> User:
    user = _user(session, name)
    if user.oidc_subject:
        raise RefusedError(f"{user.name} signs in through the identity provider, and {otherwise}.")
    return user


def _revoke_tokens(session: Session, user: User) -> None:
    session.execute(delete(ApiToken).where(ApiToken.user_id == user.id))


def _start_afresh(session: Session, user: User) -> None:
    end_sign_ins(session, user)
    session.execute(delete(PasswordAttempt).where(PasswordAttempt.name_hash == digest(user.name)))
