"""Scripts and styles from the package. A visitor gets only what the sign-in page needs."""

import hashlib
from functools import cache
from pathlib import Path

from fastapi import Request, Response

from gateway.console.auth.guard import guarded_router, needs
from gateway.record.errors import NotFoundError

router = guarded_router(prefix="/static", include_in_schema=False)
_ROOT = Path(__file__).parent / "static"
_TYPES = {".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}


@router.get("/public/{name}", openapi_extra=needs("visitor"))
async def public_asset(request: Request, name: str) -> Response:
    return _asset(request, _ROOT / "public", name)


@router.get("/{name}", openapi_extra=needs("viewer"))
async def asset(request: Request, name: str) -> Response:
    return _asset(request, _ROOT, name)


def _asset(request: Request, folder: Path, name: str) -> Response:
    if name not in _contents(folder):
        raise NotFoundError("There is no such file.")
    content = _contents(folder)[name]
    headers = {"ETag": f'"{hashlib.sha256(content).hexdigest()[:20]}"', "Cache-Control": "private, no-cache"}
    if request.headers.get("if-none-match") == headers["ETag"]:
        return Response(status_code=304, headers=headers)
    return Response(content, headers=headers, media_type=_TYPES[Path(name).suffix])


@cache
def _contents(folder: Path) -> dict[str, bytes]:
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.suffix in _TYPES}
