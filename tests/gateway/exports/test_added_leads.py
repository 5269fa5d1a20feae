"""Added leads and filters, from triage to every export."""

import io
import json
from dataclasses import replace

import numpy as np
import openpyxl
import PIL.Image
import pydicom
import pypdfium2
import pytest

from gateway.exports.bundle import pack, unpack
from gateway.exports.formats import FILE_NAMES, export_files
from pipeline.analyze import triaged
from pipeline.file_parts import digital_reading, unreadable_result
from pipeline.recording import ADDED_LEADS, LEADS, POSTERIOR_LEADS, RIGHT_LEADS, Filters
from pipeline.triage import interpret
from tests.gateway.exports.results import SUBJECT
from tests.gateway.validation import dciodvfy
from tests.pipeline.heartbeats import ecg
from tests.pipeline.sources.pictures import read


def with_added(st_mv, **changes):
    """Each added lead is drawn as half of V6."""
    added_mv = {lead: ecg(st_mv={"V6": 2 * mv}).lead("V6") / 2 for lead, mv in st_mv.items()}
    return replace(ecg(), added_mv=added_mv, **changes)


def stemi(recording):
    return interpret(recording, trusted=True).findings["stemi"]


@pytest.mark.parametrize(
    ("leads", "mv", "patient", "state"),
    [
        (POSTERIOR_LEADS, 0.075, {}, "present"),
        (POSTERIOR_LEADS, 0.02, {}, "absent"),
        (POSTERIOR_LEADS, 0.075, {"sex": "male", "age_years": 35}, "absent"),
        (POSTERIOR_LEADS, 0.13, {"sex": "male", "age_years": 35}, "present"),
        (RIGHT_LEADS, 0.075, {"sex": "male", "age_years": 35}, "present"),
        (RIGHT_LEADS, 0.075, {"sex": "male", "age_years": 25}, "absent"),
        (("V4R",), 0.075, {}, "indeterminate"),
        (POSTERIOR_LEADS, 0.02, {"doubtful_leads": ("V8",)}, "indeterminate"),
    ],
)
def test_added_leads_are_judged_by_their_own_limits(leads, mv, patient, state):
    found = stemi(with_added(dict.fromkeys(leads, mv), **patient))
    assert found.state == state
    assert state != "present" or found.leads == leads


def test_an_added_lead_that_was_not_put_on_raises_nothing():
    assert stemi(replace(ecg(), added_mv={"V7": np.zeros(5000, np.float32)})).state == "absent"


def test_an_added_lead_with_other_beats_rules_nothing_out():
    later = ecg(83, st_mv={"V6": 0.2}).lead("V6")
    assert stemi(replace(ecg(), added_mv={"V7": later, "V8": later})).state == "indeterminate"


def test_a_filter_that_can_bend_the_st_segment_is_stated_and_raises_nothing():
    for high_pass_hz, is_stated in ((None, False), (0.16, False), (0.5, True)):
        found = interpret(replace(ecg(), filters=Filters(high_pass_hz, 40)), trusted=True)
        assert found.priority == "routine"
        assert ("baseline_filter" in [each.code for each in found.statements]) == is_stated


def test_every_export_keeps_added_leads_and_filters(tmp_path):
    recording = with_added(dict.fromkeys(ADDED_LEADS, 0.08), filters=Filters(0.05, 150, 50))
    result = unpack(pack(triaged(replace(unreadable_result("ecg", ""), reading=digital_reading(recording)))))
    files = export_files(result, SUBJECT, FILE_NAMES)
    columns = ("time_s", *LEADS, *ADDED_LEADS)
    assert files["signal.csv"].decode().splitlines()[0] == ",".join(columns)
    workbook = openpyxl.load_workbook(io.BytesIO(files["result.xlsx"]), read_only=True)
    assert next(workbook["Signal"].values) == columns
    document = json.loads(files["result.json"])
    assert document["measurements"]["st_j_mv"]["V9"] == pytest.approx(0.08, abs=0.015)
    assert document["filters"] == {"high_pass_hz": 0.05, "low_pass_hz": 150, "notch_hz": 50}
    assert "V4R" in pypdfium2.PdfDocument(files["report.pdf"])[1].get_textpage().get_text_range()
    assert PIL.Image.open(io.BytesIO(files["clean.png"])).height == 2 * 130 * 8
    for name, content in files.items():
        (tmp_path / name).write_bytes(content)
    for name in ("signal.hea", "waveform.dcm"):
        (again,) = read(tmp_path / name)
        np.testing.assert_allclose(again.all_samples_mv, recording.all_samples_mv, atol=0.002)
    assert [
        line for line in dciodvfy(tmp_path / "waveform.dcm") if line.startswith(("Error", "Warning"))
    ] == []
    assert again.filters == recording.filters
    assert pydicom.dcmread(tmp_path / "waveform.dcm").SOPClassUID == pydicom.uid.GeneralECGWaveformStorage
