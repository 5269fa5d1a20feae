"""Routes for those who run the service."""

from typing import Annotated

from fastapi import Query, Request, Response
from fastapi.responses import StreamingResponse

from gateway.console.api import api_router
from gateway.console.auth.guard import Who, needs, runtime_of
from gateway.console.queries import audit
from gateway.console.schemas import requests, responses
from gateway.console.schemas.audit import AuditSearch, Events, Trail
from gateway.record.commands import deliveries
from gateway.runtime import refusals
from gateway.runtime.problems import Status

router = api_router("Operating")


@router.get("/me", openapi_extra=needs("viewer"))
def get_account(who: Who) -> responses.Account:
    """Who is calling, and with which role."""
    return responses.Account.model_validate(who)


@router.get("/status", openapi_extra=needs("admin"))
def get_status(request: Request) -> Status:
    """What is wrong and what to do; and the parts, queues, alarms and refused callers of all nodes."""
    return runtime_of(request).status()


@router.post("/status/dismiss-refusals", openapi_extra=needs("admin"))
def dismiss_refusals(request: Request, who: Who) -> Status:
    """Takes the refused callers and messages off the status, until they are refused again."""
    refusals.dismiss_refusals(who.gateway, actor=who.actor)
    return runtime_of(request).status()


@router.post("/deliveries/retry", openapi_extra=needs("admin"))
def retry_deliveries(who: Who, body: requests.Retry) -> responses.Count:
    """Sends refused and waiting messages now: all, or those of an ECG or a destination."""
    return responses.Count(messages=deliveries.retry(who.gateway, actor=who.actor, **body.model_dump()))


@router.post("/deliveries/cancel", openapi_extra=needs("admin"))
def cancel_deliveries(who: Who, body: requests.Messages) -> responses.Count:
    """Gives up on the undelivered messages of an ECG or a destination."""
    return responses.Count(messages=deliveries.cancel(who.gateway, actor=who.actor, **body.model_dump()))


@router.get("/audit", openapi_extra=needs("admin"))
def get_audit(who: Who, trail: Annotated[Trail, Query()]) -> Events:
    """The audit trail, by patient, person, ECG and days. Reading it is itself audited."""
    return audit.read_audit_trail(who, trail)


@router.get(
    "/audit/export",
    openapi_extra=needs("admin"),
    response_class=Response,
    responses={200: {"content": {"text/csv": {}}}},
)
def export_audit(who: Who, search: Annotated[AuditSearch, Query()]) -> Response:
    """All the events that fit, as CSV. The export is itself audited."""
    headers = {"Content-Disposition": 'attachment; filename="audit.csv"'}
    return StreamingResponse(audit.export_audit_trail(who, search), headers=headers, media_type="text/csv")
