"""The routes of STOW-RS."""

from http import HTTPStatus

from fastapi import HTTPException, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import JSONResponse
from python_multipart.multipart import parse_options_header

from gateway.console.api import api_router
from gateway.console.auth.guard import Who, needs, runtime_of
from gateway.console.auth.sessions import Caller
from gateway.intake.dicom.stow import Sender, parts_of, store_instances
from gateway.record.errors import ForbiddenError, NotFoundError, RefusedError, TooLargeError
from gateway.record.permissions import LEAST_ROLE

router = api_router("DICOMweb")
_NEEDS = needs(LEAST_ROLE["upload"], upload=True)


@router.post("/dicomweb/studies", openapi_extra=_NEEDS)
async def store_in_any_study(request: Request, who: Who) -> Response:
    """STOW-RS: DICOM objects as `multipart/related`. It needs `dicomweb.intake` and an API token."""
    return await _store(request, who, None)


@router.post("/dicomweb/studies/{study_id}", openapi_extra=_NEEDS)
async def store_in_study(request: Request, who: Who, study_id: str) -> Response:
    """The same, for objects that must have this Study Instance UID."""
    return await _store(request, who, study_id)


async def _store(request: Request, who: Caller, study_uid: str | None) -> Response:
    config = who.gateway.config
    if not config.dicomweb.intake:
        raise NotFoundError("STOW-RS intake is off. Set dicomweb.intake = true.")
    if who.token_id is None:
        raise ForbiddenError("STOW-RS needs an API token.")
    media_type, options = parse_options_header(request.headers.get("content-type"))
    part_type = options.get(b"type", b"application/dicom")
    if (media_type.lower(), part_type.lower()) != (b"multipart/related", b"application/dicom"):
        raise HTTPException(
            HTTPStatus.UNSUPPORTED_MEDIA_TYPE, 'Send multipart/related; type="application/dicom".'
        )
    runtime = runtime_of(request)
    sender = Sender(who.name, who.actor, who.address)
    body = await request.body()
    try:
        parts = await run_in_threadpool(
            parts_of, body, options.get(b"boundary", b""), config.limits.max_pages
        )
    except TooLargeError:
        raise
    except RefusedError as error:
        runtime.refusals.note(sender.peer, "content", str(error))
        raise HTTPException(HTTPStatus.BAD_REQUEST, str(error)) from None
    answer = await run_in_threadpool(store_instances, runtime, parts, sender, study_uid)
    if "FailedSOPSequence" not in answer:
        status = HTTPStatus.OK
    else:
        status = HTTPStatus.ACCEPTED if "ReferencedSOPSequence" in answer else HTTPStatus.CONFLICT
    return JSONResponse(answer.to_json_dict(), status, media_type="application/dicom+json")
