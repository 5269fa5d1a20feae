"""The pages for admins: the status, the queues, the message log and the audit trail."""

from typing import Annotated, Any

from fastapi import Query, Request, Response

from gateway.console.auth.guard import Who, guarded_router, needs, runtime_of
from gateway.console.queries import audit, deliveries, messages, patients
from gateway.console.rendering import page
from gateway.console.schemas.audit import Events, Number, Trail
from gateway.record.errors import RefusedError
from gateway.record.message_log import FAILURES
from gateway.runtime.status import snapshot

router = guarded_router(include_in_schema=False)
_WORDS: dict[str, Any] = {
    "FAILURES": FAILURES,
    "PROTOCOLS": {"hl7": "HL7", "fhir": "FHIR", "dicom": "DICOM", "dicomweb": "STOW-RS", "web": "Console"},
}


@router.get("/status", openapi_extra=needs("admin"))
def status_page(request: Request, who: Who) -> Response:
    status = runtime_of(request).status()
    queues = deliveries.queues(who.gateway, status.outboxes)
    return page(request, "status.html", status=status, queues=queues, **_WORDS)


@router.get("/messages", openapi_extra=needs("admin"))
def messages_page(request: Request, who: Who, search: Annotated[messages.MessageSearch, Query()]) -> Response:
    found = messages.list_messages(who, search)
    queues = deliveries.queues(who.gateway, snapshot(who.gateway).outboxes, search.ecg_id)
    return page(
        request, "messages.html", search=search, found=found, queues=queues, ecg_id=search.ecg_id, **_WORDS
    )


@router.get("/queues", openapi_extra=needs("admin"))
def queues_part(request: Request, who: Who, ecg_id: Annotated[Number, Query()] = None) -> Response:
    """What keeps the page of messages current. Asking for the whole page would be a look at the log."""
    queues = deliveries.queues(who.gateway, snapshot(who.gateway).outboxes, ecg_id)
    return page(request, "live_queues.html", queues=queues, ecg_id=ecg_id, **_WORDS)


@router.get("/messages/{entry_id}", openapi_extra=needs("admin"))
def message_page(request: Request, who: Who, entry_id: int) -> Response:
    return page(request, "message.html", message=messages.describe_message(who, entry_id), **_WORDS)


@router.get("/audit", openapi_extra=needs("admin"))
def audit_page(request: Request, who: Who, trail: Annotated[Trail, Query()]) -> Response:
    search = trail.model_dump(mode="json", exclude_defaults=True, exclude={"before", "limit"})
    try:
        found = audit.read_audit_trail(who, trail)
    except RefusedError as error:
        nothing = Events(events=[], next=None)
        return page(request, "audit.html", 422, search=search, found=nothing, problem=str(error))
    # A name typed for the ID is offered as a choice, so that two people's trails are never mixed.
    named = patients.search_patients(who, "" if found.patients else trail.patient_id)
    return page(request, "audit.html", search=search, found=found, named=named)
