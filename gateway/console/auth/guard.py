"""The one door to every console route: who is calling, may they, and what they are told if not.

It runs before the body is read, so a visitor cannot make the service hold an upload.
"""

import hmac
from collections.abc import Callable, Coroutine
from dataclasses import asdict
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
from gateway.console.auth import oidc_recheck, sessions
from gateway.console.auth.sessions import Caller
from gateway.console.rendering import page
from gateway.record.errors import (
    DifferenceError,
    ForbiddenError,
    NotFoundError,
    RefusedError,
    StaleError,
    TooLargeError,
)
from gateway.record.roles import Role
from gateway.runtime.installation import STORAGE_TROUBLE, Gateway
from gateway.runtime.node import Runtime, storage_fault
from gateway.runtime.refusals import Peer

API = "/api/v1"
ROLE_KEY = "x-role"
UPLOAD_KEY = "x-upload"
SIGN_IN_COOKIE = "ecg_sign_in"
_VISITOR_BYTES = 16_384
_BODY_BYTES = 4 * MEGABYTE
_STATUS_OF = {
    ForbiddenError: 403,
    NotFoundError: 404,
    StaleError: 409,
    TooLargeError: 413,
    sessions.ThrottledError: 429,
}
_OLD_PAGE = "The request did not come from a current page of this console. Reload it."


def needs(role: Role | Literal["visitor"], *, upload: bool = False) -> dict[str, Any]:
    """A route's `openapi_extra`. The guard enforces what the API's description says."""
    return {ROLE_KEY: role} | ({UPLOAD_KEY: True} if upload else {})


class GuardedRoute(APIRoute):
    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        # A route that names no role stops the service from starting.
        terms = self.openapi_extra or {}
        role = terms[ROLE_KEY]
        handle = super().get_route_handler()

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
                response = refusal(request, error.status_code, error.detail)
                response.headers.update(error.headers or {})
                return response
            except RequestValidationError as error:
                return refusal(request, 422, _faults(error))
            except DifferenceError as error:
                differences = list(map(asdict, error.differences))
                return JSONResponse({"detail": str(error), "differences": differences}, status_of(error))
            except RefusedError as error:
                return refusal(request, status_of(error), str(error))
            except STORAGE_TROUBLE as error:
                return refusal(request, 503, _storage_down(request, error))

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


def runtime_of(request: Request) -> Runtime:
    runtime: Runtime = request.app.state.runtime
    return runtime


def address_of(request: Request) -> str:
    return request.client.host if request.client else ""


def is_encrypted(request: Request) -> bool:
    """Even a proxy that is not declared is believed in this, since it only makes the cookies stricter."""
    return "https" in (request.url.scheme, request.headers.get("x-forwarded-proto"))


def cookie_name(request: Request, name: str) -> str:
    """Browsers take a __Host- cookie only from this very host over TLS, never from a sibling domain."""
    return f"__Host-{name}" if is_encrypted(request) else name


def read_cookie(request: Request, name: str) -> str:
    return request.cookies.get(cookie_name(request, name), "")


def check_origin(request: Request) -> None:
    if request.headers.get("sec-fetch-site", "none") not in ("same-origin", "none"):
        raise HTTPException(403, _OLD_PAGE)


def check_csrf(request: Request, given: object, expected: str) -> None:
    check_origin(request)
    if not (expected and _is_same(given, expected)):
        raise HTTPException(403, _OLD_PAGE)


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
        if request.url.path.startswith(f"{API}/dicomweb/"):
            peer = Peer("dicomweb", address_of(request))
            runtime_of(request).refusals.note(peer, "token", "its API token is missing, wrong or expired")
        raise HTTPException(401, "Sign in, or send a valid API token.")
    page_token = request.headers.get("x-csrf-token", caller.csrf_token)
    if caller.token_id is None and not _is_same(page_token, caller.csrf_token):
        # A tab from an earlier sign-in would show one name while the audit trail took another.
        raise HTTPException(403, _OLD_PAGE, {"X-Reload": "1"})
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
    gateway = gateway_of(request)
    address = address_of(request)
    scheme, _, token = request.headers.get("authorization", "").partition(" ")
    if scheme.lower() == "bearer" and request.url.path.startswith(API):
        return sessions.caller_of_token(gateway, token.strip(), address)
    secret = read_cookie(request, SIGN_IN_COOKIE)
    active = "x-unattended" not in request.headers
    caller = sessions.caller_of_cookie(gateway, secret, address, active=active) if secret else None
    can_recheck = caller and caller.by_oidc and not runtime_of(request).health.has_problem("database")
    if can_recheck and oidc_recheck.recheck_if_due(gateway, secret):
        return sessions.caller_of_cookie(gateway, secret, address, active=active)
    return caller


def _is_same(given: object, expected: str) -> bool:
    return hmac.compare_digest(str(given).encode(errors="replace"), expected.encode())


def _storage_down(request: Request, error: BaseException) -> str:
    """The cause can name a host or an account, so only an admin is told it."""
    kind, _, problem = storage_fault(error)
    caller: Caller | None = getattr(request.state, "caller", None)
    cause = f" ({problem})" if caller and caller.may("admin") else ""
    return (
        f"The {kind} is not available just now{cause}. Try again shortly."
        " On the server, ecg-gateway status says what to do."
    )


def _limited(request: Request, limit: int) -> Request:
    declared = request.headers.get("content-length", "")
    received = 0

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
