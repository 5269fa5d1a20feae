"""Routes for those who run the service."""

from typing import Annotated

from fastapi import Query

from gateway.console.api import api_router
from gateway.console.auth.guard import Who, needs
from gateway.console.queries import ecg_detail
from gateway.console.schemas import requests, responses
from gateway.record.commands import deliveries
from gateway.runtime.status import snapshot
from storage.snapshot import Snapshot

router = api_router("Operating")


@router.get("/me", openapi_extra=needs("viewer"))
def get_account(who: Who) -> responses.Account:
    """Who is calling, and with which role."""
    return responses.Account.model_validate(who)


@router.get("/status", openapi_extra=needs("admin"))
def get_status(who: Who) -> Snapshot:
    """The listeners, folders, destinations, queues and alarms of all nodes."""
    return snapshot(who.gateway)


@router.post("/deliveries/retry", openapi_extra=needs("admin"))
def retry_deliveries(who: Who, body: requests.Retry) -> responses.Count:
    """Sends refused and waiting messages now: all, or those of an ECG or a destination."""
    return responses.Count(messages=deliveries.retry(who.gateway, actor=who.actor, **body.model_dump()))


@router.post("/deliveries/cancel", openapi_extra=needs("admin"))
def cancel_deliveries(who: Who, body: requests.Messages) -> responses.Count:
    """Gives up on the undelivered messages of an ECG or a destination."""
    return responses.Count(messages=deliveries.cancel(who.gateway, actor=who.actor, **body.model_dump()))


@router.get("/audit", openapi_extra=needs("admin"))
def get_audit(who: Who, trail: Annotated[ecg_detail.Trail, Query()]) -> responses.Events:
    """The whole audit trail. Reading it is itself audited."""
    return ecg_detail.read_audit_trail(who, trail)
