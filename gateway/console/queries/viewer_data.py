"""What the viewer draws: the samples, the straightened page and the page as it was received."""

import json
import subprocess
import sys
import threading
from dataclasses import asdict

import cv2
import numpy as np

from gateway.console.auth.sessions import Caller
from gateway.console.queries.ecg_detail import version_of
from gateway.console.schemas import responses
from gateway.record.errors import NotFoundError, RefusedError
from gateway.record.versions import get_ecg, load_result
from pipeline.recording import RATE_HZ
from pipeline.result import EcgResult, LeadTrace, Sheet

_decoders = threading.Semaphore(2)
_CANNOT_SHOW = "The original cannot be shown as a picture. Download it instead."


def signal_of(who: Caller, ecg_id: int, version: int | None) -> responses.Signal:
    result, version = _viewed(who, ecg_id, version, "signal")
    recording, sheet = result.reading.recording, result.reading.sheet
    return responses.Signal(
        version=version,
        rate_hz=RATE_HZ,
        leads_mv={lead: _plain(recording.lead(lead), 3) for lead in recording.leads_read}
        if recording
        else {},
        quality=dict(result.reading.lead_quality),
        unnamed_mv=[_plain(samples, 3) for samples in recording.unnamed_mv] if recording else [],
        beats=[responses.Beat.model_validate(beat) for beat in result.interpretation.beats],
        sheet=_sheet(sheet) if sheet else None,
    )


def sheet_jpeg(who: Caller, ecg_id: int, version: int | None) -> bytes:
    sheet = _viewed(who, ecg_id, version, "page")[0].reading.sheet
    if sheet is None:
        raise NotFoundError(f"ECG {ecg_id} has no straightened page.")
    bgr = cv2.cvtColor(sheet.image, cv2.COLOR_RGB2BGR)
    return bytes(cv2.imencode(".jpg", bgr, (cv2.IMWRITE_JPEG_QUALITY, 90))[1])


def original_jpeg(who: Caller, ecg_id: int) -> bytes:
    """Only this ECG's pages: the others in its file may be other patients'."""
    with who.gateway.database.reading() as session:
        ecg = get_ecg(session, ecg_id)
        key, pages = ecg.item.file_key, ecg.pages
    if key is None or not pages:
        raise NotFoundError(_CANNOT_SHOW)
    limits = who.gateway.config.limits
    task = {"path": str(who.gateway.files.path(key)), "pages": pages, "limits": asdict(limits.for_pipeline())}
    # A received file is decoded in a process of its own, where a crash or a hang harms nothing.
    command = [sys.executable, "-P", "-m", f"{__package__}.page_picture", json.dumps(task)]
    try:
        with _decoders:
            done = subprocess.run(
                command, stdin=subprocess.DEVNULL, capture_output=True, check=True, timeout=limits.max_page_s
            )
    except subprocess.SubprocessError:
        raise RefusedError(_CANNOT_SHOW) from None
    who.audit("viewed", ecg_id, part="original")
    return done.stdout


def _viewed(who: Caller, ecg_id: int, version: int | None, part: str) -> tuple[EcgResult, int]:
    with who.gateway.database.reading() as session:
        row = version_of(get_ecg(session, ecg_id), version)
    who.audit("viewed", ecg_id, part=part, version=row.version)
    return load_result(who.gateway, row), row.version


def _sheet(sheet: Sheet) -> responses.Sheet:
    return responses.Sheet(
        width_px=sheet.image.shape[1],
        height_px=sheet.image.shape[0],
        px_per_mm=sheet.px_per_mm,
        rotation_deg=sheet.rotation_deg,
        traces=[_trace(trace) for trace in sheet.traces],
    )


def _trace(trace: LeadTrace) -> responses.Trace:
    box, (x_px, y_px) = trace.box, trace.points_px.T
    return responses.Trace(
        lead=box.lead,
        box=(box.left, box.top, box.right, box.bottom),
        start_s=trace.start_s,
        left_px=float(x_px[0]),
        px_per_sample=float(x_px[-1] - x_px[0]) / max(len(x_px) - 1, 1),
        px_per_mv=trace.px_per_mv,
        y_px=_plain(y_px, 2),
    )


def _plain(values: np.ndarray, decimals: int) -> list[float | None]:
    return [value if value == value else None for value in values.astype(float).round(decimals).tolist()]
