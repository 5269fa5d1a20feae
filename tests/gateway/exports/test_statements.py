import io
import json
from dataclasses import replace

import openpyxl
import pydicom
import pytest

from gateway.batch.summary import summary_row
from gateway.batch.tagged import subject_from_dicom
from gateway.delivery.hl7.obx import observations
from gateway.exports.dicom.waveform import waveform_dataset
from gateway.exports.formats import export_files
from gateway.exports.narrative import headline
from gateway.exports.pdf.report import report_pdf
from gateway.hl7.codes import CODES
from pipeline.interpretation import Finding, Statement
from pipeline.vocabulary import FINDINGS, STATEMENTS
from tests.gateway.exports.results import SUBJECT, stemi_result, unreadable_result
from tests.gateway.exports.test_report import text_of
from tests.gateway.validation import errors_in

SINUS = Statement.of("sinus", "P before each QRS")
AF = Statement.of("af", "Irregular, no P waves")
BLOCK = Statement.of("high_grade_block", "P at 90, QRS at 35 /min", text="Complete AV block")
DE_WINTER = Statement.of("occlusion_pattern", "Tall T in V3", ("V3",), text="de Winter pattern")
ARCHIVE = replace(SUBJECT, is_archive=True)


def stating(*statements, stemi="absent"):
    findings = dict.fromkeys(FINDINGS, Finding("absent", 0, "")) | {"stemi": Finding(stemi, None, "J point")}
    result = stemi_result()
    return replace(result, interpretation=result.interpretation.revised(findings, statements, trusted=True))


def said(result, codes=CODES, subject=None):
    return [("^".join(each.value), each.flag) for each in observations(result, codes, [], None, subject)]


def test_the_headline_names_everything_critical_and_counts_the_rest():
    everything = stating(*(Statement.of(code, "") for code in STATEMENTS), stemi="present")
    *named, rest = headline(everything).split("; ")
    assert named[0] == "Suspected STEMI"
    assert set(named) > {term.title for term in STATEMENTS.values() if term.priority == "critical"}
    assert rest == f"{len(STATEMENTS) - len(named)} more"
    assert headline(stating(AF, DE_WINTER, stemi="indeterminate")) == (
        "de Winter pattern; STEMI not ruled out; Atrial fibrillation, 61 bpm"
    )


def test_an_ordinary_ecg_is_headed_by_its_rhythm_and_what_was_not_found_takes_one_line():
    assert [text for text, _ in said(stating(SINUS))][:3] == [
        "Sinus rhythm, 61 bpm",
        "426783006^Sinus rhythm^SCT^sinus^Sinus rhythm^99ECGGW",
        "Not found: STEMI, LBBB, RBBB, T-wave abnormality.",
    ]


def test_the_carts_filter_is_spoken_of_only_beside_an_st_shift():
    noted = Statement.of("baseline_filter", "Record again")
    texts = [str(said(stating(SINUS, noted, stemi=state))) for state in ("absent", "present")]
    assert ["Record again" in each for each in texts] == [False, True]
    assert headline(stating(SINUS, noted)) == "Sinus rhythm, 61 bpm"


def test_statements_are_coded_and_flagged_in_the_oru():
    lines = said(stating(SINUS, AF, BLOCK, DE_WINTER))
    assert lines[0][1] == "AA"
    assert {
        ("233917008^AV block^SCT^high_grade_block^Complete AV block^99ECGGW", "AA"),
        ("Complete AV block. P at 90, QRS at 35 /min", "AA"),
        ("occlusion_pattern^de Winter pattern^99ECGGW", "A"),
        ("49436004^Atrial fibrillation^SCT^af^Atrial fibrillation^99ECGGW", "A"),
        ("426783006^Sinus rhythm^SCT^sinus^Sinus rhythm^99ECGGW", ""),
    } <= set(lines)


def test_a_suspicion_is_not_coded_as_a_fact_and_a_site_may_use_its_own_codes():
    assert ("high_grade_block^Complete AV block^99ECGGW", "A") in said(
        stating(replace(BLOCK, priority="needs_review"))
    )
    assert ("X1^^^af^Atrial fibrillation^99ECGGW", "A") in said(stating(AF), CODES | {"af": "X1"})


def test_a_stemi_that_is_not_ruled_out_is_flagged():
    lines = said(stating(SINUS, stemi="indeterminate"))
    assert lines[:2] == [
        ("STEMI not ruled out; Sinus rhythm, 61 bpm", "A"),
        ("STEMI not ruled out. J point", "A"),
    ]
    assert {flag for _, flag in said(unreadable_result())} == {""}


def test_statements_reach_every_file(tmp_path):
    result = stating(SINUS, AF, DE_WINTER)
    files = export_files(result, SUBJECT, ["json", "xlsx", "dicom"])
    first = ["occlusion_pattern", "de Winter pattern", "needs_review", "Tall T in V3"]
    assert list(json.loads(files["result.json"])["statements"][0].values()) == [*first, ["V3"]]
    assert list(openpyxl.load_workbook(io.BytesIO(files["result.xlsx"]))["Statements"].values)[1] == (
        *first,
        "V3",
    )
    row = summary_row(result, SUBJECT)
    assert (row["statements"], row["alarms"]) == ("occlusion_pattern af sinus", "occlusion_pattern af")
    dataset = pydicom.dcmread(io.BytesIO(files["waveform.dcm"]))
    notes = dataset.WaveformAnnotationSequence
    assert [each.ConceptCodeSequence[0].CodeValue for each in notes if "ConceptCodeSequence" in each] == [
        "49436004",
        "426783006",
    ]
    assert any("Tall T in V3" in each.get("UnformattedTextValue", "") for each in notes)
    assert errors_in(dataset, tmp_path) == []


@pytest.mark.parametrize("count", [3, 12, len(STATEMENTS)])
def test_a_crowded_report_keeps_every_name_and_the_worst_evidence(count):
    statements = [Statement.of(code, f"Evidence of {code} " + "in many words " * 6) for code in STATEMENTS][
        :count
    ]
    text = text_of(report_pdf(stating(*statements, stemi="present"), SUBJECT))
    assert [each.text for each in statements if each.text not in text] == []
    assert "J point" in text
    assert "25 mm/s was assumed" in text


def test_an_archive_page_is_marked_as_old_and_pages_nobody():
    assert headline(stemi_result(), ARCHIVE).startswith("Old ECG: Suspected STEMI")
    text = text_of(report_pdf(stemi_result(), ARCHIVE))
    assert "Old ECG" in text
    assert "comes from an archive" in text
    assert {flag for _, flag in said(stemi_result(), subject=ARCHIVE)} == {"", "A"}
    assert said(unreadable_result(), subject=ARCHIVE)[0][0].startswith("Old ECG: Not interpreted: The file")


def test_identifiers_go_out_whole(tmp_path):
    patient = replace(SUBJECT.patient, issuer="", issuer_oid="2.25.7", issuer_oid_type="ISO", id_type="PI")
    subject = replace(
        SUBJECT, patient=patient, placer_number="P1", placer_namespace="EHR", is_scan_time=False
    )
    dataset = waveform_dataset(stemi_result(), subject)
    assert subject_from_dicom(dataset) == subject
    assert errors_in(dataset, tmp_path) == []
    assert "ID T1 (2.25.7, PI)" in text_of(report_pdf(stemi_result(), subject))
