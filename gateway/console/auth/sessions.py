"""Turns a password, a cookie or a token into a caller, and slows down guessing."""

import hmac
import secrets
import threading
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import timedelta
from typing import Any

from sqlalchemy import Update, delete, select, update
from sqlalchemy.orm import Session

from gateway.config.web import Web
from gateway.console.auth.accounts import find_user, plain_name
from gateway.console.auth.oidc_grant import Grant
from gateway.console.auth.passwords import digest, is_right
from gateway.record import permissions
from gateway.record.errors import RefusedError
from gateway.record.roles import ROLES, reaches
from gateway.runtime.deadline import OverdueError, within
from gateway.runtime.installation import STORAGE_TROUBLE, Gateway
from storage.accounts import ApiToken, PasswordAttempt, SignIn, User
from storage.base import now
from storage.journal import audit
from storage.records import Ecg
from storage.register import Patient

THROTTLE_WINDOW = timedelta(minutes=15)
# The first limit is the one that people meet. It is per address, so that one PC cannot lock a doctor out.
TRIES_PER_NAME_AND_ADDRESS = 5
TRIES_PER_NAME = 20
TRIES_PER_ADDRESS = 50
_NOTE_USE_EVERY = timedelta(seconds=20)
_NOTE_USE_S = 1
_noting_use = threading.BoundedSemaphore(8)


class WrongPasswordError(RefusedError):
    pass


class ThrottledError(RefusedError):
    pass


@dataclass(frozen=True)
class Caller:
    """Someone who has proved who they are, and the gateway that they are calling."""

    gateway: Gateway
    name: str
    full_name: str
    role: str
    address: str
    token_id: int | None = None
    csrf_token: str = ""
    """Empty for an API token, which a browser never sends by itself."""
    provider_id: str = ""
    """What the EHR knows a signer by."""
    by_oidc: bool = False
    is_ahead: bool = False
    """What is read for this request is not shown yet."""

    @property
    def actor(self) -> str:
        return f"{self.full_name} ({self.name})" if self.full_name else self.name

    def may(self, role: str) -> bool:
        return reaches(self.role, role)

    @property
    def may_confirm(self) -> bool:
        return permissions.may_confirm(self.gateway.config, self.role)

    def audit(self, action: str, ecg_id: int | None = None, **detail: Any) -> None:
        """Raises if it cannot be recorded, so that nothing is ever shown off the record."""
        detail |= {"address": self.address} | ({"token": self.token_id} if self.token_id else {})
        with self.gateway.database.bookkeeping() as session:
            if ecg_id and not detail.get("patient_id"):
                # The trail must still say whose it was once retention has removed the ECG.
                its_patient = select(Patient.identifier).join(Ecg, Ecg.patient_id == Patient.id)
                detail["patient_id"] = session.scalar(its_patient.where(Ecg.id == ecg_id))
            audit(session, self.actor, "fetched_ahead" if self.is_ahead else action, ecg_id=ecg_id, **detail)


def web_settings(gateway: Gateway) -> Web:
    return gateway.config.web or Web()


def check_password(gateway: Gateway, name: str, password: str, address: str) -> User:
    """An unknown name, a disabled user and a wrong password all get the same answer."""
    name_hash = digest(plain_name(name))
    with gateway.database.reading() as session:
        user = find_user(session, name)
    _count_attempt(gateway, name_hash, address)
    right = is_right(password, user.password_hash if user else None)
    with gateway.database.bookkeeping() as session:
        if user and right and not user.disabled:
            same = (PasswordAttempt.name_hash == name_hash) & (PasswordAttempt.address == address)
            session.execute(delete(PasswordAttempt).where(same))
            return user
        # What was typed for an unknown name is not kept: it is often somebody's password.
        audit(session, user.name if user else "unknown user", "password_refused", address=address)
    raise WrongPasswordError("The user name or the password is wrong.")


def sign_in(gateway: Gateway, name: str, password: str, address: str) -> str:
    """Returns the secret for the cookie."""
    checked = check_password(gateway, name, password, address)
    with gateway.database.writing() as session:
        user = session.get_one(User, checked.id)
        if user.password_hash != checked.password_hash or user.disabled:
            raise WrongPasswordError("The account has just been changed. Try again.")
        return begin(session, gateway, user, address)


def begin(
    session: Session, gateway: Gateway, user: User, address: str, grant: Grant | None = None, **detail: Any
) -> str:
    """For a user who has proved who they are. Returns the secret for the cookie."""
    secret = secrets.token_urlsafe(32)
    expired = SignIn.created_at < now() - timedelta(hours=web_settings(gateway).sign_in_hours)
    session.execute(delete(SignIn).where(expired))
    session.add(
        SignIn(secret_hash=digest(secret), user=user, sealed_grant=grant.sealed(secret) if grant else None)
    )
    user.signed_in_at = now()
    audit(session, _caller(gateway, user, address).actor, "signed_in", address=address, **detail)
    return secret


def sign_out(gateway: Gateway, secret: str, address: str) -> None:
    """Ends the sign-in, if there is one."""
    with gateway.database.bookkeeping() as session:
        if row := session.get(SignIn, digest(secret)):
            audit(session, _caller(gateway, row.user, address).actor, "signed_out", address=address)
            session.execute(delete(SignIn).where(SignIn.secret_hash == row.secret_hash))


def caller_of_cookie(gateway: Gateway, secret: str, address: str, *, active: bool) -> Caller | None:
    """A page that only refreshes itself is not `active`, and so does not keep a sign-in alive."""
    settings = web_settings(gateway)
    key = digest(secret)
    idle_limit = timedelta(minutes=settings.sign_in_idle_minutes)
    with gateway.database.reading() as session:
        row = session.get(SignIn, key)
        if row is None or row.user.disabled:
            return None
    idle = now() - row.active_at
    if idle > idle_limit or now() - row.created_at > timedelta(hours=settings.sign_in_hours):
        return None
    if active and idle > min(_NOTE_USE_EVERY, idle_limit / 10):
        _note_use(gateway, update(SignIn).where(SignIn.secret_hash == key).values(active_at=now()))
    csrf_token = hmac.new(secret.encode(), b"csrf", "sha256").hexdigest()
    return _caller(gateway, row.user, address, csrf_token=csrf_token)


def caller_of_token(gateway: Gateway, secret: str, address: str) -> Caller | None:
    with gateway.database.reading() as session:
        token = session.scalar(select(ApiToken).where(ApiToken.secret_hash == digest(secret)))
        if token is None or token.user.disabled or token.expires_at < now():
            return None
    if token.used_at is None or now() - token.used_at > _NOTE_USE_EVERY:
        _note_use(gateway, update(ApiToken).where(ApiToken.id == token.id).values(used_at=now()))
    role = next(each for each in ROLES if each in (token.role, token.user.role))
    return replace(_caller(gateway, token.user, address), role=role, token_id=token.id)


def _note_use(gateway: Gateway, change: Update) -> None:
    """Does not wait for a locked database, or an admin could not ask the status what is wrong."""

    def write() -> None:
        with gateway.database.bookkeeping() as session:
            session.execute(change)

    with suppress(OverdueError, *STORAGE_TROUBLE):
        within(_NOTE_USE_S, write, _noting_use)


def _caller(gateway: Gateway, user: User, address: str, csrf_token: str = "") -> Caller:
    return Caller(
        gateway,
        user.name,
        user.full_name,
        user.role,
        address,
        csrf_token=csrf_token,
        provider_id=user.provider_id,
        by_oidc=bool(user.oidc_subject),
    )


def _count_attempt(gateway: Gateway, name_hash: str, address: str) -> None:
    # Looking first keeps a flood of guesses from taking the lock that intake needs.
    with gateway.database.reading() as session:
        _check_tries(session, name_hash, address)
    # `writing` takes turns across all nodes, so guesses sent side by side are still counted one by one.
    with gateway.database.writing() as session:
        _check_tries(session, name_hash, address)
        session.execute(delete(PasswordAttempt).where(PasswordAttempt.at < now() - THROTTLE_WINDOW))
        session.add(PasswordAttempt(name_hash=name_hash, address=address))


def _check_tries(session: Session, name_hash: str, address: str) -> None:
    by_name = PasswordAttempt.name_hash == name_hash
    by_address = PasswordAttempt.address == address
    recent = PasswordAttempt.at >= now() - THROTTLE_WINDOW
    rows = session.execute(select(by_name, by_address).where(recent, by_name | by_address)).all()
    if (
        sum(same_name and same_address for same_name, same_address in rows) >= TRIES_PER_NAME_AND_ADDRESS
        or sum(same_name for same_name, _ in rows) >= TRIES_PER_NAME
        or sum(same_address for _, same_address in rows) >= TRIES_PER_ADDRESS
    ):
        minutes = THROTTLE_WINDOW // timedelta(minutes=1)
        raise ThrottledError(f"Too many wrong passwords. Wait {minutes} minutes, or ask an administrator.")
