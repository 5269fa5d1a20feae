"""Routes that add or change ECGs."""

from typing import Annotated

from fastapi import File, UploadFile

from gateway.console.api import api_router
from gateway.console.auth.guard import Who, needs
from gateway.console.queries import ecg_detail, files
from gateway.console.schemas import requests, responses
from gateway.console.schemas.desk import Upload
from gateway.console.viewer.trace_edits import retouched
from gateway.record.commands import assignment, deliveries, review
from gateway.record.permissions import LEAST_ROLE
from gateway.record.receive import accept_upload, check_upload
from gateway.record.results.reports import load_result
from gateway.record.results.versions import get_ecg

router = api_router("Changing")


class UploadForm(requests.Identity):
    file: UploadFile


@router.post("/uploads", status_code=202, openapi_extra=needs(LEAST_ROLE["upload"], upload=True))
def upload(who: Who, form: Annotated[UploadForm, File()]) -> Upload:
    """Takes in a scan, a cart's file, a ZIP file or an e-mail. An ECG that nothing names is held."""
    data = form.file.file.read()
    check_upload(data)
    claim = form.claim() if form.model_dump(exclude={"file"}, exclude_defaults=True) else None
    item_id = accept_upload(
        who.gateway, data, (form.file.filename or "")[:255], actor=who.actor, patient=claim
    )
    return get_upload(who, item_id)


@router.get("/uploads/{upload_id}", openapi_extra=needs("clerk"))
def get_upload(who: Who, upload_id: int) -> Upload:
    """Poll this until `being_read` is false, for what came of each file and page."""
    found = files.describe_upload(who, upload_id)
    files.audit_files(who, found.files)
    return found


@router.post("/ecgs/{ecg_id}/assign", openapi_extra=needs(LEAST_ROLE["assign"]))
def assign(who: Who, ecg_id: int, body: requests.Assignment) -> responses.Progress:
    """Releases a held ECG to a patient, or moves a released one and retracts it from the first.

    Give a patient ID, or the accession or order number of a known order. Where that differs from the
    print, the patient's known details or the ECG's date, the answer is 422 with `differences` to `confirm`.
    """
    assignment.assign(
        who.gateway,
        ecg_id,
        body.claim(),
        actor=who.actor,
        role=who.role,
        confirmed=body.confirm,
        acquired_at=body.acquired_at,
        expected_version=body.version,
        comment=body.comment,
    )
    return ecg_detail.progress(who.gateway, ecg_id)


@router.post("/ecgs/{ecg_id}/keep", openapi_extra=needs(LEAST_ROLE["assign"]))
def keep(who: Who, ecg_id: int, body: requests.Keeping) -> responses.Progress:
    """Decides that a contradicted ECG is in the right chart after all."""
    assignment.keep(
        who.gateway,
        ecg_id,
        actor=who.actor,
        role=who.role,
        expected_version=body.version,
        comment=body.comment,
    )
    return ecg_detail.progress(who.gateway, ecg_id)


@router.post("/ecgs/{ecg_id}/withdraw", openapi_extra=needs(LEAST_ROLE["withdraw"]))
def withdraw(who: Who, ecg_id: int, body: requests.Withdrawal) -> responses.Progress:
    """Retracts the ECG from its patient and holds it. Only a clinician can discard a critical one."""
    assignment.withdraw(
        who.gateway,
        ecg_id,
        actor=who.actor,
        role=who.role,
        expected_version=body.version,
        comment=body.comment,
        discard=body.discard,
    )
    return ecg_detail.progress(who.gateway, ecg_id)


@router.post("/ecgs/{ecg_id}/redate", openapi_extra=needs(LEAST_ROLE["redate"]))
def redate(who: Who, ecg_id: int, body: requests.Redating) -> responses.Progress:
    """Corrects when the ECG was recorded, and with that its order, visit, study and prior."""
    review.redate(
        who.gateway,
        ecg_id,
        body.acquired_at,
        actor=who.actor,
        role=who.role,
        expected_version=body.version,
        comment=body.comment,
    )
    return ecg_detail.progress(who.gateway, ecg_id)


@router.post("/ecgs/{ecg_id}/reprocess", status_code=202, openapi_extra=needs(LEAST_ROLE["reprocess"]))
def reprocess(who: Who, ecg_id: int, body: requests.Reprocessing) -> responses.Progress:
    """Reads the original again with a layout, speed, gain, rotation, lead boxes or method, and triages it.

    Points that were moved by hand are not carried over. If the page cannot be read that way, the result
    stands and `failure` says why.
    """
    review.reprocess(
        who.gateway,
        ecg_id,
        actor=who.actor,
        role=who.role,
        expected_version=body.version,
        hints=body.hints.hints() if body.hints else None,
        method=body.method,
        comment=body.comment,
    )
    return ecg_detail.progress(who.gateway, ecg_id)


@router.post("/ecgs/{ecg_id}/retouch", status_code=202, openapi_extra=needs(LEAST_ROLE["correct"]))
def retouch(who: Who, ecg_id: int, body: requests.Retouching) -> responses.Progress:
    """Moves points of the traces, and triages the corrected signal."""
    with who.gateway.database.reading() as session:
        row = get_ecg(session, ecg_id, body.version).current
    corrected = retouched(load_result(who.gateway, row), body.stretches)
    review.correct(
        who.gateway,
        ecg_id,
        corrected,
        actor=who.actor,
        role=who.role,
        expected_version=body.version,
        comment=body.comment,
    )
    return ecg_detail.progress(who.gateway, ecg_id)


@router.post("/ecgs/{ecg_id}/restore", openapi_extra=needs(LEAST_ROLE["correct"]))
def restore(who: Who, ecg_id: int, body: requests.Restoring) -> responses.Progress:
    """Makes an older version's trace and machine result the newest. Patient, date and signature stay."""
    review.restore_version(
        who.gateway,
        ecg_id,
        body.to_version,
        actor=who.actor,
        role=who.role,
        expected_version=body.version,
        comment=body.comment,
    )
    return ecg_detail.progress(who.gateway, ecg_id)


@router.post("/ecgs/{ecg_id}/removed", openapi_extra=needs(LEAST_ROLE["withdraw"]))
def removed(who: Who, ecg_id: int, body: requests.Removal) -> responses.Progress:
    """Says that an archive no longer has the ECG's misfiled objects, which ends the alarm `misfiled`."""
    deliveries.confirm_removal(
        who.gateway,
        ecg_id,
        body.destination,
        actor=who.actor,
        role=who.role,
        expected_version=body.version,
        comment=body.comment,
    )
    return ecg_detail.progress(who.gateway, ecg_id)


@router.post("/ecgs/{ecg_id}/confirm", openapi_extra=needs(LEAST_ROLE["confirm"]))
def confirm(who: Who, ecg_id: int, body: requests.Confirmation) -> responses.Progress:
    """Signs the result in the caller's name and sends the final (F) ORU, or after one a corrected (C)."""
    review.confirm(
        who.gateway,
        ecg_id,
        actor=who.actor,
        role=who.role,
        expected_version=body.version,
        overrule=body.findings,
        dismiss_alarms=body.dismiss_alarms,
        statement=body.statement,
        priority=body.priority,
        measurements=body.measurements,
        provider_id=who.provider_id,
        comment=body.comment,
    )
    return ecg_detail.progress(who.gateway, ecg_id)
