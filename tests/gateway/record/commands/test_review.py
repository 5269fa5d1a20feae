from datetime import date

import pytest

from gateway.identity.claims.claim import Claim
from gateway.record.commands import assignment, review
from gateway.record.errors import ForbiddenError, NotFoundError, RefusedError, StaleError
from gateway.record.results.priors import previous_ecg
from storage.records import Ecg
from tests.gateway.peers import field, observations, patient_id, text_of
from tests.gateway.samples import ecg_file, order_message

CLERK = {"actor": "clerk", "expected_version": None}


@pytest.fixture
def rig(make_rig, either_database):
    return make_rig(database=either_database)


def history(ecg):
    return [(row.change, row.report_status) for row in ecg.results]


def test_assigning_a_held_ecg_triages_it_for_the_patient_before_anything_is_sent(rig):
    held = rig.read(ecg_file())
    assert (held.state, held.hold_code, rig.outbox()) == ("held", "no_identity", [])
    born = date(held.received_at.year - 30, 1, 1)
    assignment.assign(
        rig.gateway, 1, Claim(patient_id="T1", birth_date=born, sex="male"), actor="clerk", expected_version=1
    )
    assert rig.outbox() == []
    rig.work()
    ecg = rig.ecg()
    assert history(ecg) == [("analyzed", "P"), ("assigned", "P"), ("retriaged", "P")]
    assert (round(ecg.current.age_years - 0.5), ecg.current.sex) in ((29, "male"), (30, "male"))
    assert (rig.outbox(), rig.outbox("pacs")) == ([("oru", "pending")], [("waveform", "pending")])


def test_moving_a_sent_result_retracts_it_and_issues_new_numbers(rig):
    rig.start().upload(ecg_file("T1", stemi=True, PatientName="Test^Ann", PatientSex="F", PatientAge="070Y"))
    rig.settle()
    assignment.assign(rig.gateway, 1, Claim(patient_id="T2"), comment="It is Test Bob's", **CLERK)
    rig.settle()
    first, retraction, moved = rig.ehr.accepted
    assert [patient_id(message) for message in rig.ehr.accepted] == ["T1", "T1", "T2"]
    assert {(status, flag) for *_, flag, status in observations(retraction)} == {("W", "")}
    assert "RETRACTED" in text_of(retraction) and "Bob" not in str(retraction)
    assert field(first, "OBR.F3") == field(retraction, "OBR.F3") != field(moved, "OBR.F3")
    assert "Ann" not in str(moved)
    old, note, new = rig.pacs.stored
    assert (note.Modality, note.StudyInstanceUID) == ("KO", old.StudyInstanceUID)
    assert (new.PatientID, new.PatientSex, "PatientAge" in new) == ("T2", "", False)
    for uid in ("StudyInstanceUID", "SeriesInstanceUID", "SOPInstanceUID"):
        assert old[uid].value != new[uid].value


def test_a_result_that_never_left_is_cancelled_and_not_retracted(rig):
    rig.read(ecg_file("T1"))
    assignment.assign(rig.gateway, 1, Claim(patient_id="T2"), **CLERK)
    assert rig.outbox() == [("oru", "cancelled"), ("oru", "pending")]
    rig.start().settle()
    assert [patient_id(message) for message in rig.ehr.messages] == ["T2"]


def test_confirming_sends_final_and_overruling_after_that_sends_corrected(rig):
    rig.start().upload(ecg_file("T1", stemi=True))
    rig.settle()
    assert review.confirm(rig.gateway, 1, actor="Dr Test", expected_version=1) == 2
    review.confirm(
        rig.gateway,
        1,
        actor="Dr Test",
        expected_version=2,
        overrule={"stemi": "absent"},
        comment="Early\nrepol|arization",
    )
    rig.settle()
    assert [field(message, "OBR.F25") for message in rig.ehr.accepted] == ["P", "F", "C"]
    assert len({field(message, "OBR.F3") for message in rig.ehr.accepted}) == 1
    assert len({field(message, "MSH.F10") for message in rig.ehr.accepted}) == 3
    corrected = rig.ehr.accepted[-1]
    assert "AA" not in [flag for *_, flag, _ in observations(corrected)]
    assert "Confirmed by Dr Test" in text_of(corrected) and "Comment: repol|arization" in text_of(corrected)
    assert [row.priority == "critical" for row in rig.ecg().results] == [True, True, False]
    assert len(rig.pacs.stored) == 2


def test_two_people_cannot_overwrite_each_other_and_no_machine_can_confirm(rig):
    rig.read(ecg_file("T1"))
    for actor in ("", " ", "ecg-gateway"):
        with pytest.raises(RefusedError, match="named person"):
            review.confirm(rig.gateway, 1, actor=actor, expected_version=1)
    review.confirm(rig.gateway, 1, actor="Dr One", expected_version=1)
    with pytest.raises(StaleError, match="Dr One"):
        assignment.assign(rig.gateway, 1, Claim(patient_id="T2"), actor="clerk", expected_version=1)
    review.reprocess(rig.gateway, 1, actor="clerk", expected_version=2)
    with pytest.raises(StaleError, match="being read again"):
        review.confirm(rig.gateway, 1, actor="Dr Two", expected_version=2, comment="Agreed")
    with pytest.raises(NotFoundError):
        assignment.withdraw(rig.gateway, 10**30, **CLERK)


def test_withdrawing_reopens_the_order_and_no_later_news_releases_the_ecg(rig):
    rig.hear(order_message())
    assert rig.read(ecg_file("T1")).order.state == "completed"
    assignment.withdraw(rig.gateway, 1, **CLERK)
    rig.hear(order_message(control="XO"))
    assert (rig.ecg().state, rig.sql("SELECT state FROM orders")) == ("held", [("open",)])
    with pytest.raises(RefusedError, match="held"):
        review.confirm(rig.gateway, 1, actor="Dr Test", expected_version=3)
    assignment.withdraw(rig.gateway, 1, discard=True, **CLERK)
    assert rig.ecg().state == "discarded"
    assignment.assign(rig.gateway, 1, Claim(order_number="P1"), **CLERK)
    assert (rig.ecg().state, rig.ecg().patient.identifier) == ("released", "T1")


def test_an_assignment_is_checked_against_the_register(rig):
    rig.hear(order_message(accession="A1"))
    rig.read(ecg_file())
    for claim, reason in (
        (Claim(patient_id="T1", birth_date=date(1999, 9, 9)), "birth date"),
        (Claim(patient_id="T2", accession="A1"), "another patient"),
        (Claim(accession="A2"), "No such order"),
        (Claim(patient_id="UNKNOWN"), "Give a patient ID"),
    ):
        with pytest.raises(RefusedError, match=reason):
            assignment.assign(rig.gateway, 1, claim, **CLERK)
    assignment.assign(rig.gateway, 1, Claim(patient_id="T1"), **CLERK)
    with pytest.raises(RefusedError, match="already"):
        assignment.assign(rig.gateway, 1, Claim(patient_id="T1"), **CLERK)


def test_the_same_content_is_reported_once_for_one_patient_and_held_for_another(rig):
    first, again, other = (rig.read(ecg_file(name, variant=1)) for name in ("T1", "T1", "T2"))
    assert (first.state, again.state, again.duplicate_of_id) == ("released", "duplicate", 1)
    assert (other.state, other.hold_code) == ("held", "conflict")
    assert len(rig.outbox()) == 1
    assignment.assign(rig.gateway, 1, Claim(patient_id="T3"), **CLERK)
    assert rig.ecg(2).state == "held"


def test_an_empty_file_is_reported_for_each_patient(rig):
    states = [rig.read(b"", Claim(patient_id=name)).state for name in ("T1", "T2")]
    assert (states, len(rig.outbox()), rig.outbox("pacs")) == (["released"] * 2, 2, [])


def test_the_previous_ecg_goes_by_when_it_was_recorded(rig):
    for name, year in (("T1", 2020), ("T1", 2024), ("T2", 2023), ("T1", 2022)):
        rig.read(ecg_file(name, AcquisitionDateTime=f"{year}0101120000"))
    with rig.gateway.database.reading() as session:
        found = [previous_ecg(session, session.get(Ecg, number)) for number in (1, 2, 3, 4)]
        assert [ecg and ecg.id for ecg in found] == [None, 4, None, 1]


def test_the_rules_hold_whoever_calls(rig):
    rig.read(ecg_file("T1", stemi=True))
    by = {"actor": "Someone", "expected_version": 1}
    with pytest.raises(ForbiddenError, match="needs the role clerk"):
        assignment.assign(rig.gateway, 1, Claim(patient_id="T2"), role="viewer", **by)
    with pytest.raises(ForbiddenError, match="discard a critical"):
        assignment.withdraw(rig.gateway, 1, role="clerk", comment="A test print", discard=True, **by)
    with pytest.raises(RefusedError, match="Say why"):
        assignment.withdraw(rig.gateway, 1, role="clerk", **by)
    with pytest.raises(RefusedError, match="why you overrule"):
        review.confirm(rig.gateway, 1, overrule={"stemi": "absent"}, **by)
    assignment.withdraw(rig.gateway, 1, **by)
    assert rig.ecg().current.comment == ""
