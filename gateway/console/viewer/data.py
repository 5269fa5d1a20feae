"""What the viewer draws: the samples, the straightened page and the page as it was received."""

from gateway.console.auth.sessions import Caller
from gateway.console.schemas import responses
from gateway.console.viewer.median_beats import median_beats
from gateway.console.viewer.received_pages import as_picture
from gateway.exports.bundle import stored_jpeg, unpack
from gateway.record.errors import NotFoundError
from gateway.record.results.hand_edits import with_edits_marked
from gateway.record.results.reports import load_machine_result
from gateway.record.results.versions import get_ecg, version_of
from pipeline.recording import RATE_HZ, Recording
from pipeline.result import EcgResult, HandEdit, LeadTrace, TracedPage
from storage.states import Change


def signal_of(who: Caller, ecg_id: int, version: int | None) -> responses.Signal:
    bundle, version = _viewed(who, ecg_id, version, "signal")
    result = unpack(bundle, with_image=False)
    recording = result.reading.recording
    sheet = result.reading.sheet
    return responses.Signal(
        version=version,
        rate_hz=RATE_HZ,
        leads_mv=_leads_mv(recording) if recording else {},
        quality=dict(result.reading.lead_quality),
        unnamed_mv=[responses.plain(samples, 3) for samples in recording.unnamed_mv] if recording else [],
        beats=[responses.Beat.model_validate(beat) for beat in result.interpretation.beats],
        median=median_beats(recording, result.interpretation.beats) if recording else None,
        hand_edits=list(map(responses.HandEdit.model_validate, _hand_edits(who, ecg_id, version, result))),
        sheet=_sheet(sheet) if sheet else None,
    )


def sheet_jpeg(who: Caller, ecg_id: int, version: int | None) -> bytes:
    jpeg = stored_jpeg(_viewed(who, ecg_id, version, "page")[0])
    if jpeg is None:
        raise NotFoundError(f"ECG {ecg_id} has no straightened page.")
    return jpeg


def original_jpeg(who: Caller, ecg_id: int) -> bytes:
    """Only this ECG's pages: the others in its file may be other patients'."""
    with who.gateway.database.reading() as session:
        ecg = get_ecg(session, ecg_id)
        key = ecg.item.file_key
        pages = ecg.pages
    if key is None or not pages:
        raise NotFoundError(f"ECG {ecg_id} has no pages to show.")
    jpeg = as_picture(who.gateway, key, pages)
    who.audit("viewed", ecg_id, part="original")
    return jpeg


def _leads_mv(recording: Recording) -> dict[str, list[float | None]]:
    recorded = (*recording.leads_read, *recording.added_mv)
    return {lead: responses.plain(recording.lead(lead), 3) for lead in recorded}


def _viewed(who: Caller, ecg_id: int, version: int | None, part: str) -> tuple[bytes, int]:
    with who.gateway.database.reading() as session:
        row = version_of(get_ecg(session, ecg_id), version)
    who.audit("viewed", ecg_id, part=part, version=row.version)
    return who.gateway.files.read(row.bundle_key), row.version


def _hand_edits(who: Caller, ecg_id: int, version: int, result: EcgResult) -> tuple[HandEdit, ...]:
    """Release 1.0.0 did not store them. They are what differs from the signal as it was last traced."""
    with who.gateway.database.reading() as session:
        rows = [row for row in get_ecg(session, ecg_id).results if row.version <= version]
    traced = max(index for index, row in enumerate(rows) if index == 0 or row.change == Change.REPROCESSED)
    if any(row.change == Change.CORRECTED for row in rows[traced:]):
        result = with_edits_marked(result, load_machine_result(who.gateway, rows[traced], with_sheet=False))
    return result.reading.hand_edits


def _sheet(sheet: TracedPage) -> responses.Sheet:
    return responses.Sheet(
        width_px=sheet.image.shape[1],
        height_px=sheet.image.shape[0],
        px_per_mm=sheet.px_per_mm,
        rotation_deg=sheet.rotation_deg,
        traces=[_trace(trace) for trace in sheet.traces],
    )


def _trace(trace: LeadTrace) -> responses.Trace:
    box = trace.box
    x_px, y_px = trace.points_px.T
    return responses.Trace(
        lead=box.lead,
        box=(box.left, box.top, box.right, box.bottom),
        start_s=trace.start_s,
        left_px=float(x_px[0]),
        px_per_sample=float(x_px[-1] - x_px[0]) / max(len(x_px) - 1, 1),
        px_per_mv=trace.px_per_mv,
        y_px=responses.plain(y_px, 2),
    )
