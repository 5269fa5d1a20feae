"""The pages for signing in and out, and for changing one's own password."""

import logging
import re
import secrets
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Annotated
from urllib.parse import quote, unquote, urlencode

import anyio
from fastapi import Form, Query, Request, Response
from fastapi.responses import RedirectResponse

from gateway.config.oidc import is_loopback
from gateway.config.web import Web
from gateway.console.auth import accounts, oidc, oidc_users, sessions
from gateway.console.auth.guard import (
    SIGN_IN_COOKIE,
    Who,
    address_of,
    check_csrf,
    check_origin,
    cookie_name,
    gateway_of,
    guarded_router,
    is_encrypted,
    needs,
    read_cookie,
    status_of,
)
from gateway.console.auth.oidc_claims import person_of
from gateway.console.auth.passwords import MIN_LENGTH
from gateway.console.rendering import page
from gateway.record.errors import NotFoundError, RefusedError
from gateway.runtime.deadline import OverdueError, within
from gateway.runtime.installation import STORAGE_TROUBLE

log = logging.getLogger(__name__)
router = guarded_router(include_in_schema=False)
Field = Annotated[str, Form()]
Wanted = Annotated[str, Query(alias="next")]
_FORM_COOKIE = "ecg_form"
_ATTEMPT_S = 15 * 60
"""The time that a person has at the identity provider."""
_SIGN_OUT_S = 3
_OWN_PATH = re.compile(r"/(?!/)[\w/?&=%.+*~-]{0,1000}", re.ASCII)


@router.get("/sign-in", openapi_extra=needs("visitor"))
def sign_in_page(request: Request, wanted: Wanted = "/") -> Response:
    return _sign_in_form(request, wanted)


@router.post("/sign-in", openapi_extra=needs("visitor"))
def sign_in(
    request: Request, name: Field = "", password: Field = "", csrf: Field = "", wanted: Field = "/"
) -> Response:
    check_csrf(request, csrf, read_cookie(request, _FORM_COOKIE))
    try:
        secret = sessions.sign_in(gateway_of(request), name, password, address_of(request))
    except RefusedError as error:
        status = 401 if isinstance(error, sessions.WrongPasswordError) else status_of(error)
        return _sign_in_form(request, wanted, status, name=name, problem=str(error))
    return _signed_in(request, secret, wanted)


@router.get(oidc.START_PATH, openapi_extra=needs("visitor"))
async def start_oidc(request: Request, wanted: Wanted = "/") -> Response:
    web = _web_with_oidc(request)
    attempt = oidc.Attempt()

    def start() -> Response:
        response = RedirectResponse(oidc.authorization_url(web, attempt), 303)
        # Not in the state, where the provider would see what was searched for.
        kept = f"{attempt.secret}.{quote(_own_path(wanted), safe='')}"
        return _with_cookie(request, response, _attempt_cookie(attempt.state), kept, _ATTEMPT_S)

    return await _with_provider(request, wanted, start)


@router.get(oidc.CALLBACK_PATH, openapi_extra=needs("visitor"))
async def finish_oidc(request: Request, state: str = "", code: str = "", error: str = "") -> Response:
    web = _web_with_oidc(request)
    secret, _, quoted = read_cookie(request, _attempt_cookie(state)).partition(".")
    attempt = oidc.Attempt(secret)
    wanted = unquote(quoted)
    is_ours = bool(secret) and attempt.state == state

    def finish() -> Response:
        assert web.oidc
        if error:
            # Anybody can write a link to here, so only what looks like OAuth's own codes is shown.
            named = f" ({error})" if re.fullmatch(r"[a-z_]{1,40}", error) else ""
            raise RefusedError(f"The identity provider did not sign you in{named}.")
        if not (is_ours and code):
            raise RefusedError("This sign-in took too long, or began in another browser. Try again.")
        claims, grant = oidc.redeem(web, attempt, code)
        person = person_of(web.oidc, claims)
        signed_in = oidc_users.sign_in(gateway_of(request), web.oidc, person, grant, address_of(request))
        return _signed_in(request, signed_in, wanted)

    response = await _with_provider(request, wanted, finish)
    return _with_cookie(request, response, _attempt_cookie(state), "") if is_ours else response


@router.post("/sign-out", openapi_extra=needs("visitor"))
def sign_out(request: Request) -> Response:
    """Needs neither a current page nor the database: whoever leaves a shared computer must be out."""
    check_origin(request)
    if secret := read_cookie(request, SIGN_IN_COOKIE):
        with suppress(OverdueError, *STORAGE_TROUBLE):
            within(_SIGN_OUT_S, partial(sessions.sign_out, gateway_of(request), secret, address_of(request)))
    return _with_cookie(request, RedirectResponse("/sign-in", 303), SIGN_IN_COOKIE, "")


@router.get("/account", openapi_extra=needs("viewer"))
def account_page(request: Request) -> Response:
    return page(request, "account.html", min_length=MIN_LENGTH)


@router.post("/account", openapi_extra=needs("viewer"))
def change_password(
    request: Request, who: Who, current: Field = "", new: Field = "", again: Field = ""
) -> Response:
    try:
        if who.by_oidc:
            raise RefusedError("Your password is kept by the identity provider. Change it there.")
        if new != again:
            raise RefusedError("The two new passwords differ.")
        sessions.check_password(who.gateway, who.name, current, who.address)
        accounts.set_password(who.gateway, who.name, new, actor=who.actor)
    except RefusedError as error:
        return page(request, "account.html", status_of(error), min_length=MIN_LENGTH, problem=str(error))
    secret = sessions.sign_in(who.gateway, who.name, new, who.address)
    return _with_cookie(request, RedirectResponse("/account?changed", 303), SIGN_IN_COOKIE, secret)


def _web_with_oidc(request: Request) -> Web:
    web = sessions.web_settings(gateway_of(request))
    if not web.oidc:
        raise NotFoundError("This console has no identity provider.")
    return web


def _attempt_cookie(state: str) -> str:
    """One for each attempt, so that two tabs can sign in side by side."""
    return f"ecg_oidc_{state}"


async def _with_provider(request: Request, wanted: str, step: Callable[[], Response]) -> Response:
    try:
        # Outside the shared pool, so that a provider that hangs cannot hold up those who are signed in.
        return await anyio.to_thread.run_sync(step, limiter=anyio.CapacityLimiter(1))
    except RefusedError as error:
        return _sign_in_form(request, wanted, 403, oidc_problem=str(error))
    except oidc.ProviderError as error:
        log.warning("sign-in through the identity provider failed: %s", error.strerror)
        problem = (
            f"The identity provider cannot be used just now: {error.strerror}."
            " Try again, or sign in with a local account."
        )
        return _sign_in_form(request, wanted, 503, oidc_problem=problem)


def _own_path(wanted: str) -> str:
    return wanted if _OWN_PATH.fullmatch(wanted) else "/"


def _signed_in(request: Request, secret: str, wanted: str) -> Response:
    # On a shared computer, whoever was signed in before is signed out.
    sessions.sign_out(gateway_of(request), read_cookie(request, SIGN_IN_COOKIE), address_of(request))
    return _with_cookie(request, RedirectResponse(_own_path(wanted), 303), SIGN_IN_COOKIE, secret)


def _sign_in_form(request: Request, wanted: str, status: int = 200, **shown: str) -> Response:
    web = sessions.web_settings(gateway_of(request))
    csrf = read_cookie(request, _FORM_COOKIE) or secrets.token_urlsafe(32)
    exposed = request.url.scheme != "https" and not is_loopback(address_of(request))
    if web.oidc:
        # By the public address, since the attempt's cookie must be there when the provider sends them back.
        start = web.address(f"{oidc.START_PATH}?{urlencode({'next': _own_path(wanted)})}")
        shown |= {"oidc_url": start, "oidc_label": web.oidc.label}
    response = page(request, "sign_in.html", status, csrf=csrf, wanted=wanted, exposed=exposed, **shown)
    return _with_cookie(request, response, _FORM_COOKIE, csrf)


def _with_cookie(
    request: Request, response: Response, name: str, value: str, life_s: int | None = None
) -> Response:
    """Lax, so that it comes with a link from the EHR, and with the return from the identity provider."""
    response.set_cookie(
        cookie_name(request, name),
        value,
        max_age=life_s if value else 0,
        secure=is_encrypted(request),
        httponly=True,
        samesite="lax",
    )
    return response
