"""Only coded lines and corrected measurements decide, and no output says otherwise."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gateway.delivery.outgoing import load_outgoing
from gateway.exports.dicom.annotations import annotations
from gateway.exports.result_json import result_document
from gateway.record.errors import RefusedError
from gateway.record.signing.library import Library
from pipeline.priority import Priority
from pipeline.vocabulary import FINDINGS
from tests.gateway.desk import pid, pv1, request
from tests.gateway.peers import observations, text_of
from tests.gateway.record.signing.test_overreads import head, sign

LIBRARY = Library()
FREE = [
    "3rd degree AVB, needs pacing",
    "Acute infero-post STEMI",
    "Compared with previous CHB is new",
    "Doesn't meet STEMI criteria",
    "STEMI negative",
    "History of STEMI",
    "No STEMI, LBBB or RBBB",
    "No VT, VF or CHB",
    "Atrial flutter, 2:1 AV block",
]


def codes(oru):
    return {value for kind, _, value, _, _ in observations(oru) if kind == "CE"}


@pytest.mark.parametrize("shows", ["sinus", "sinus stemi lbbb"])
def test_free_text_needs_a_priority_and_is_sent_as_written_with_no_code(desk, shows):
    desk.scan("1", shows=shows)
    for text in FREE:
        with pytest.raises(RefusedError, match="Choose the priority"):
            sign(desk, statement=text)
        oru = sign(desk, statement=text, priority="routine")
        assert (head(oru)[1:], codes(oru)) == (("R", text, ""), set())
        assert "Not found" not in text_of(oru) and "Set by" not in text_of(oru)
    assert desk.sql("SELECT count(*) FROM critical_results") == [(int("stemi" in shows),)]
    assert ("absent" in desk.ecg().current.overread.findings["lbbb"]) == ("lbbb" not in shows)


@pytest.mark.parametrize(
    ("shows", "statement", "flag"),
    [
        ("sinus", "Complete heart block", "AA"),
        ("stemi", "No STEMI", ""),
        ("stemi", "Resolved inferior STEMI", "A"),
        ("stemi", "Possible inferior STEMI", "A"),
        ("vt", "Normal ECG", ""),
        ("sinus lbbb", "Sinus rhythm", ""),
    ],
)
def test_coded_lines_propose_the_priority(desk, shows, statement, flag):
    desk.scan("1", shows=shows)
    assert head(sign(desk, statement=statement))[2:] == (statement, flag)


@pytest.mark.parametrize(
    ("statement", "complaint"),
    [
        ("Suspected STEMI\nNo STEMI", "contradict each other"),
        ("Suspected STEMI\nResolved inferior STEMI", "contradict each other"),
        ("No STEMI\nSinus rhythm\nAF", "contradict each other"),
        ("Normal ECG\nLVH", "contradict each other"),
        ("No STEMI\nLBBB\nRBBB", "contradict each other"),
        ("No STEMI\nNo VT\nTorsades de pointes", "contradict each other"),
        ("Sinus rhythm", "no line speaks of what the machine finds .Suspected STEMI"),
    ],
)
def test_lines_that_contradict_each_other_or_pass_over_a_stemi_are_refused(desk, statement, complaint):
    desk.scan("1", shows="sinus stemi")
    with pytest.raises(RefusedError, match=complaint):
        sign(desk, statement=statement)


def test_lines_follow_a_corrected_rate_or_qt(desk):
    desk.scan("1", shows="sinus 1579")
    assert head(sign(desk, statement="Sinus rhythm", measurements={"heart_rate_bpm": 36}))[1:] == (
        "S",
        "Bradycardia, 36 bpm; Sinus bradycardia",
        "AA",
    )
    faster = sign(desk, measurements={"heart_rate_bpm": 76})
    assert head(faster) == ("C", "R", "Sinus rhythm", "") and "radycardia" not in str(faster)
    assert head(sign(desk, measurements={"qt_ms": 528}))[2:] == ("Sinus rhythm; Long QTc", "A")
    with pytest.raises(RefusedError, match="contradict each other"):
        sign(desk, statement="Normal ECG", measurements={"qt_ms": 540})


def test_an_amendment_keeps_what_was_signed_and_says_that_it_corrects(desk):
    desk.scan("1", shows="sinus")
    first = sign(desk, statement="Sinus rhythm", priority="critical", comment="Phoned the ward")
    amended = sign(desk, measurements={"qt_ms": 410})
    assert head(amended)[2:] == ("Sinus rhythm", "AA") and "Comment: Phoned the ward" in text_of(amended)
    assert ["corrects an earlier" in text_of(each) for each in (first, amended)] == [False, True]
    normal = sign(desk, statement="Normal ECG", comment="")
    assert head(normal) == ("C", "R", "Normal ECG", "") and "Phoned" not in text_of(normal)


def test_the_report_is_for_the_orders_ward_and_indication(desk):
    order = request("P1") + "|" * 7 + "R07.4^Chest pain^I10"
    desk.hear("ORM", pid("1"), pv1("V1", "CCU^4"), order)
    desk.scan("1", shows="sinus")
    subject = load_outgoing(desk.gateway, 1).subject
    assert (subject.ward, subject.indication, subject.procedure) == ("CCU", "Chest pain", "ECG")


def test_an_unreadable_file_is_not_said_to_have_been_read(desk):
    desk.scan("1", blank=True)
    oru = sign(desk, statement="No tracing received")
    assert head(oru)[2:] == ("No tracing received", "A") and "read the original" not in text_of(oru)


WORDINGS = [each.text for each in LIBRARY.entries]
ABOUT_FINDINGS = [
    f"{modifier}{name}"
    for modifier in ("", "No ", "Possible ", "New ", "Resolved ")
    for name in ("STEMI", "LBBB", "RBBB", "T-wave abnormality", "AF", "VT")
]
LINES = st.sampled_from(WORDINGS) | st.sampled_from(ABOUT_FINDINGS) | st.sampled_from(FREE)


def test_no_output_contradicts_a_coded_line_or_the_chosen_priority(desk):
    machines = ["sinus", "sinus stemi", "af lbbb t_wave", "vt rbbb"]
    signed = []

    @settings(max_examples=60)
    @given(
        st.sampled_from(range(1, len(machines) + 1)),
        st.lists(LINES, min_size=1, max_size=4, unique=True),
        st.none() | st.sampled_from(Priority),
    )
    def check(ecg_id, texts, chosen):
        coded = list(filter(None, map(LIBRARY.line, texts)))
        try:
            oru = sign(desk, ecg_id, statement="\n".join(texts), priority=chosen, comment="Seen")
        except RefusedError:
            return
        signed.append(texts)
        assert chosen or len(coded) == len(texts)
        ((row,),) = desk.sql("SELECT max(id) FROM outbox")
        outgoing = load_outgoing(desk.gateway, row)
        document = result_document(outgoing.result, outgoing.subject, outgoing.confirmation)
        priority = Priority(document["priority"])
        assert priority == chosen if chosen else priority >= max(line.priority for line in coded)

        flags = [each[3] for each in observations(oru)]
        assert flags[0] == max(flags, key=len) == {"critical": "AA", "routine": ""}.get(priority, "A")
        assert priority == "critical" or head(oru)[1] != "S"
        assert priority != "routine" or not document["alarms"]
        assert all(text in head(oru)[2] for text in texts)

        notes = annotations(
            outgoing.result, outgoing.result.reading.recording, outgoing.subject, [], outgoing.confirmation
        )
        in_dicom = {each.ConceptCodeSequence[0].CodeValue for each in notes if "ConceptCodeSequence" in each}
        is_machines = all(line["is_machines"] for line in desk.ecg(ecg_id).current.overread.lines)
        for name, known in FINDINGS.items():
            states = {line.findings.get(name) for line in coded}
            is_present = document["findings"][name]["state"] == "present"
            assert is_present == ("present" in states)
            assert (known.concept.value in codes(oru)) == (known.concept.value in in_dicom) == is_present
            assert states - {None} or name in document["overread"]["unstated"] or is_machines
        stated = {each["code"] for each in document["statements"]}
        assert stated == {line.code for line in coded} - {"", *FINDINGS}

    for number, shows in enumerate(machines):
        desk.scan(str(number), shows=shows)
    check()
    assert len(signed) > 20
