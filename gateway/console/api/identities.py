"""Routes for merges and other changes of identity."""

from typing import Annotated

from fastapi import Query

from gateway.console.api import api_router
from gateway.console.auth.guard import Who, needs
from gateway.console.queries import identities
from gateway.console.schemas import requests, responses
from gateway.identity.claims.claim import Claim
from gateway.record.commands import identities as commands
from gateway.record.permissions import LEAST_ROLE

router = api_router("Identities")


@router.get("/identity-changes", openapi_extra=needs(LEAST_ROLE["unmerge"]))
def list_identity_changes(
    who: Who, search: Annotated[identities.Search, Query()]
) -> responses.IdentityChanges:
    """The open questions, then the merges, changes of ID and moves, newest first."""
    found = identities.list_changes(who, search)
    identities.audit_listing(who, found)
    return found


@router.post("/patients/unmerge", openapi_extra=needs(LEAST_ROLE["unmerge"]))
def unmerge(who: Who, body: requests.Unmerging) -> responses.EndedChange:
    """Undoes the merge or change that retired a patient ID."""
    change_id = commands.merge_of(who.gateway, Claim(patient_id=body.patient_id, issuer=body.issuer))
    return undo_identity_change(who, change_id, body)


@router.post("/identity-changes/{change_id}/undo", openapi_extra=needs(LEAST_ROLE["unmerge"]))
def undo_identity_change(who: Who, change_id: int, body: requests.Reason) -> responses.EndedChange:
    """Undoes a merge, a change of ID or a move."""
    contradicted = commands.undo(who.gateway, change_id, actor=who.actor, role=who.role, comment=body.comment)
    return responses.EndedChange(id=change_id, contradicted=contradicted)


@router.post("/identity-changes/{change_id}/dismiss", openapi_extra=needs(LEAST_ROLE["unmerge"]))
def dismiss_question(who: Who, change_id: int, body: requests.Reason) -> responses.EndedChange:
    """Closes a question and leaves the register as it is. The ECGs that it held go on."""
    commands.dismiss(who.gateway, change_id, actor=who.actor, role=who.role, comment=body.comment)
    return responses.EndedChange(id=change_id, contradicted=[])
