from dataclasses import replace

import cv2
import numpy as np

from pipeline.cart_text.ocr import with_cart_reading
from pipeline.cart_text.phrases import printed_rate_bpm
from pipeline.options import LeadBox
from pipeline.page import Page, Word
from pipeline.result import LeadTrace, Reading, TracedPage
from pipeline.triage import interpret
from tests.pipeline.heartbeats import ecg
from tests.support import peer

HEALTHY = ecg(70)


def codes(recording, **cart):
    result = interpret(replace(recording, **cart), trusted=True)
    return result.priority, [alarm.code for alarm in result.alarms]


def test_the_printed_rate_is_the_ventricular_one():
    assert printed_rate_bpm("Vent. rate\n 47 BPM\nAtrial rate 94 BPM\nPR interval 200 ms") == 47
    assert printed_rate_bpm("Vent. rate\n\n61\n\nBPM") == printed_rate_bpm("Vent. rate(bpm):61") == 61
    assert printed_rate_bpm("HR 60 bpm\nHR 90 bpm") is None


def test_what_the_cart_saw_and_we_did_not_goes_to_review():
    assert codes(HEALTHY, cart_statements=("*** ACUTE MI ***",)) == ("needs_review", ["cart_statement"])
    assert codes(HEALTHY, cart_rate_bpm=140) == ("needs_review", ["cart_rate"])
    assert codes(HEALTHY, cart_rate_bpm=34) == ("needs_review", ["cart_statement"])
    assert codes(HEALTHY, cart_statements=("Normal ECG",), cart_rate_bpm=72) == ("routine", [])


def test_printed_words_never_lower_a_priority():
    stemi = ecg(st_mv={"V2": 0.35, "V3": 0.35, "V4": 0.25})
    assert codes(stemi, cart_statements=("Normal ECG", "No acute infarct"))[0] == "critical"
    assert "cart_statement" not in codes(stemi, cart_statements=("ACUTE MI",))[1]


def reading_of(image):
    trace = LeadTrace(LeadBox("I", 0, 0.35, 1, 0.5), np.zeros((1, 2), np.float32), 0, 80)
    return Reading("ok", recording=HEALTHY, sheet=TracedPage(image, 8, traces=(trace,)))


def test_a_scanned_header_gives_its_critical_words_and_not_the_name():
    peer("tesseract")
    image = np.full((600, 1200, 3), 255, np.uint8)
    for row, text in enumerate(("TESTER, ANN", "Vent. rate 38 BPM", "Complete heart block"), 1):
        cv2.putText(image, text, (40, 55 * row), cv2.FONT_HERSHEY_DUPLEX, 0.9, (0, 0, 0), 1, cv2.LINE_AA)
    recording = with_cart_reading(reading_of(image), Page(image)).recording
    assert (recording.cart_statements, recording.cart_rate_bpm) == (("Complete heart block",), 38)


def test_a_pdf_s_own_text_needs_no_tesseract(monkeypatch):
    monkeypatch.setenv("PATH", "")
    image = np.full((60, 120, 3), 255, np.uint8)
    words = (Word("ACUTE", (0, 0, 50, 10)), Word("MI", (55, 0, 70, 10)))
    assert with_cart_reading(reading_of(image), Page(image, words=words)).recording.cart_statements == (
        "ACUTE MI",
    )
