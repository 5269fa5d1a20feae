"""The pages of the message log."""

from typing import Annotated, Any

from fastapi import Query, Request, Response

from gateway.console.auth.guard import Who, guarded_router, needs
from gateway.console.queries import messages
from gateway.console.rendering import page
from gateway.record.message_log import FAILURES

router = guarded_router(include_in_schema=False)
_WORDS: dict[str, Any] = {
    "FAILURES": FAILURES,
    "PROTOCOLS": {"hl7": "HL7", "fhir": "FHIR", "dicom": "DICOM", "dicomweb": "STOW-RS"},
}


@router.get("/messages", openapi_extra=needs("admin"))
def messages_page(request: Request, who: Who, search: Annotated[messages.MessageSearch, Query()]) -> Response:
    found, destinations = messages.list_messages(who, search), messages.list_destinations(who)
    return page(request, "messages.html", search=search, found=found, destinations=destinations, **_WORDS)


@router.get("/messages/{entry_id}", openapi_extra=needs("admin"))
def message_page(request: Request, who: Who, entry_id: int) -> Response:
    return page(request, "message.html", message=messages.describe_message(who, entry_id), **_WORDS)
