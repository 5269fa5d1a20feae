"""The JSON API. The pages make their changes through it, so each action exists once."""

from typing import Any

from fastapi import APIRouter, Response

from gateway.console.auth.guard import API, guarded_router
from gateway.console.queries.downloads import Download
from gateway.console.schemas.responses import Problem


def api_router(tag: str) -> APIRouter:
    refused: dict[str, Any] = {"model": Problem, "description": "Refused; nothing was changed."}
    return guarded_router(
        prefix=API,
        tags=[tag],
        responses={"4XX": refused},
        generate_unique_id_function=lambda route: route.name,
    )


def binary(media_type: str) -> dict[str, Any]:
    """The options of a route that answers with a file."""
    return {"response_class": Response, "responses": {200: {"content": {media_type: {}}}}}


def attachment(file: Download) -> Response:
    headers = {"Content-Disposition": f'attachment; filename="{file.name}"'}
    return Response(file.content, headers=headers, media_type=file.media_type)
