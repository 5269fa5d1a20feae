"""Routes for the desk: whole files, their pages, and whose those are."""

from dataclasses import replace
from typing import Annotated

from fastapi import Query, Response

from gateway.console.api import api_router, attachment, binary
from gateway.console.auth.guard import Who, needs
from gateway.console.queries import candidates, desk, ecg_detail, files, patients
from gateway.console.schemas import desk as schemas
from gateway.console.schemas import requests, responses
from gateway.record.commands import assignment, regrouping
from gateway.record.contents import get_item, is_being_read
from gateway.record.filing.typed_identity import claim_for
from gateway.record.permissions import LEAST_ROLE

router = api_router("Desk")
_CLERK = needs(LEAST_ROLE["assign"])


@router.get("/files", openapi_extra=_CLERK)
def list_files(who: Who) -> schemas.DeskList:
    """The files with a held ECG, and the newest with something left out."""
    listed = desk.list_files(who)
    desk.audit_listing(who, listed)
    return listed


@router.get("/files/{file_id}", openapi_extra=_CLERK)
def get_file(who: Who, file_id: int) -> schemas.ReceivedFile:
    """What came of each page of a file. `file_id` is an ECG's `upload_id`."""
    with who.gateway.database.reading() as session:
        file = files.describe_file(who, session, get_item(session, file_id))
    files.audit_files(who, [file])
    return file


@router.get("/files/{file_id}/progress", openapi_extra=_CLERK)
def get_file_progress(who: Who, file_id: int) -> schemas.FileProgress:
    """Whether a worker is reading the file. It holds no patient data."""
    with who.gateway.database.reading() as session:
        return schemas.FileProgress(id=file_id, being_read=is_being_read(session, get_item(session, file_id)))


@router.get("/files/{file_id}/thumbnails", openapi_extra=_CLERK)
def get_thumbnails(who: Who, file_id: int) -> dict[int, str]:
    """A small JPEG of each page, in Base64."""
    return files.thumbnails(who, file_id)


@router.get("/files/{file_id}/page.jpg", openapi_extra=_CLERK, **binary("image/jpeg"))
def get_page(who: Who, file_id: int, number: int) -> Response:
    """One page, as it was received."""
    return Response(files.page_jpeg(who, file_id, number), media_type="image/jpeg")


@router.get("/files/{file_id}/original", openapi_extra=_CLERK, **binary("*/*"))
def download_whole_file(who: Who, file_id: int) -> Response:
    """The whole file, which may hold several patients' pages."""
    return attachment(files.whole_file(who, file_id))


@router.get("/left-out-files/{file_id}", openapi_extra=_CLERK, **binary("*/*"))
def download_left_out_file(who: Who, file_id: int) -> Response:
    """A file of a ZIP file or an e-mail that got no result."""
    return attachment(files.left_out_file(who, file_id))


@router.post("/files/{file_id}/regroup", status_code=202, openapi_extra=needs(LEAST_ROLE["regroup"]))
def regroup_pages(who: Who, file_id: int, body: requests.Regrouping) -> schemas.FileProgress:
    """Joins or splits pages, or reads one that was left out.

    What was sent of them is retracted, and the new ECGs are held.
    Poll `progress` until `being_read` is false.
    """
    regrouping.regroup(
        who.gateway,
        file_id,
        body.act,
        body.pages,
        actor=who.actor,
        role=who.role,
        expected_versions=body.versions,
    )
    return get_file_progress(who, file_id)


@router.get("/candidates", openapi_extra=_CLERK)
def find_candidates(who: Who, wanted: Annotated[candidates.Search, Query()]) -> schemas.Candidates:
    """Proposes or searches for the patient of some ECGs, with what agrees and what differs."""
    return candidates.find_candidates(who, wanted)


@router.post("/assignments", openapi_extra=_CLERK)
def assign_together(who: Who, body: requests.Assignments) -> list[responses.Progress]:
    """Gives several ECGs to one patient: all of them, or none."""
    claim = body.claim()
    if body.patient_key is not None:
        known = claim_for(patients.patient_row(who.gateway, body.patient_key))
        claim = replace(known, accession=claim.accession, order_number=claim.order_number)
    choices = [assignment.Choice(each.id, each.version, each.confirm, each.acquired_at) for each in body.ecgs]
    assignment.assign_together(
        who.gateway,
        choices,
        claim,
        actor=who.actor,
        role=who.role,
        comment=body.comment,
        patient_key=body.patient_key,
    )
    return [ecg_detail.progress(who.gateway, each.id) for each in body.ecgs]
