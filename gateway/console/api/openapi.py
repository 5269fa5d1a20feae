"""The API's OpenAPI description, and a page made from it that loads nothing from elsewhere."""

from functools import cache
from typing import Any

from fastapi import Request, Response
from fastapi.openapi.utils import get_openapi

from gateway.console.api import (
    admin,
    agreement,
    criticals,
    desk,
    ecgs,
    identities,
    messages,
    patients,
    reading,
    review,
)
from gateway.console.auth.guard import API, guarded_router, needs
from gateway.console.rendering import page
from pipeline.interpretation import DISCLAIMER

router = guarded_router(include_in_schema=False)


@router.get(f"{API}/openapi.json", openapi_extra=needs("viewer"))
def openapi_json() -> dict[str, Any]:
    return description()


@router.get("/api", openapi_extra=needs("viewer"))
def reference_page(request: Request) -> Response:
    return page(request, "api.html", api=description())


@cache
def description() -> dict[str, Any]:
    document = get_openapi(
        title="ecg-gateway",
        version="1",
        description=f"`x-role` is the least role that an operation needs. {DISCLAIMER}",
        routes=[
            route
            for part in (
                ecgs,
                patients,
                reading,
                review,
                desk,
                criticals,
                agreement,
                identities,
                admin,
                messages,
            )
            for route in part.router.routes
        ],
    )
    document["components"]["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
    return document | {"security": [{"token": []}]}
