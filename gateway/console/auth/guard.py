"""The one door to every console route: who is calling, may they, and what they are told if not.

It runs before the body is read, so a visitor cannot make the service hold an upload.
"""

import hmac
from collections.abc import Callable, Coroutine
from typing import Annotated, Any, Literal
from urllib.parse import urlencode

from fastapi import APIRouter, Depends, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse, RedirectResponse
from fastapi.routing import APIRoute
from starlette.exceptions import HTTPException
from starlette.types import Message

from gateway.config.root import MEGABYTE
from gateway.console.auth import sessions
from gateway.console.auth.sessions import Caller
from gateway.console.rendering import page
from gateway.record.errors import ForbiddenError, NotFoundError, RefusedError, StaleError, TooLargeError
from gateway.record.roles import Role
from gateway.runtime.installation import STORAGE_TROUBLE, Gateway

API = "/api/v1"
ROLE_KEY, UPLOAD_KEY = "x-role", "x-upload"
SIGN_IN_COOKIE = "ecg_sign_in"
_VISITOR_BYTES, _BODY_BYTES = 16_384, 4 * MEGABYTE
_STATUS_OF = {
    ForbiddenError: 403,
    NotFoundError: 404,
    StaleError: 409,
    TooLargeError: 413,
    sessions.ThrottledError: 429,
}
_STORAGE_DOWN = "The database or the disk is not available just now. Try again shortly."


def needs(role: Role | Literal["visitor"], *, upload: bool = False) -> dict[str, Any]:
    """A route's `openapi_extra`. The guard enforces what the API's description says."""
    return {ROLE_KEY: role} | ({UPLOAD_KEY: True} if upload else {})


class GuardedRoute(APIRoute):
    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        # A route that names no role stops the service from starting.
        terms = self.openapi_extra or {}
        role, handle = terms[ROLE_KEY], super().get_route_handler()

        async def guarded(request: Request) -> Response:
            limit = _VISITOR_BYTES if role == "visitor" else _BODY_BYTES
            if UPLOAD_KEY in terms:
                limit = gateway_of(request).config.limits.max_file_bytes + _VISITOR_BYTES
            request = _limited(request, limit)
            try:
                if role != "visitor":
                    await _admit(request, role)
                return await handle(request)
            except HTTPException as error:
                return refusal(request, error.status_code, error.detail)
            except RequestValidationError as error:
                return refusal(request, 422, _faults(error))
            except RefusedError as error:
                return refusal(request, status_of(error), str(error))
            except STORAGE_TROUBLE:
                return refusal(request, 503, _STORAGE_DOWN)

        return guarded


def guarded_router(**options: Any) -> APIRouter:
    return APIRouter(route_class=GuardedRoute, **options)


async def _admitted(request: Request) -> Caller:
    caller: Caller = request.state.caller
    return caller


Who = Annotated[Caller, Depends(_admitted)]


def gateway_of(request: Request) -> Gateway:
    gateway: Gateway = request.app.state.gateway
    return gateway


def address_of(request: Request) -> str:
    return request.client.host if request.client else ""


def cookie_name(request: Request, name: str) -> str:
    """Browsers take a __Host- cookie only from this very host over TLS, never from a sibling domain."""
    return f"__Host-{name}" if request.url.scheme == "https" else name


def read_cookie(request: Request, name: str) -> str:
    return request.cookies.get(cookie_name(request, name), "")


def check_csrf(request: Request, given: object, expected: str) -> None:
    from_elsewhere = request.headers.get("sec-fetch-site", "none") not in ("same-origin", "none")
    if from_elsewhere or not expected or not hmac.compare_digest(str(given).encode(), expected.encode()):
        raise HTTPException(403, "The request did not come from a current page of this console. Reload it.")


def status_of(error: RefusedError) -> int:
    return _STATUS_OF.get(type(error), 422)


def refusal(request: Request, status: int, message: str) -> Response:
    if request.url.path.startswith(API) or "x-csrf-token" in request.headers:
        return JSONResponse(
            {"detail": message}, status, {"WWW-Authenticate": "Bearer"} if status == 401 else {}
        )
    if status == 401:
        wanted = f"{request.url.path}?{request.url.query}" if request.url.query else request.url.path
        return_to = f"?{urlencode({'next': wanted})}" if request.method == "GET" and wanted != "/" else ""
        return RedirectResponse(f"/sign-in{return_to}", 303)
    return page(request, "refused.html", status_code=status, code=status, message=message)


async def _admit(request: Request, role: str) -> None:
    caller = await run_in_threadpool(_identify, request)
    if caller is None:
        raise HTTPException(401, "Sign in, or send a valid API token.")
    request.state.caller = caller
    if not caller.may(role):
        await run_in_threadpool(
            caller.audit, "refused", method=request.method, route=request.scope["route"].name
        )
        raise HTTPException(403, f"This needs the role {role}, and yours is {caller.role}.")
    if request.method != "GET" and caller.token_id is None:
        given: object = request.headers.get("x-csrf-token")
        if given is None and request.headers.get("content-type") == "application/x-www-form-urlencoded":
            given = (await request.form()).get("csrf")
        check_csrf(request, given, caller.csrf_token)


def _identify(request: Request) -> Caller | None:
    gateway, address = gateway_of(request), address_of(request)
    scheme, _, token = request.headers.get("authorization", "").partition(" ")
    if scheme.lower() == "bearer" and request.url.path.startswith(API):
        return sessions.caller_of_token(gateway, token.strip(), address)
    secret = read_cookie(request, SIGN_IN_COOKIE)
    active = "x-unattended" not in request.headers
    return sessions.caller_of_cookie(gateway, secret, address, active=active) if secret else None


def _limited(request: Request, limit: int) -> Request:
    declared, received = request.headers.get("content-length", ""), 0

    def check(size: int) -> None:
        if size > limit:
            raise HTTPException(413, f"The request is over the limit of {limit / MEGABYTE:.3g} MB.")

    async def receive() -> Message:
        nonlocal received
        check(int(declared) if declared.isdecimal() else 0)
        message = await request.receive()
        received += len(message.get("body", b""))
        check(received)
        return message

    return Request(request.scope, receive)


def _faults(error: RequestValidationError) -> str:
    """Names the fields and leaves out their values."""
    if error.errors()[0]["type"] == "json_invalid":
        return "The body is not valid JSON."
    faults = (
        f"{'.'.join(map(str, each['loc'][1:])) or 'body'}: {each['msg']}" for each in error.errors()[:5]
    )
    return "; ".join(faults).encode(errors="replace").decode()
