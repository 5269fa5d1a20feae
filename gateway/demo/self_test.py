"""Proves an installation: prints two pages from a known signal, reads them, and compares."""

import tempfile
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path

import numpy as np

from gateway.demo import pages
from gateway.exports.formats import FILE_NAMES, export_files
from gateway.subject import Patient, Subject
from pipeline.analyze import analyze_file
from pipeline.recording import Recording
from pipeline.result import EcgResult
from pipeline.snr import page_snr_db

_LEAST_SNR_DB = 10
"""Well under what these pages score, and over the 6 dB that half the gain would."""


class SelfTestError(Exception):
    """The installation does not read what was printed."""


def run_self_test() -> Iterator[str]:
    """Yields a line for each step that passed."""
    for module in ("gateway.service.serve", "gateway.service.web"):
        import_module(module)
    yield "the service and its libraries load"
    with_stemi = pages.with_st_elevation(pages.recorded())
    for title, page, printed, stemi in (
        ("a page without ST elevation", pages.recorded_page(), pages.recorded(), "absent"),
        ("a page with ST elevation", pages.stemi_page(), with_stemi, "present"),
    ):
        with tempfile.TemporaryDirectory(prefix="ecg-gateway-self-test-") as folder:
            (result,) = analyze_file(pages.save_page(page, Path(folder) / "page.jpg"))
        yield f"{title}: {_compared(result, printed, stemi)}"
    files = export_files(result, Subject(Patient("SELFTEST")), FILE_NAMES)
    yield f"the result is written as {', '.join(files)}"


def _compared(result: EcgResult, printed: Recording, stemi: str) -> str:
    reading, found = result.reading, result.interpretation.findings["stemi"].state
    if reading.status != "ok" or reading.recording is None:
        raise SelfTestError(f"the page is {reading.status}: {reading.reason}")
    read_mv = reading.recording.samples_mv[:, : printed.samples_mv.shape[1]]
    on_paper_mv = np.where(np.isfinite(read_mv), printed.samples_mv[:, : read_mv.shape[1]], np.nan)
    snr_db = page_snr_db(on_paper_mv, read_mv)
    if snr_db < _LEAST_SNR_DB:
        raise SelfTestError(f"the signal that was read is not the one that was printed ({snr_db:.1f} dB)")
    if found != stemi:
        raise SelfTestError(f"STEMI should be {stemi}, but is {found}")
    return f"twelve leads at {snr_db:.1f} dB, STEMI {found}"
