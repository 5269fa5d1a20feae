import io
import subprocess
from dataclasses import replace
from datetime import datetime

import numpy as np
import PIL.Image
import pytest

from gateway.exports import ecg_paper
from gateway.exports.narrative import headline
from gateway.exports.pdf import fonts
from gateway.exports.pdf.report import report_pdf
from gateway.exports.png import clean_png, overlay_png
from gateway.exports.wording import Confirmation
from gateway.subject import Patient, Subject
from pipeline.interpretation import Finding, Statement
from pipeline.recording import LEADS, Recording
from pipeline.vocabulary import FINDINGS
from tests.gateway.exports.results import SUBJECT, printed_recording, stemi_result, unreadable_result
from tests.pipeline.sources.pictures import read
from tests.support import missing, peer


def text_of(pdf):
    return " ".join(subprocess.check_output([peer("pdftotext"), "-", "-"], input=pdf).decode().split())


def first_page(pdf, tmp_path):
    (tmp_path / "report.pdf").write_bytes(pdf)
    return next(iter(read(tmp_path / "report.pdf")))


def step_recording():
    """Lead I alone: ten seconds with a step of 1.5 mV from 1.0 to 1.4 s."""
    samples = np.full((12, 5000), np.nan, np.float32)
    samples[0] = 0
    samples[0, 500:700] = 1.5
    return Recording(samples)


def test_the_report_says_who_what_and_how_sure():
    pdf = report_pdf(stemi_result(), SUBJECT)
    text = text_of(pdf)
    for words in (
        *(
            "Test, Patient",
            "ID T1 (HOSP)",
            "Scanned 2026-01-02 12:30",
            "CRITICAL",
            "Suspected STEMI",
            "Preliminary",
        ),
        *("V2 J +3.1 mm", "Lead III is flat", "25 mm/s was assumed", "not a cleared medical device"),
    ):
        assert words in text
    assert len(pdf) < 48_000
    assert pdf == report_pdf(stemi_result(), SUBJECT)


def test_confirmed_and_unreadable_wording():
    confirmation = Confirmation("Test Clinician", datetime(2026, 1, 2, 13, 5), "Agreed (see notes)")
    text = text_of(report_pdf(stemi_result(), SUBJECT, confirmation=confirmation))
    assert "Confirmed by Test Clinician on 2026-01-02 13:05" in text
    assert "Agreed (see notes)" in text
    assert "Preliminary" not in text
    text = text_of(report_pdf(unreadable_result(), Subject()))
    assert all(words in text for words in ("Patient not identified", "not interpreted", "cut off"))
    assert "Not found" not in text


def test_only_a_routine_result_reassures():
    def headline_for(priority, statements=()):
        findings = dict.fromkeys(FINDINGS, Finding("absent", 0, ""))
        interpretation = replace(
            stemi_result().interpretation, findings=findings, priority=priority, statements=statements
        )
        return headline(replace(stemi_result(), interpretation=interpretation))

    assert headline_for("routine") == "Rate 61 bpm"
    assert headline_for("needs_review") == "A clinician must read this ECG; Rate 61 bpm"
    assert headline_for("critical", (Statement.of("bradycardia", "Rate 28"),)) == "Bradycardia"


def test_a_milder_finding_does_not_hide_an_undecided_stemi():
    result = stemi_result()
    changed = {"stemi": Finding("indeterminate", None, ""), "rbbb": Finding("present", 1, "")}
    interpretation = replace(
        result.interpretation, findings=result.interpretation.findings | changed, statements=()
    )
    assert (
        headline(replace(result, interpretation=interpretation))
        == "STEMI not ruled out; Right bundle branch block"
    )


def test_a_long_name_is_not_cut_short():
    result = stemi_result()
    long = Statement.of("occlusion_pattern", "", text="Occlusion: " + "hyperacute T, " * 60 + "Wellens")
    revised = result.interpretation.revised(result.interpretation.findings, [long], trusted=True)
    assert "Wellens" in text_of(report_pdf(replace(result, interpretation=revised), SUBJECT))


def test_the_report_has_the_ward_the_indication_the_carts_words_and_the_paper():
    recording = replace(printed_recording(), cart_statements=("Sinus rhythm", "Consider acute infarct"))
    assumed = stemi_result().reading.assumptions
    result = stemi_result(recording, harmless_assumptions=assumed)
    subject = replace(SUBJECT, ward="CCU", indication="Chest pain")
    signed = Confirmation("Test Clinician", datetime(2026, 1, 2, 13, 5), is_correction=True)
    pdf = report_pdf(result, subject, confirmation=signed)
    first, second, _ = subprocess.check_output([peer("pdftotext"), "-", "-"], input=pdf).decode().split("\f")
    for words in (
        "Ward CCU",
        "Indication: Chest pain",
        "Sinus rhythm; Consider acute infarct",
        "CORRECTED REPORT",
    ):
        assert words in first
    assert assumed[0] not in first and assumed[0] in second and b"DCTDecode" in pdf


def test_the_report_is_true_to_scale(tmp_path):
    page = first_page(report_pdf(stemi_result(step_recording()), SUBJECT), tmp_path)
    traces = [stroke.points_px * 25.4 / page.dpi for stroke in page.strokes if max(stroke.colour_rgb) < 50]
    strip = max(traces, key=lambda points: np.ptp(points[:, 0]))
    assert np.ptp(strip, axis=0) == pytest.approx((250, 15), abs=0.1)
    assert np.ptp(strip[strip[:, 1] < strip[:, 1].mean(), 0]) == pytest.approx(10, abs=0.1)
    rules = [stroke.points_px[0, 0] for stroke in page.strokes if stroke.colour_rgb == (238, 170, 170)]
    assert np.diff(np.unique(rules)) * 25.4 / page.dpi == pytest.approx(5, abs=0.02)


def test_the_clean_picture_is_true_to_scale():
    picture = PIL.Image.open(io.BytesIO(clean_png(step_recording())))
    px_per_mm = picture.info["dpi"][0] / 25.4
    strip = np.asarray(picture.convert("L"))[round(90 * px_per_mm) : round(120 * px_per_mm)] < 100
    levels = [np.flatnonzero(strip[:, round(x_mm * px_per_mm)]).mean() for x_mm in (47, 100)]
    assert (levels[1] - levels[0]) / px_per_mm == pytest.approx(15, abs=0.15)


def test_the_overlay_shows_the_trace_on_the_sheet():
    pixels = np.asarray(PIL.Image.open(io.BytesIO(overlay_png(stemi_result()))).convert("RGB"))
    assert pixels.shape == (300, 400, 3)
    assert pixels[150, 300].min() < 100 < pixels[250, 300].min()


@pytest.mark.parametrize("columns", [1, 2, 3, 4])
def test_every_lead_of_any_layout_fills_its_panel(columns):
    panels = ecg_paper.arrange(printed_recording(columns, strips=("V1",)))
    assert [panel.lead for panel in panels] == [*LEADS, "II" if columns == 1 else "V1"]
    assert all(sum(map(len, panel.lines)) >= 1125 for panel in panels)


def test_a_short_recording_and_a_missing_lead():
    samples = printed_recording(1).samples_mv[:, :600]
    samples[10] = np.nan
    assert [bool(panel.lines) for panel in ecg_paper.arrange(Recording(samples))] == [True] * 10 + [
        False,
        True,
        True,
    ]
    assert "V5 not read" in text_of(report_pdf(stemi_result(Recording(samples)), SUBJECT))


def test_long_text_stays_on_the_page_and_off_the_traces(tmp_path):
    subject = Subject(Patient("T" * 300, family_name="Test " * 200))
    result = stemi_result(status="partial", reason="Overlong reason. " * 300)
    page = first_page(report_pdf(result, subject), tmp_path)
    assert max(word.box_px[2] for word in page.words) * 25.4 / page.dpi < 282
    assert max(word.box_px[3] for word in page.words if word.text == "Overlong") * 25.4 / page.dpi < 77
    assert "later" in {word.text for word in page.words}


def test_a_name_in_another_script_is_drawn_and_can_be_searched(tmp_path):
    if not fonts._font_paths():
        missing("no Unicode font is installed")
    pdfs = [
        report_pdf(unreadable_result(), Subject(Patient("T1", family_name=name))) for name in ("Тест", "Жуйя")
    ]
    assert "Тест" in text_of(pdfs[0])
    first, second = (first_page(pdf, tmp_path).image for pdf in pdfs)
    assert (first != second).sum() > 1000


def test_without_a_font_no_letter_is_lost(monkeypatch):
    monkeypatch.setattr(fonts, "_font_paths", list)
    assert "Müller [U+5C71]" in text_of(
        report_pdf(unreadable_result(), Subject(Patient("T1", family_name="Müller 山")))
    )
