"""Routes that add or change ECGs."""

from typing import Annotated

from fastapi import File, HTTPException, UploadFile

from gateway.console.api import api_router
from gateway.console.auth.guard import Who, needs
from gateway.console.queries import ecg_detail
from gateway.console.schemas import requests, responses
from gateway.console.trace_edits import retouched
from gateway.record import review
from gateway.record.errors import RefusedError
from gateway.record.receive import accept_upload
from gateway.record.versions import get_ecg, load_result
from pipeline.sources.detect import HEAD_BYTES, file_kind

router = api_router("Changing")


class UploadForm(requests.Identity):
    file: UploadFile


@router.post("/uploads", status_code=202, openapi_extra=needs("clerk", upload=True))
def upload(who: Who, form: Annotated[UploadForm, File()]) -> responses.Upload:
    """Takes in an image, PDF or DICOM file. If nothing says whose it is, its ECG is triaged and held."""
    data = form.file.file.read()
    if file_kind(data[:HEAD_BYTES]) in (None, "wfdb"):
        raise RefusedError(
            "The file is not an image, a PDF or a DICOM object." if data else "The file is empty."
        )
    claim = form.claim() if form.model_dump(exclude={"file"}, exclude_defaults=True) else None
    item_id = accept_upload(
        who.gateway, data, (form.file.filename or "")[:255], actor=who.actor, patient=claim
    )
    return ecg_detail.upload_progress(who.gateway, item_id)


@router.get("/uploads/{upload_id}", openapi_extra=needs("clerk"))
def get_upload(who: Who, upload_id: int) -> responses.Upload:
    """Poll this until `being_read` is false, for the ECGs that the file held."""
    return ecg_detail.upload_progress(who.gateway, upload_id)


@router.post("/ecgs/{ecg_id}/assign", openapi_extra=needs("clerk"))
def assign(who: Who, ecg_id: int, body: requests.Assignment) -> responses.Progress:
    """Releases a held ECG to a patient, or moves a released one and retracts it from the first.

    Give a patient ID, or the accession or order number of a known order.
    """
    review.assign(
        who.gateway,
        ecg_id,
        body.claim(),
        actor=who.actor,
        expected_version=body.version,
        comment=body.comment,
    )
    return ecg_detail.progress(who.gateway, ecg_id)


@router.post("/ecgs/{ecg_id}/withdraw", openapi_extra=needs("clerk"))
def withdraw(who: Who, ecg_id: int, body: requests.Withdrawal) -> responses.Progress:
    """Retracts the ECG from its patient and holds it. Only a clinician can discard a critical one."""
    if not body.comment.strip():
        raise RefusedError("Say why, in the comment.")
    with who.gateway.database.reading() as session:
        is_critical = get_ecg(session, ecg_id, body.version).priority == "critical"
    if body.discard and is_critical and not who.may("clinician"):
        raise HTTPException(403, "Only a clinician can discard a critical ECG.")
    review.withdraw(
        who.gateway,
        ecg_id,
        actor=who.actor,
        expected_version=body.version,
        comment=body.comment,
        discard=body.discard,
    )
    return ecg_detail.progress(who.gateway, ecg_id)


@router.post("/ecgs/{ecg_id}/reprocess", status_code=202, openapi_extra=needs("clinician"))
def reprocess(who: Who, ecg_id: int, body: requests.Reprocessing) -> responses.Progress:
    """Reads the original again with a layout, speed, gain, rotation, lead boxes or method, and triages it.

    Points that were moved by hand are not carried over.
    """
    with who.gateway.database.reading() as session:
        page_count = len(get_ecg(session, ecg_id).pages)
    if body.hints and body.hints.lead_boxes and page_count > 1:
        raise RefusedError("Lead boxes cannot be set on an ECG that is printed over two pages.")
    review.reprocess(
        who.gateway,
        ecg_id,
        actor=who.actor,
        expected_version=body.version,
        hints=body.hints.hints() if body.hints else None,
        method=body.method,
        comment=body.comment,
    )
    return ecg_detail.progress(who.gateway, ecg_id)


@router.post("/ecgs/{ecg_id}/retouch", status_code=202, openapi_extra=needs("clinician"))
def retouch(who: Who, ecg_id: int, body: requests.Retouching) -> responses.Progress:
    """Moves points of the traces, and triages the corrected signal."""
    with who.gateway.database.reading() as session:
        row = get_ecg(session, ecg_id, body.version).current
    corrected = retouched(load_result(who.gateway, row), body.stretches)
    review.correct(
        who.gateway, ecg_id, corrected, actor=who.actor, expected_version=body.version, comment=body.comment
    )
    return ecg_detail.progress(who.gateway, ecg_id)


@router.post("/ecgs/{ecg_id}/confirm", openapi_extra=needs("clinician"))
def confirm(who: Who, ecg_id: int, body: requests.Confirmation) -> responses.Progress:
    """Signs the result in the caller's name and sends the final (F) ORU, or after one a corrected (C)."""
    if not who.may_confirm:
        raise HTTPException(403, "Only a clinician can confirm a result here.")
    with who.gateway.database.reading() as session:
        findings = get_ecg(session, ecg_id, body.version).current.findings
    if unknown := set(body.dismiss_alarms) - {each.name for each in findings if each.alarm_priority}:
        raise RefusedError(f"This ECG has no alarm {min(unknown)!a}.")
    asked = {str(name): state for name, state in body.findings.items()}
    overruled = {
        each.name: asked[each.name] for each in findings if asked.get(each.name, each.state) != each.state
    }
    if (overruled or body.dismiss_alarms) and not body.comment.strip():
        raise RefusedError("Say in the comment why you overrule the result.")
    review.confirm(
        who.gateway,
        ecg_id,
        actor=who.actor,
        expected_version=body.version,
        overrule=overruled,
        dismiss_alarms=body.dismiss_alarms,
        comment=body.comment,
    )
    return ecg_detail.progress(who.gateway, ecg_id)
