"""Adds and changes users and their API tokens. Each change is audited and takes effect at once."""

import re
import secrets
from collections.abc import Sequence
from datetime import timedelta

from sqlalchemy import delete, select
from sqlalchemy.orm import Session, joinedload

from gateway.console.auth.passwords import digest, hash_password
from gateway.record.errors import NotFoundError, RefusedError
from gateway.record.roles import Role, reaches
from gateway.runtime.installation import SYSTEM, Gateway
from gateway.text import one_line
from storage.accounts import ApiToken, PasswordAttempt, SignIn, User
from storage.base import now
from storage.journal import audit

_NAME = re.compile(r"[a-z0-9][a-z0-9._@-]{0,63}")
_TOKEN_PREFIX = "ecg_"


def plain_name(typed: str) -> str:
    return one_line(typed).lower()


def add_user(
    gateway: Gateway, name: str, role: Role, password: str, *, actor: str, full_name: str = ""
) -> None:
    name = plain_name(name)
    if not _NAME.fullmatch(name) or name == SYSTEM:
        raise RefusedError(f"A user name has up to 64 of a-z, 0-9 and . _ @ -, and is not {SYSTEM}.")
    password_hash = hash_password(password, name)
    with gateway.database.writing() as session:
        if find_user(session, name):
            raise RefusedError(f"There is already a user {name}.")
        session.add(User(name=name, full_name=one_line(full_name), role=role, password_hash=password_hash))
        audit(session, actor, "user_added", user=name, role=role)


def list_users(gateway: Gateway) -> Sequence[User]:
    with gateway.database.reading() as session:
        return session.scalars(select(User).order_by(User.name)).all()


def set_password(gateway: Gateway, name: str, password: str, *, actor: str) -> None:
    """Also ends the user's sign-ins, and the wait that follows wrong passwords."""
    password_hash = hash_password(password, plain_name(name))
    with gateway.database.writing() as session:
        user = _user(session, name)
        user.password_hash = password_hash
        _start_afresh(session, user)
        audit(session, actor, "password_changed", user=user.name)


def set_role(gateway: Gateway, name: str, role: Role, *, actor: str) -> None:
    with gateway.database.writing() as session:
        user = _user(session, name)
        audit(session, actor, "role_changed", user=user.name, role=role, was=user.role)
        user.role = role


def set_disabled(gateway: Gateway, name: str, disabled: bool, *, actor: str) -> None:
    """Disabling revokes the user's tokens for good."""
    with gateway.database.writing() as session:
        user = _user(session, name)
        user.disabled = disabled
        _start_afresh(session, user)
        if disabled:
            session.execute(delete(ApiToken).where(ApiToken.user_id == user.id))
        audit(session, actor, "user_disabled" if disabled else "user_enabled", user=user.name)


def add_token(
    gateway: Gateway, name: str, *, actor: str, days: float, role: Role | None = None, label: str = ""
) -> str:
    """Returns the token, which cannot be shown again."""
    secret = _TOKEN_PREFIX + secrets.token_urlsafe(32)
    with gateway.database.writing() as session:
        user = _user(session, name)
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


def _user(session: Session, name: str) -> User:
    user = find_user(session, name)
    if user is None:
        raise NotFoundError(f"There is no user {plain_name(name)}.")
    return user


def _start_afresh(session: Session, user: User) -> None:
    session.execute(delete(SignIn).where(SignIn.user_id == user.id))
    session.execute(delete(PasswordAttempt).where(PasswordAttempt.name_hash == digest(user.name)))
