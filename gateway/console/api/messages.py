"""Routes for the message log and the destinations."""

from typing import Annotated

from fastapi import Query, Response

from gateway.console.api import api_router
from gateway.console.auth.guard import Who, needs
from gateway.console.queries import deliveries, messages
from gateway.console.schemas.requests import Body, Name
from gateway.record.outbox import pauses

router = api_router("Operating")
_SUFFIXES = {"hl7": ".hl7", "fhir": ".json", "dicom": ".dcm", "dicomweb": ".dcm"}


class OneDestination(Body):
    destination: Name


@router.get("/messages", openapi_extra=needs("admin"))
def list_messages(who: Who, search: Annotated[messages.MessageSearch, Query()]) -> messages.LoggedMessages:
    """What came in and what went out, newest first. It is empty without a `[message_log]` table."""
    return messages.list_messages(who, search)


@router.get("/messages/{entry_id}", openapi_extra=needs("admin"))
def get_message(who: Who, entry_id: int) -> messages.LoggedMessageDetail:
    """One message as text, with its answer."""
    return messages.describe_message(who, entry_id)


@router.get(
    "/messages/{entry_id}/content",
    openapi_extra=needs("admin"),
    response_class=Response,
    responses={200: {"content": {"application/octet-stream": {}}}},
)
def download_message(who: Who, entry_id: int) -> Response:
    """The very bytes of a message that went out."""
    protocol, content = messages.message_content(who, entry_id)
    name = f"message-{entry_id}{_SUFFIXES.get(protocol, '')}"
    headers = {"Content-Disposition": f'attachment; filename="{name}"'}
    return Response(content, headers=headers, media_type="application/octet-stream")


@router.get("/destinations", openapi_extra=needs("admin"))
def list_destinations(who: Who) -> list[deliveries.DestinationState]:
    """Each destination, and whether it is paused."""
    return deliveries.list_destinations(who.gateway)


@router.post("/deliveries/pause", openapi_extra=needs("admin"))
def pause_destination(who: Who, body: OneDestination) -> list[deliveries.DestinationState]:
    """Stops sending to a destination. Its messages queue, the critical ones too."""
    pauses.pause(who.gateway, body.destination, actor=who.actor)
    return deliveries.list_destinations(who.gateway)


@router.post("/deliveries/resume", openapi_extra=needs("admin"))
def resume_destination(who: Who, body: OneDestination) -> list[deliveries.DestinationState]:
    """Sends to a paused destination again."""
    pauses.resume(who.gateway, body.destination, actor=who.actor)
    return deliveries.list_destinations(who.gateway)
