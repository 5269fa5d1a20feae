"""Routes for the agreement between the machine and the signers."""

from typing import Annotated

from fastapi import Query

from gateway.console.agreement import queries, schemas
from gateway.console.api import api_router
from gateway.console.auth.guard import Who, needs

router = api_router("Agreement")


@router.get("/agreement", openapi_extra=needs("viewer"))
def get_agreement(who: Who, search: Annotated[schemas.AgreementSearch, Query()]) -> schemas.Agreement:
    """The machine's first readings against the signed ones, with alarms, filing and times."""
    return queries.agreement(queries.load(who, search), search.by)


@router.get("/agreement/ecgs", openapi_extra=needs("viewer"))
def list_agreement_cases(who: Who, search: Annotated[schemas.CaseSearch, Query()]) -> schemas.Cases:
    """The ECGs behind one of those counts; by default, every disagreement."""
    return queries.list_cases(who, queries.load(who, search), search)
