"""The JSON API. The pages make their changes through it, so each action exists once."""

from typing import Any

from fastapi import APIRouter

from gateway.console.answers import Problem
from gateway.console.guard import API, guarded_router


def api_router(tag: str) -> APIRouter:
    refused: dict[str, Any] = {"model": Problem, "description": "Refused; nothing was changed."}
    return guarded_router(
        prefix=API,
        tags=[tag],
        responses={"4XX": refused},
        generate_unique_id_function=lambda route: route.name,
    )
