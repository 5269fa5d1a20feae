"""Routes for reading one ECG after another."""

from typing import Annotated

from fastapi import Query

from gateway.console import draft
from gateway.console.api import api_router
from gateway.console.auth.guard import Who, needs
from gateway.console.queries import worklist
from gateway.console.schemas import reading, requests, responses
from gateway.record.results.versions import get_ecg
from gateway.record.signing.library import library_of
from gateway.record.signing.library.entries import Entry
from gateway.record.signing.lines import Line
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
def list_statements(who: Who) -> list[Entry]:
    """The statement library, the site's own first."""
    return library_of(who.gateway.config).entries


@router.post("/statements/search", openapi_extra=needs("viewer"))
def search_statements(who: Who, body: reading.Typed) -> reading.Offers:
    """The coded lines for a few letters or an abbreviation, with any modifier and territory."""
    likely, others = library_of(who.gateway.config).search(body.text)
    return reading.Offers.model_validate({"likely": likely, "others": others})


@router.post("/statements/match", openapi_extra=needs("viewer"))
def match_statements(who: Who, body: reading.Statement) -> list[reading.MatchedLine]:
    """Which lines are library wordings, with their priority and findings. Nothing is stored."""
    library = library_of(who.gateway.config)
    texts = filter(None, map(str.strip, body.statement.splitlines()))
    lines = [(text, library.line(text) or Line("")) for text in texts]
    return [
        reading.MatchedLine(text=text, priority=line.priority, words=line.text, findings=dict(line.findings))
        for text, line in lines
    ]


@router.post("/ecgs/{ecg_id}/preview", openapi_extra=needs("clinician"))
def preview_reading(who: Who, ecg_id: int, body: reading.Draft) -> reading.Preview:
    """What signing these lines and corrections would send. Nothing is stored."""
    return draft.preview(who, ecg_id, body)
