import csv
import io
import json
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import openpyxl
import pytest
import wfdb

from gateway.exports.csv_and_wfdb import signal_csv, wfdb_files
from gateway.exports.excel import workbook_xlsx
from gateway.exports.formats import FILE_NAMES, export_files, parse_formats
from gateway.exports.result_json import result_json
from gateway.exports.wording import Confirmation
from gateway.subject import Patient, Subject
from pipeline.options import Limits
from pipeline.recording import LEADS, Recording
from pipeline.sources import read_source
from tests.gateway.exports.results import SUBJECT, printed_recording, stemi_result, unreadable_result


def test_result_json():
    document = json.loads(result_json(stemi_result()), parse_constant=pytest.fail)
    expected = {
        "schema": 1,
        "source": "scan.jpg",
        "status": "ok",
        "reason": None,
        "layout": "3x4+1",
        "speed_mm_s": 25,
        "gain_mm_mv": {"limb": 10, "chest": 10},
        "priority": "critical",
        "alarms": [{"code": "flat_lead", "priority": "needs_review", "evidence": "Lead III is flat"}],
        "assumptions": ["No speed is printed; 25 mm/s was assumed."],
        "pages": [1],
        "skipped_pages": 2,
    }
    assert {key: document[key] for key in expected} == expected
    assert document["leads"]["I"] == {"quality": 0.98}
    measurements = document["measurements"]
    assert (measurements["heart_rate_bpm"], measurements["t_axis_deg"]) == (61, None)
    assert measurements["st_j_mv"] == {"V2": 0.31, "V3": 0.28, "V4": None}
    assert document["findings"]["stemi"]["leads"] == ["V2", "V3"]
    assert "not a cleared medical device" in document["disclaimer"]


def test_an_unreadable_result_has_the_same_keys_and_any_file_name_is_valid_text():
    document = json.loads(result_json(replace(unreadable_result(), source="M\udcfcller.png")))
    assert document.keys() == json.loads(result_json(stemi_result())).keys()
    assert document["source"] == "M\\xfcller.png"
    assert {finding["state"] for finding in document["findings"].values()} == {"indeterminate"}


def test_signal_csv():
    recording = printed_recording()
    heading, *rows = csv.reader(io.StringIO(signal_csv(recording).decode()))
    assert heading == ["time_s", *LEADS]
    assert (rows[0][4], rows[1250][0], rows[1250][1]) == ("", "2.500", "")
    table = np.array([[float(cell or "nan") for cell in row] for row in rows])
    np.testing.assert_allclose(table[:, 1:].T, recording.samples_mv, atol=6e-5)


@pytest.mark.parametrize("offset_mv", [0, 100])
def test_wfdb_reads_our_record_with_its_gaps(tmp_path, offset_mv):
    recording = replace(printed_recording(), samples_mv=printed_recording().samples_mv + offset_mv)
    for name, content in wfdb_files(recording).items():
        (tmp_path / name).write_bytes(content)
    record = wfdb.rdrecord(tmp_path / "signal")
    assert (record.sig_name, record.fs, record.comments) == (list(LEADS), 500, ["Age: 66", "Sex: Female"])
    np.testing.assert_allclose(record.p_signal.T, recording.samples_mv, atol=0.0021 if offset_mv else 0.0006)
    digital = wfdb.rdrecord(tmp_path / "signal", physical=False)
    assert digital.calc_checksum() == digital.checksum


def test_a_page_read_back_from_wfdb_is_not_held_to_a_carts_precision(tmp_path):
    samples = printed_recording().samples_mv
    samples[0, 500:540] += 0.06
    page = replace(
        printed_recording(), samples_mv=samples, doubtful_leads=("V2",), pacing_spikes_s=(0.5, 1.5)
    )
    found = {}
    for resolution_mv in (0, 0.0125):
        for name, content in wfdb_files(replace(page, resolution_mv=resolution_mv)).items():
            (tmp_path / name).write_bytes(content)
        (found[resolution_mv],) = read_source(tmp_path / "signal.hea", Limits())
    assert "I" in found[0].doubtful_leads
    back = found[0.0125]
    assert (back.doubtful_leads, back.pacing_spikes_s, back.resolution_mv) == (("V2",), (0.5, 1.5), 0.0125)


def test_excel_holds_the_samples_and_keeps_text_as_text():
    subject = Subject(Patient("007", family_name='=HYPERLINK("x")\x07<b>'))
    result = stemi_result()
    workbook = openpyxl.load_workbook(io.BytesIO(workbook_xlsx(result, subject)))
    cells = {row[0].value: row[1] for row in workbook["Result"].iter_rows()}
    assert (cells["Patient name"].value, cells["Patient name"].data_type) == ('=HYPERLINK("x") <b>', "s")
    assert (cells["Patient ID"].value, cells["heart_rate_bpm"].value) == ("007", 61)
    assert list(workbook["Leads"].values)[8][:3] == ("V2", 0.98, 0.31)
    heading, *rows = workbook["Signal"].values
    assert heading == ("time_s", *LEADS)
    np.testing.assert_allclose(np.array(rows, float)[:, 1:].T, result.reading.recording.samples_mv, atol=6e-5)


def test_each_kind_of_result_gets_the_files_it_has_content_for():
    everything = {name for names in FILE_NAMES.values() for name in names}
    assert export_files(stemi_result(), SUBJECT, FILE_NAMES).keys() == everything
    assert export_files(stemi_result(sheet=None, layout=None), Subject(), FILE_NAMES).keys() == everything
    assert export_files(unreadable_result(), SUBJECT, FILE_NAMES).keys() == {
        "result.json",
        "report.pdf",
        "result.xlsx",
    }
    strip = Recording(np.full((12, 900), np.nan, np.float32), (np.zeros(900, np.float32),))
    assert export_files(stemi_result(strip), SUBJECT, FILE_NAMES).keys() == everything - {"waveform.dcm"}


def test_format_lists():
    assert parse_formats("CSV, dcm,") == ("json", "csv", "dicom")
    assert parse_formats("all") == tuple(FILE_NAMES)
    with pytest.raises(ValueError, match="unknown format 'doc'"):
        parse_formats("json,doc")


def test_a_workbook_opens_whatever_characters_a_statement_holds():
    awkward = "".join(map(chr, [*range(0x20), 0x7F, 0x85, 0xD800, 0xDFFF, 0xFFFE, 0xFFFF]))
    signed = Confirmation(
        "Dr Test", datetime(2026, 1, 2, tzinfo=UTC), statement=f"Sinus{awkward}rhythm \U0001fac0"
    )
    content = workbook_xlsx(stemi_result(), SUBJECT, confirmation=signed)
    words = openpyxl.load_workbook(io.BytesIO(content))["Result"]["B2"].value.replace("\x7f", " ").split()
    assert words == ["Sinus", "rhythm", "\U0001fac0"]
