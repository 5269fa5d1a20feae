"""Asks the identity provider again while a sign-in lasts, so that a leaver's ends."""

import logging
from datetime import timedelta

from sqlalchemy import func, update

from gateway.config.oidc import Oidc
from gateway.console.auth import accounts, oidc, oidc_users, sessions
from gateway.console.auth.oidc_claims import Person, person_of
from gateway.console.auth.oidc_grant import unsealed
from gateway.console.auth.passwords import digest
from gateway.runtime.installation import SYSTEM, Gateway
from storage.accounts import SignIn
from storage.base import now
from storage.journal import audit

log = logging.getLogger(__name__)
_UNVOUCHED_FOR = timedelta(hours=1)
"""The longest that a sign-in lasts if the provider will not say. It is the usual life of an ID token."""
_RECHECKED_AT = func.coalesce(SignIn.rechecked_at, SignIn.created_at)


def recheck_if_due(gateway: Gateway, secret: str) -> bool:
    """Whether it asked, after which the sign-in may have another role or be gone."""
    web = sessions.web_settings(gateway)
    if web.oidc is None:
        return False
    sign_in = _take_turn(gateway, web.oidc, digest(secret))
    if sign_in is None:
        return False
    claims = None
    try:
        if sign_in.sealed_grant:
            grant = unsealed(sign_in.sealed_grant, secret)
            claims = oidc.ask_again(web, grant, lambda new: _keep(gateway, sign_in, new.sealed(secret)))
    except oidc.GrantEndedError:
        _end(gateway, sign_in, "ended_by_provider")
        return True
    except oidc.ProviderError as error:
        log.warning("the identity provider could not be asked about an open sign-in: %s", error.strerror)
        if error.code in ("", "server_error", "temporarily_unavailable"):
            # Clinicians must not be thrown out because the provider is away.
            return False
    if claims is not None:
        _follow(gateway, sign_in, person_of(web.oidc, claims))
    elif now() - sign_in.created_at > _UNVOUCHED_FOR:
        _end(gateway, sign_in, "not_vouched_for")
    return True


def _take_turn(gateway: Gateway, settings: Oidc, key: str) -> SignIn | None:
    """The sign-in, if it is due and no other request or node has begun to ask."""
    due_before = now() - timedelta(minutes=settings.recheck_minutes)
    with gateway.database.reading() as session:
        sign_in = session.get(SignIn, key)
    if sign_in is None or (sign_in.rechecked_at or sign_in.created_at) > due_before:
        return None
    still_due = update(SignIn).where(SignIn.secret_hash == key, due_before >= _RECHECKED_AT)
    with gateway.database.bookkeeping() as session:
        return session.scalar(still_due.values(rechecked_at=now()).returning(SignIn))


def _keep(gateway: Gateway, sign_in: SignIn, sealed_grant: str) -> None:
    with gateway.database.bookkeeping() as session:
        same = SignIn.secret_hash == sign_in.secret_hash
        session.execute(update(SignIn).where(same).values(sealed_grant=sealed_grant))


def _follow(gateway: Gateway, sign_in: SignIn, person: Person) -> None:
    with gateway.database.writing() as session:
        row = session.get(SignIn, sign_in.secret_hash)
        if row and person.role:
            oidc_users.bring_up_to_date(session, row.user, person)
        elif row:
            audit(session, SYSTEM, "sign_in_ended", user=row.user.name, reason="no_role")
            accounts.end_sign_ins(session, row.user)


def _end(gateway: Gateway, sign_in: SignIn, reason: str) -> None:
    with gateway.database.writing() as session:
        if row := session.get(SignIn, sign_in.secret_hash):
            audit(session, SYSTEM, "sign_in_ended", user=row.user.name, reason=reason)
            session.delete(row)
