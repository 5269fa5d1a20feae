"""Demo pages, printed from the real 12-lead recording that ships with pydicom."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import cv2
import numpy as np
import PIL.Image
import pydicom
from PIL import ImageDraw
from scipy.signal import butter, find_peaks, sosfiltfilt

from gateway.exports import ecg_paper
from gateway.exports.png import PAPER_DPI, PX_PER_MM, draw_paper, font
from pipeline.options import Limits
from pipeline.recording import LEADS, RATE_HZ, Recording
from pipeline.sources import read_source

_WAVEFORM = Path(pydicom.__file__).parent / "data" / "test_files" / "waveform_ecg.dcm"
_FILTER_HZ = 40
_PAGE_MM = (297, 210)
_ST_SHIFT_MV = {"V1": 0.15, "V2": 0.35, "V3": 0.4, "V4": 0.3, "V5": 0.15}
# The share of that shift, by seconds from the R peak: full at the J point, and gone with the T wave.
_SHIFT_SHAPE = ((0.0, 0.035, 0.16, 0.24, 0.34), (0, 1, 1.15, 0.8, 0))


@cache
def recorded() -> Recording:
    """Ten seconds of sinus rhythm, through the muscle filter that a cart prints with."""
    (recording,) = read_source(_WAVEFORM, Limits())
    assert isinstance(recording, Recording)
    filtered = sosfiltfilt(butter(2, _FILTER_HZ, fs=RATE_HZ, output="sos"), recording.samples_mv)
    return Recording(filtered.astype(np.float32))


def with_st_elevation(recording: Recording) -> Recording:
    """Adds a synthetic anterior ST elevation to every beat."""
    r_peaks, _ = find_peaks(recording.lead("V5"), prominence=1.0, distance=RATE_HZ // 2)
    seconds = np.arange(recording.samples_mv.shape[1]) / RATE_HZ
    shape = sum(np.interp(seconds - peak / RATE_HZ, *_SHIFT_SHAPE) for peak in r_peaks)
    shifts = np.outer([_ST_SHIFT_MV.get(lead, 0) for lead in LEADS], shape)
    return replace(recording, samples_mv=(recording.samples_mv + shifts).astype(np.float32))


def recorded_page(patient_id: str = "DEMO1", details: Sequence[str] = ()) -> PIL.Image.Image:
    return print_page(recorded(), patient_id, "Real recording, as published with pydicom", details)


def stemi_page(patient_id: str = "DEMO2") -> PIL.Image.Image:
    return print_page(
        with_st_elevation(recorded()), patient_id, "SYNTHETIC: ST elevation added to a real recording"
    )


def print_page(
    recording: Recording, patient_id: str, remark: str, details: Sequence[str] = ()
) -> PIL.Image.Image:
    """An A4 page in the 3x4+1 layout at about 200 dpi, a little askew as if from a scanner.

    `details` are further lines of its header.
    """
    page = PIL.Image.new("RGB", (_PAGE_MM[0] * PX_PER_MM, _PAGE_MM[1] * PX_PER_MM), "white")
    page.paste(
        draw_paper(recording, f"{ecg_paper.SCALE_TEXT}   {_FILTER_HZ} Hz"),
        (11 * PX_PER_MM, 60 * PX_PER_MM),
    )
    pen = ImageDraw.Draw(page)
    for text, x_mm, y_mm, size_mm in (
        ("Resting 12-lead ECG", 16, 22, 6),
        (f"ID: {patient_id}", 16, 33, 4),
        *((line, 16, 39 + 6 * row, 4) for row, line in enumerate(details)),
        (remark, 130, 33, 4),
        ("Demonstration page, not for diagnosis", 130, 39, 4),
    ):
        pen.text((x_mm * PX_PER_MM, y_mm * PX_PER_MM), text, (20, 20, 20), font(size_mm), anchor="ls")
    turn = cv2.getRotationMatrix2D((page.width / 2, page.height / 2), 0.6, 1)
    turned = cv2.warpAffine(np.asarray(page), turn, page.size, flags=cv2.INTER_CUBIC, borderValue=(255,) * 3)
    return PIL.Image.fromarray(turned)


def save_page(page: PIL.Image.Image, path: Path) -> Path:
    """In the format that the file's extension names."""
    options: dict[str, Any] = {"quality": 90} if path.suffix.lower() in (".jpg", ".jpeg") else {}
    page.save(path, dpi=(PAPER_DPI, PAPER_DPI), compress_level=1, **options)
    return path
