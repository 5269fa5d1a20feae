"""The `[web]` listener: health, metrics and the console."""

import ipaddress
import socket
import threading
from collections.abc import Awaitable, Callable, MutableMapping
from typing import Any

import uvicorn
from fastapi import FastAPI
from fastapi.responses import JSONResponse, PlainTextResponse, Response
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from gateway.config.values import address_allowed
from gateway.config.web import Web
from gateway.console.app import install
from gateway.runtime.node import Runtime
from gateway.runtime.refusals import Peer
from gateway.runtime.tls import server_context


def web_app(runtime: Runtime) -> FastAPI:
    # The stock documentation pages load their scripts from the internet.
    app = FastAPI(title="ecg-gateway", docs_url=None, redoc_url=None, openapi_url=None)

    @app.get("/healthz", include_in_schema=False)
    async def healthz() -> Response:
        parts = runtime.health.parts()
        troubled = sorted({part.kind for part in parts if part.problem})
        works = runtime.health.can_work() and not runtime.stopping.is_set()
        ready = sum(part.kind == "worker" and bool(part.last_ok_at) and not part.problem for part in parts)
        status = "degraded" if troubled else "ok"
        if not works:
            status = "failing"
        return JSONResponse(
            {"status": status, "troubled": troubled, "workers_ready": ready}, 200 if works else 503
        )

    @app.get("/metrics", include_in_schema=False)
    def metrics() -> Response:
        return Response(generate_latest(runtime.metrics.registry), media_type=CONTENT_TYPE_LATEST)

    install(app, runtime)
    return app


class WebListener:
    def __init__(self, runtime: Runtime, settings: Web) -> None:
        self._app = web_app(runtime)
        self._settings = settings
        self._refusals = runtime.refusals
        config = uvicorn.Config(
            self._admit,
            interface="asgi3",
            log_config=None,
            # Addresses hold what people search for.
            access_log=False,
            server_header=False,
            proxy_headers=bool(settings.trusted_proxies),
            forwarded_allow_ips=list(settings.trusted_proxies),
            limit_concurrency=settings.max_connections,
            timeout_graceful_shutdown=5,
        )
        config.load()
        config.ssl = server_context(settings.tls) if settings.tls else None
        self._server = uvicorn.Server(config)
        family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
        listening = socket.create_server((settings.host, settings.port), family=family)
        self.thread = threading.Thread(target=self._server.run, args=([listening],), name="web", daemon=True)

    def stop(self) -> None:
        self._server.should_exit = True
        self.thread.join(10)

    async def _admit(
        self,
        scope: MutableMapping[str, Any],
        receive: Callable[[], Awaitable[Any]],
        send: Callable[[Any], Awaitable[None]],
    ) -> None:
        address = (scope.get("client") or ("",))[0]
        if scope["type"] == "lifespan" or self._is_allowed(address):
            await self._app(scope, receive, send)
            return
        self._refusals.note(Peer("web", address), "address", "it is not in allowed_addresses")
        await PlainTextResponse("This address is not allowed.", 403)(scope, receive, send)

    def _is_allowed(self, address: str) -> bool:
        try:
            ipaddress.ip_address(address)
        except ValueError:
            return not self._settings.allowed_addresses
        return address_allowed(address, self._settings.allowed_addresses)
