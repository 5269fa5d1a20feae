"""One signed reading, as every output tells it."""

import io
import json
from dataclasses import replace

import hl7
import numpy as np
import openpyxl
import PIL.Image
import pydicom
import pytest
from hl7apy.parser import parse_message

from gateway.config.fhir import FhirDestination
from gateway.delivery.dicom.objects import object_bytes
from gateway.delivery.fhir.bundle import transaction
from gateway.delivery.hl7.oru import oru
from gateway.delivery.hl7.report import report_for
from gateway.delivery.outgoing import load_outgoing
from gateway.exports.formats import FILE_NAMES, export_files
from gateway.exports.pdf.report import report_pdf
from gateway.exports.wording import Confirmation
from gateway.record.commands import review
from gateway.record.results.reports import headline_of, load_machine_result, load_report, load_result
from gateway.record.results.versions import get_ecg
from pipeline.result import HandEdit
from storage.base import now
from storage.outbox import Message
from tests.gateway.desk import raw
from tests.gateway.exports.results import SUBJECT, stemi_result, unreadable_result
from tests.gateway.exports.test_report import first_page, text_of
from tests.gateway.peers import observations
from tests.gateway.rig import Rig
from tests.gateway.samples import ecg_file
from tests.gateway.validation import errors_in

STATEMENT = "=Second-degree AV block, call cardiology now"
BY = {"actor": "Dr Test", "expected_version": None}


def redraw(rig, ecg_id, span):
    result = load_result(rig.gateway, rig.ecg(ecg_id).current)
    samples = result.reading.recording.samples_mv.copy()
    samples[1, span] += 0.1
    reading = replace(result.reading, recording=replace(result.reading.recording, samples_mv=samples))
    review.correct(rig.gateway, ecg_id, replace(result, reading=reading), **BY)
    rig.work()


@pytest.fixture(scope="module")
def signed(tmp_path_factory):
    """The machine found a STEMI that was not there before. The trace was redrawn before and after signing."""
    with Rig(tmp_path_factory.mktemp("signed")) as rig:
        rig.read(ecg_file("T1", AcquisitionDateTime="20200101120000"))
        rig.read(ecg_file("T1", stemi=True))
        redraw(rig, 2, slice(300, 500))
        reading = {"statement": STATEMENT, "priority": "critical", "measurements": {"qt_ms": 480}}
        review.confirm(rig.gateway, 2, overrule={"stemi": "absent"}, provider_id="D7", **reading, **BY)
        redraw(rig, 2, slice(1000, 1100))
        ((row,),) = rig.sql("SELECT max(id) FROM outbox WHERE kind = 'oru'")
        yield rig, load_outgoing(rig.gateway, row)


@pytest.mark.parametrize("settings", [{}, {"style": "text"}, {"message": "MDM^T02"}, {"version": "2.3"}])
def test_every_style_of_hl7(signed, settings):
    rig, outgoing = signed
    destination = rig.config.hl7.destinations[0].model_copy(update=settings)
    text = oru(report_for(outgoing, destination), destination, "M1").decode()
    assert parse_message(text).validate()
    message = hl7.parse(text)
    assert (
        observations(message)[0][2:] == (STATEMENT, "AA", "F") and raw(message, "OBR", 32) == "D7&Test&&&&Dr"
    )
    assert "Suspected STEMI" not in text and "ST elevation" not in text and "QTc has lengthened" in text


def test_fhir(signed):
    destination = FhirDestination(name="fhir", url="https://fhir.example.org", patient_system="urn:oid:2.999")
    report, first, *_ = (
        each["resource"] for each in json.loads(transaction(signed[1], destination))["entry"]
    )
    assert (report["status"], report["conclusion"].splitlines()[0]) == ("final", STATEMENT)
    assert (first["valueString"], first["interpretation"][0]["coding"][0]["code"]) == (STATEMENT, "AA")
    assert report["resultsInterpreter"][0]["identifier"]["value"] == "D7"


def test_the_report_in_the_pacs_is_verified_once_it_is_signed(signed):
    rig, outgoing = signed
    message = Message(kind="report", message_id="2.25.1", result=outgoing.message.result)
    reports = [
        replace(outgoing, message=message, confirmation=each) for each in (outgoing.confirmation, None)
    ]
    stored = [
        pydicom.dcmread(io.BytesIO(object_bytes(each, rig.config.dicom.destinations[0]))) for each in reports
    ]
    assert [(each.VerificationFlag, each.StudyDescription) for each in stored] == [
        ("VERIFIED", "Resting ECG"),
        ("UNVERIFIED", "Resting ECG"),
    ]


def test_the_paper_goes_with_a_scans_report_unless_it_is_left_out(signed, monkeypatch):
    def load(_gateway, _row, with_sheet=True):
        return stemi_result() if with_sheet else stemi_result(sheet=None)

    monkeypatch.setattr("gateway.delivery.outgoing.load_report", load)
    rig, outgoing = signed
    ehr = rig.config.hl7.destinations[0].model_copy(update={"pdf": "embed"})
    destinations = (ehr, ehr.model_copy(update={"pdf_paper": False}))
    assert [b"DCTDecode" in report_for(replace(outgoing), each).pdf for each in destinations] == [True, False]


def test_every_file(signed, tmp_path):
    outgoing = signed[1]
    files = export_files(outgoing.result, outgoing.subject, FILE_NAMES, confirmation=outgoing.confirmation)
    document = json.loads(files["result.json"])
    assert (document["overread"]["statement"], document["comparison"]["prior_id"]) == (STATEMENT, 1)
    assert (document["findings"]["stemi"]["state"], document["measurements"]["qtc_ms"]) == ("absent", 484)
    text = text_of(files["report.pdf"])
    assert text.count(STATEMENT) == 2 and "Corrected by the clinician: QT, QTc" in text
    assert "with the ECG of 2020-01-01" in text and "J +0" not in text
    cell = openpyxl.load_workbook(io.BytesIO(files["result.xlsx"]))["Result"]["B2"]
    assert (cell.value, cell.data_type) == (STATEMENT, "s")
    dataset = pydicom.dcmread(io.BytesIO(files["waveform.dcm"]))
    assert dataset.WaveformAnnotationSequence[0].UnformattedTextValue.startswith(f"CRITICAL: {STATEMENT}.")
    assert errors_in(dataset, tmp_path) == []
    plain = export_files(outgoing.result, outgoing.subject, ["clean"])["clean.png"]
    headed, bare = (
        np.asarray(PIL.Image.open(io.BytesIO(each)).convert("L")) for each in (files["clean.png"], plain)
    )
    assert np.array_equal(headed[-len(bare) :], bare) and headed[: -len(bare)].min() < 50


def test_the_report_keeps_the_trace_that_was_signed_and_marks_what_was_redrawn(signed, tmp_path):
    rig, outgoing = signed
    with rig.gateway.database.reading() as session:
        row = get_ecg(session, 2).current
        assert headline_of(row) == STATEMENT and row.ecg.recheck is None
    machine = load_machine_result(rig.gateway, row)
    assert machine.interpretation.findings["stemi"].state == "present"
    assert machine.reading.hand_edits == (HandEdit("II", 0.6, 1), HandEdit("II", 2, 2.2))
    assert load_report(rig.gateway, row).reading.hand_edits == machine.reading.hand_edits[:1]
    page = first_page(outgoing.report_pdf(), tmp_path).image.astype(int)
    paper = page[len(page) * 2 // 5 :]
    across_mm = np.flatnonzero((paper[..., 2] - paper[..., 0] > 100).any(axis=0)) * 297 / page.shape[1]
    assert (across_mm.min(), across_mm.max()) == pytest.approx((28.5 + 15, 28.5 + 25), abs=0.7)


@pytest.mark.parametrize("result", [stemi_result, unreadable_result])
@pytest.mark.parametrize("words", ["Word{} and more. ", "Word{}\n", "Word{}"])
def test_none_of_a_long_statement_is_lost(result, words):
    statement = "".join(words.format(number) for number in range(200)).strip()
    signed = Confirmation("Dr Test", now(), "A comment", statement)
    text = text_of(report_pdf(result(), SUBJECT, confirmation=signed)).replace(" ", "")
    assert all(f"Word{number}" in text for number in range(200)) and "notinterpreted" not in text.lower()
    if content := export_files(result(), SUBJECT, ["dicom"], confirmation=signed).get("waveform.dcm"):
        notes = pydicom.dcmread(io.BytesIO(content)).WaveformAnnotationSequence
        assert "Word199" in "".join(each.get("UnformattedTextValue", "") for each in notes)
