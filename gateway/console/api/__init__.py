"""The JSON API. The pages make their changes through it, so each action exists once."""

from typing import Any

from fastapi import APIRouter

from gateway.console.auth.guard import API, guarded_router
from gateway.console.schemas.responses import Problem


def api_router(tag: str) -> APIRouter:
    refused: dict[str, Any] = {"model": Problem, "description": "Refused; nothing was changed."}
    return guarded_router(
        prefix=API,
        tags=[tag],
        responses={"4XX": refused},
        generate_unique_id_function=lambda route: route.name,
    )
