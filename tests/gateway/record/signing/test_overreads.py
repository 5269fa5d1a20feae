"""The clinician's reading: what it says, and that nothing but another signature changes it."""

from datetime import UTC, date, datetime

import pytest

from gateway.identity.claims.claim import Claim
from gateway.record.commands import assignment, patients, review
from gateway.record.errors import RefusedError
from gateway.service.alarms.record_conditions import recheck_alarms
from pipeline.options import Hints
from tests.gateway.desk import BOB, mrg, pid, raw, request
from tests.gateway.peers import field, observations, text_of

CLERK = {"actor": "clerk", "expected_version": None, "comment": "Checked"}
HALF_GAIN = Hints(limb_gain_mm_mv=5)
BLOCK = "Second-degree AV block, call cardiology now"


def sign(desk, ecg_id=1, **given):
    review.confirm(desk.gateway, ecg_id, actor="Dr Test", expected_version=desk.ecg(ecg_id).version, **given)
    return desk.sent()[0]


def head(oru):
    """Its status, its priority, and the first OBX with its flag."""
    return field(oru, "OBR.F25"), field(oru, "OBR.F27.R1.C6"), *observations(oru)[0][2:4]


def numbers(oru):
    return {code: value for kind, code, value, _, _ in observations(oru) if kind == "NM"}


def asked(desk):
    with desk.gateway.database.reading() as session:
        return [int(subject.split()[0]) for _, subject, _ in recheck_alarms(session)]


@pytest.mark.parametrize(
    ("shows", "state"), [("stemi", "absent"), ("sinus", "present"), ("stemi", "indeterminate")]
)
def test_no_edit_or_reprocessing_changes_or_displaces_what_was_signed(desk, shows, state):
    desk.scan("1", shows=shows)
    sign(desk, overrule={"stemi": state}, comment="Seen at the bedside")
    patients.amend_patient(desk.gateway, 1, Claim(birth_date=date(1960, 1, 1)), actor="clerk")
    assert desk.sent() == []
    review.reprocess(desk.gateway, 1, **CLERK)
    desk.work()
    desk.hear("A08", pid("1"))
    ecg = desk.ecg()
    assert (desk.sent(), asked(desk), ecg.awaits_reading) == ([], [], False)
    assert [row.change for row in ecg.results[2:]] == ["assigned", "retriaged", "reprocessed"]
    assert {(row.report_status, row.findings[0].state) for row in ecg.results[1:]} == {("F", state)}
    assert (ecg.priority == "critical") == (state == "present")
    sign(desk, comment="An addendum")
    assert desk.ecg().current.findings[0].state == state


def test_the_signer_is_asked_about_something_critical_that_they_did_not_see(desk):
    desk.scan("1", shows="stemi-in-women")
    sign(desk, statement="Early repolarization", priority="routine")
    patients.amend_patient(desk.gateway, 1, Claim(sex="female"), actor="clerk")
    assert desk.sent() == []
    ecg = desk.ecg()
    assert (ecg.report_status, ecg.priority, ecg.urgency, ecg.awaits_reading) == ("F", "routine", 0, True)
    assert asked(desk) == [1]
    with pytest.raises(RefusedError, match="Suspected STEMI"):
        sign(desk, comment="Agreed")
    corrected = sign(desk, statement="Anterior STEMI", priority="critical", overrule={"stemi": "present"})
    assert (head(corrected), asked(desk)) == (("C", "S", "Anterior STEMI", "AA"), [])


def test_what_the_signer_has_weighed_once_is_not_asked_again(desk):
    desk.scan("1", shows="sinus")
    sign(desk)
    for expected in ([1], []):
        review.reprocess(desk.gateway, 1, hints=HALF_GAIN, **CLERK)
        assert (desk.sent(), asked(desk)) == ([], expected)
        assert head(sign(desk, overrule={"stemi": "absent"}, comment="The gain was right"))[:2] == ("C", "R")


@pytest.mark.parametrize(
    ("priority", "timing", "flag"),
    [("critical", "S", "AA"), ("abnormal", "R", "A"), ("needs_review", "A", "A"), ("routine", "R", "")],
)
def test_the_statement_heads_the_report_and_its_priority_flags_it(desk, priority, timing, flag):
    desk.scan("1", shows="t_wave af")
    oru = sign(desk, statement="Atrial flutter\nR|S ^ ratio & more", priority=priority, provider_id="D&1")
    assert head(oru) == ("F", timing, "Atrial flutter; R|S ^ ratio & more", flag)
    assert max((each[3] for each in observations(oru)), key=len) == flag
    assert raw(oru, "OBR", 32) == r"D\T\1&Test&&&&Dr"
    assert "fibrillation" not in str(oru) and "Not found" not in str(oru)
    assert "5370000" in str(oru) and "T-wave" not in str(oru)


def test_a_comment_that_raises_the_priority_becomes_the_statement(desk):
    desk.scan("1", shows="sinus")
    assert head(sign(desk, comment=BLOCK, priority="critical")) == ("F", "S", BLOCK, "AA")


def test_a_comment_alone_is_a_comment_as_it_always_was(desk):
    desk.scan("1", shows="stemi")
    oru = sign(desk, comment="Agreed")
    assert head(oru) == ("F", "R", "Suspected STEMI", "AA")
    assert "Comment: Agreed" in text_of(oru) and "Not found: LBBB, RBBB, T-wave abnormality." in text_of(oru)


@pytest.mark.parametrize(
    ("given", "complaint"),
    [
        ({"priority": "routine", "comment": "Fine"}, "routine result cannot hold this: Suspected STEMI"),
        ({"priority": "routine", "statement": "Fine", "overrule": {"stemi": "present"}}, "routine result"),
        ({"statement": "No STEMI", "overrule": {"stemi": "present"}}, "contradicts the finding"),
        ({"priority": "abnormal"}, "why you overrule"),
        ({"priority": "urgent"}, "Choose a priority"),
        ({"statement": "x" * 4001}, "statement is longer"),
        ({"measurements": {"qt_ms": 0.44}}, "between 120 and 1200"),
        ({"measurements": {"qt_ms": float("nan")}}, "between"),
        ({"measurements": {"qt_ms": 150, "qrs_ms": 160}}, "cannot hold a QRS"),
        ({"measurements": {"st_j_mv": 1}}, "no measurement"),
    ],
)
def test_a_reading_that_contradicts_itself_is_refused(desk, given, complaint):
    desk.scan("1", shows="stemi")
    with pytest.raises(RefusedError, match=complaint):
        sign(desk, **given)
    assert desk.ecg().version == 1


def test_a_machine_stemi_that_the_statement_outranks_is_left_out(desk):
    desk.scan("1", shows="stemi")
    oru = sign(desk, statement="Pericarditis", priority="abnormal")
    assert head(oru) == ("F", "R", "Pericarditis", "A") and "STEMI" not in str(oru)


@pytest.mark.parametrize(
    "given", [{"overrule": {"stemi": "present"}, "comment": "Seen"}, {"statement": "Anterior STEMI"}]
)
def test_a_stemi_that_is_signed_on_an_unreadable_page_is_reported_as_one(desk, given):
    desk.scan("1", blank=True)
    oru = sign(desk, **given)
    assert head(oru) == ("F", "S", given.get("statement", "Suspected STEMI"), "AA")
    assert "not interpreted" not in str(oru).lower()


def test_corrected_intervals_bring_their_qtc_and_statements_with_them_and_last(desk):
    desk.scan("1", shows="bradycardia")
    oru = sign(desk, measurements={"qt_ms": 500, "heart_rate_bpm": 75, "pr_ms": None, "qtc_ms": 400})
    assert numbers(oru) == {
        "8867-4": "75",
        "8637-1": "800",
        "8633-0": "90",
        "8634-8": "500",
        "8636-3": "559",
        "76634-5": "539",
    }
    assert head(oru) == ("F", "R", "Long QTc", "A") and "QRS 90 ms" not in text_of(oru)
    review.reprocess(desk.gateway, 1, **CLERK)
    desk.work()
    assert (desk.ecg().current.qtc_ms, asked(desk)) == (559, [])
    again = sign(desk, measurements={"qtc_ms": 430})
    assert [numbers(again)[code] for code in ("8634-8", "8636-3", "76634-5")] == ["500", "430", "414"]
    assert head(again)[2:] == ("Rate 75 bpm", "")


@pytest.mark.parametrize(("qt_ms", "is_long"), [(510, False), (570, True)])
def test_a_signer_s_qt_is_allowed_what_a_wide_qrs_adds_as_in_triage(desk, qt_ms, is_long):
    desk.scan("1", shows="lbbb")
    assert ("Long QTc" in str(sign(desk, measurements={"qrs_ms": 160, "qt_ms": qt_ms}))) == is_long


def test_signing_again_keeps_what_is_not_given(desk):
    desk.scan("1", shows="t_wave")
    sign(desk, statement=BLOCK, priority="critical")
    with pytest.raises(RefusedError, match="already confirmed"):
        sign(desk)
    with pytest.raises(RefusedError, match="Give it again"):
        sign(desk, overrule={"lbbb": "present"}, comment="Missed")
    assert head(sign(desk, comment="Phoned the ward")) == ("C", "R", BLOCK, "AA")
    assert head(sign(desk, measurements={"qt_ms": 410})) == ("C", "R", BLOCK, "AA")
    assert head(sign(desk, statement="Sinus rhythm", priority="routine")) == ("C", "R", "Sinus rhythm", "")


def test_a_reading_moves_with_its_ecg_but_is_final_only_in_the_chart_it_was_signed_in(desk):
    desk.scan("1", blank=True)
    sign(desk, statement="Anterior STEMI", priority="critical", comment="Ann has chest pain")
    assignment.assign(desk.gateway, 1, Claim(patient_id="2"), **CLERK)
    retraction, moved = desk.sent()
    assert (raw(retraction, "OBR", 32), {each[4] for each in observations(retraction)}) == ("", {"W"})
    assert (head(moved), raw(moved, "OBR", 32), asked(desk)) == (("P", "S", "Anterior STEMI", "AA"), "", [1])
    assert "Ann" not in str(moved) and {each[4] for each in observations(moved)} == {"P"}
    assignment.assign(desk.gateway, 1, Claim(patient_id="1"), **CLERK)
    assert (head(desk.sent()[1]), asked(desk)) == (("F", "S", "Anterior STEMI", "AA"), [])
    assignment.assign(desk.gateway, 1, Claim(patient_id="2"), **CLERK)
    desk.sent()
    assert (head(sign(desk)), asked(desk)) == (("F", "R", "Anterior STEMI", "AA"), [])


def test_a_stemi_that_was_set_aside_for_one_patient_is_open_again_for_another(desk):
    desk.scan("1", shows="stemi")
    sign(desk, statement="Old aneurysm, as before", priority="abnormal")
    assignment.assign(desk.gateway, 1, Claim(patient_id="2"), **CLERK)
    moved = desk.sent()[1]
    assert head(moved)[:2] == ("P", "A") and "does not hold: Suspected STEMI" in text_of(moved)
    assert desk.ecg().urgency == 0


def test_a_signature_follows_its_patient_through_a_merge_and_to_another_order(desk):
    desk.hear("A28", pid("1", BOB))
    desk.scan("1", shows="sinus")
    sign(desk, statement=BLOCK, priority="critical")
    desk.hear("A40", pid("2", BOB), mrg("1"))
    desk.hear("ORM", pid("2", BOB), request("P7"))
    assignment.assign(desk.gateway, 1, Claim(order_number="P7"), **CLERK)
    assert (head(desk.sent()[-1]), asked(desk)) == (("F", "R", BLOCK, "AA"), [])


def test_a_corrected_date_is_sent_under_the_signature_and_outlasts_reprocessing(desk):
    desk.scan("1", shows="sinus", birth_date=date(1960, 1, 1))
    sign(desk, statement="Sinus rhythm")
    for moment, complaint in ((datetime(1950, 1, 1), "was born"), (datetime(2999, 1, 1), "year 2999")):
        with pytest.raises(RefusedError, match=complaint):
            review.redate(desk.gateway, 1, moment, **CLERK)
    review.redate(desk.gateway, 1, datetime(2020, 3, 4, 5, 6, tzinfo=UTC), **CLERK)
    (oru,) = desk.sent()
    assert head(oru) == ("C", "R", "Sinus rhythm", "") and "scan" not in text_of(oru)
    assert datetime.strptime(field(oru, "OBR.F7"), "%Y%m%d%H%M%S%z") == datetime(2020, 3, 4, 5, 6, tzinfo=UTC)
    review.reprocess(desk.gateway, 1, **CLERK)
    assert (desk.sent(), desk.ecg().acquired_at.year, int(desk.ecg().current.age_years)) == ([], 2020, 60)
    assert desk.sql("SELECT actor FROM audit WHERE action = 'redated'") == [("clerk",)]
