"""The pages for signing in and out, and for changing one's own password."""

import ipaddress
import re
import secrets
from typing import Annotated

from fastapi import Form, Query, Request, Response
from fastapi.responses import RedirectResponse

from gateway.console.auth import accounts, sessions
from gateway.console.auth.guard import (
    SIGN_IN_COOKIE,
    Who,
    address_of,
    check_csrf,
    cookie_name,
    gateway_of,
    guarded_router,
    needs,
    read_cookie,
    status_of,
)
from gateway.console.auth.passwords import MIN_LENGTH
from gateway.console.rendering import page
from gateway.record.errors import RefusedError

router = guarded_router(include_in_schema=False)
Field = Annotated[str, Form()]
_FORM_COOKIE = "ecg_form"
_OWN_PATH = re.compile(r"/(?!/)[\w/?&=%.+*~-]*", re.ASCII)


@router.get("/sign-in", openapi_extra=needs("visitor"))
def sign_in_page(request: Request, wanted: Annotated[str, Query(alias="next")] = "/") -> Response:
    return _sign_in_form(request, wanted)


@router.post("/sign-in", openapi_extra=needs("visitor"))
def sign_in(
    request: Request, name: Field = "", password: Field = "", csrf: Field = "", wanted: Field = "/"
) -> Response:
    check_csrf(request, csrf, read_cookie(request, _FORM_COOKIE))
    try:
        secret = sessions.sign_in(gateway_of(request), name, password, address_of(request))
    except RefusedError as error:
        return _sign_in_form(request, wanted, name, error)
    # On a shared computer, whoever was signed in before is signed out.
    sessions.sign_out(gateway_of(request), read_cookie(request, SIGN_IN_COOKIE))
    response = RedirectResponse(wanted if _OWN_PATH.fullmatch(wanted) else "/", 303)
    return _with_cookie(request, response, SIGN_IN_COOKIE, secret)


@router.post("/sign-out", openapi_extra=needs("viewer"))
def sign_out(request: Request, who: Who) -> Response:
    sessions.sign_out(who.gateway, read_cookie(request, SIGN_IN_COOKIE))
    who.audit("signed_out")
    return _with_cookie(request, RedirectResponse("/sign-in", 303), SIGN_IN_COOKIE, "")


@router.get("/account", openapi_extra=needs("viewer"))
def account_page(request: Request) -> Response:
    return page(request, "account.html", min_length=MIN_LENGTH)


@router.post("/account", openapi_extra=needs("viewer"))
def change_password(
    request: Request, who: Who, current: Field = "", new: Field = "", again: Field = ""
) -> Response:
    try:
        if new != again:
            raise RefusedError("The two new passwords differ.")
        sessions.check_password(who.gateway, who.name, current, who.address)
        accounts.set_password(who.gateway, who.name, new, actor=who.actor)
    except RefusedError as error:
        return page(request, "account.html", status_of(error), min_length=MIN_LENGTH, problem=str(error))
    secret = sessions.sign_in(who.gateway, who.name, new, who.address)
    return _with_cookie(request, RedirectResponse("/account?changed", 303), SIGN_IN_COOKIE, secret)


def is_loopback(address: str) -> bool:
    try:
        return ipaddress.ip_address(address).is_loopback
    except ValueError:
        return address == "localhost"


def _sign_in_form(
    request: Request, wanted: str, name: str = "", error: RefusedError | None = None
) -> Response:
    csrf = read_cookie(request, _FORM_COOKIE) or secrets.token_urlsafe(32)
    exposed = request.url.scheme != "https" and not is_loopback(address_of(request))
    status = (
        200 if error is None else 401 if isinstance(error, sessions.WrongPasswordError) else status_of(error)
    )
    response = page(
        request, "sign_in.html", status, csrf=csrf, wanted=wanted, name=name, problem=error, exposed=exposed
    )
    return _with_cookie(request, response, _FORM_COOKIE, csrf)


def _with_cookie(request: Request, response: Response, name: str, value: str) -> Response:
    """Lax, so that a link from the EHR opens signed in. It lasts until the browser closes."""
    response.set_cookie(
        cookie_name(request, name),
        value,
        max_age=None if value else 0,
        secure=request.url.scheme == "https",
        httponly=True,
        samesite="lax",
    )
    return response
