"""Routes for reading one ECG after another."""

from typing import Annotated

from fastapi import Query

from gateway.config.statements import LibraryStatement
from gateway.console.api import api_router
from gateway.console.auth.guard import Who, needs
from gateway.console.queries import worklist
from gateway.console.schemas import requests, responses
from gateway.record.results.versions import get_ecg
from gateway.record.signing import library
from gateway.record.signing.library.matching import Line, match_statement
from storage import openings

router = api_router("Reading")


@router.get("/next", openapi_extra=needs("viewer"))
def get_next(who: Who, run: Annotated[worklist.Run, Query()]) -> responses.NextEcg:
    """A list's first ECG that can be signed. One that another has open comes last, unless critical."""
    return worklist.next_ecg(who, run)


@router.post("/ecgs/{ecg_id}/presence", openapi_extra=needs("viewer"))
def note_presence(who: Who, ecg_id: int, body: requests.Presence) -> responses.Readers:
    """Says that the caller has the ECG open, for the next 75 seconds. It locks nothing."""
    with who.gateway.database.bookkeeping() as session:
        get_ecg(session, ecg_id)
        (openings.note_open if body.open else openings.note_closed)(session, ecg_id, who.actor)
        return responses.Readers(others=openings.other_readers(session, [ecg_id], who.actor).get(ecg_id, []))


@router.get("/statements", openapi_extra=needs("viewer"))
def list_statements(who: Who) -> list[LibraryStatement]:
    """The statement library, the site's own first."""
    return library.entries(who.gateway.config)


@router.post("/statements/match", openapi_extra=needs("viewer"))
def match_statements(who: Who, body: requests.Draft) -> list[Line]:
    """The usual priority and findings of each line of a statement. Nothing is stored."""
    return match_statement(body.statement, library.entries(who.gateway.config))
