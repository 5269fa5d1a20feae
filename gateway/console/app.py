"""Puts the console on the daemon's web application."""

import logging

from fastapi import FastAPI, Request, Response
from starlette.datastructures import MutableHeaders
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from gateway.config.exposure import is_in_clear
from gateway.console import admin_pages, assets, desk_pages, pages
from gateway.console.agreement import pages as agreement_pages
from gateway.console.api import (
    admin,
    agreement,
    criticals,
    desk,
    dicomweb,
    ecgs,
    identities,
    messages,
    openapi,
    patients,
    reading,
    review,
)
from gateway.console.auth import routes
from gateway.console.auth.guard import refusal
from gateway.console.auth.sessions import web_settings
from gateway.runtime.node import Runtime

log = logging.getLogger(__name__)
ROUTERS = tuple(
    part.router
    for part in (
        routes,
        pages,
        assets,
        ecgs,
        patients,
        reading,
        review,
        desk,
        desk_pages,
        criticals,
        identities,
        admin,
        messages,
        admin_pages,
        agreement,
        agreement_pages,
        dicomweb,
        openapi,
    )
)
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' blob:; connect-src 'self';"
    " form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
)
_HEADERS = {
    "Content-Security-Policy": _POLICY,
    "Cache-Control": "no-store",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
}


def install(app: FastAPI, runtime: Runtime) -> None:
    app.state.runtime = runtime
    app.state.gateway = runtime.gateway
    for router in ROUTERS:
        app.include_router(router)
    app.add_exception_handler(HTTPException, _no_such_route)
    app.add_middleware(_ProtectiveHeaders)
    if is_in_clear(web_settings(runtime.gateway)):
        log.warning("web.tls is not set: passwords and patient data will cross the network unencrypted")


def _no_such_route(request: Request, error: Exception) -> Response:
    assert isinstance(error, HTTPException)
    response = refusal(request, error.status_code, "There is nothing at this address for this request.")
    response.headers.update(error.headers or {})
    return response


class _ProtectiveHeaders:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def protected(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    headers.setdefault(name, value)
                if scope["scheme"] == "https":
                    headers["Strict-Transport-Security"] = "max-age=31536000"
            await send(message)

        await self._app(scope, receive, protected)
