from dataclasses import replace

from pipeline.triage import interpret
from tests.pipeline.heartbeats import ecg

HEALTHY = ecg(70)


def codes(recording, **cart):
    result = interpret(replace(recording, **cart), trusted=True)
    return result.priority, [alarm.code for alarm in result.alarms]


def test_what_the_cart_saw_and_we_did_not_goes_to_review():
    assert codes(HEALTHY, cart_statements=("*** ACUTE MI ***",)) == ("needs_review", ["cart_statement"])
    assert codes(HEALTHY, cart_rate_bpm=140) == ("needs_review", ["cart_rate"])
    assert codes(HEALTHY, cart_rate_bpm=34) == ("needs_review", ["cart_statement"])
    assert codes(HEALTHY, cart_statements=("Normal ECG",), cart_rate_bpm=72) == ("routine", [])


def test_printed_words_never_lower_a_priority():
    stemi = ecg(st_mv={"V2": 0.35, "V3": 0.35, "V4": 0.25})
    assert codes(stemi, cart_statements=("Normal ECG", "No acute infarct"))[0] == "critical"
    assert "cart_statement" not in codes(stemi, cart_statements=("ACUTE MI",))[1]


def test_whole_statements_raise_only_what_is_critical():
    wrapped = ("Sinus rhythm", "ST elevation, consider anterior", "injury", "Abnormal ECG")
    assert codes(HEALTHY, cart_statements=wrapped) == ("needs_review", ["cart_statement"])
    for banner in ("EXTREME TACHYCARDIA", "Extreme bradycardia", "*** Critical Test Result: Long QTc"):
        assert codes(HEALTHY, cart_statements=(banner,)) == ("needs_review", ["cart_statement"])
    assert codes(HEALTHY, cart_statements=("Atrial flutter with 2:1 AV block",)) == ("routine", [])
