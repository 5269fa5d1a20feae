"""Each destination holds what the record says, and is sent nothing else."""

import io
import shutil
from datetime import UTC, datetime, timedelta

import pytest
from pydicom import dcmread
from sqlalchemy import update

from gateway.delivery.attempts import Outcome
from gateway.delivery.sender import Sender
from gateway.identity.claims.claim import Claim
from gateway.jobs.save_results import abandon
from gateway.record.commands import assignment, deliveries, review
from gateway.record.errors import NotFoundError, RefusedError
from gateway.record.outbox.holdings import holdings_of, misfiled_alarms
from gateway.record.results.versions import correction_failure, get_ecg
from pipeline.options import Hints
from storage.backup import back_up, restore
from storage.base import now
from storage.jobs import Job, lease_job
from storage.outbox import Message
from tests.gateway.desk import addressed, is_retraction, pid, pv1, raw, request
from tests.gateway.peers import field, text_of
from tests.gateway.record.signing.test_overreads import CLERK, HALF_GAIN, head, sign

LONG_AGO = datetime(2015, 3, 4, 5, 6, tzinfo=UTC)


def move(desk, patient_id, ecg_id=1):
    assignment.assign(desk.gateway, ecg_id, Claim(patient_id=patient_id), **CLERK)


def told(desk, code="AA"):
    """Each message as its patient, its status, and its priority."""
    return [
        (addressed(oru)[0], "W" if is_retraction(oru) else head(oru)[0], head(oru)[1])
        for oru in desk.sent(code)
    ]


def holdings(desk, ecg_id=1):
    with desk.gateway.database.reading() as session:
        found = holdings_of(session, desk.gateway.config, get_ecg(session, ecg_id))
    return [f"{each.destination} {each.patient_id} {each.state}" for each in found]


def misfiled(desk):
    with desk.gateway.database.reading() as session:
        return [subject for _, subject, _ in misfiled_alarms(session, desk.gateway.config)]


def stored(desk):
    """What the archive is offered now."""
    sender = Sender(desk.runtime, desk.gateway.config.dicom.destinations[0])
    objects = []
    sender._link.open = lambda: None
    sender._link.send = lambda _, data: objects.append(dcmread(io.BytesIO(data))) or Outcome("delivered")
    desk.work()
    while desk.sql("SELECT id FROM outbox WHERE destination = 'pacs' AND state = 'pending'"):
        sender.step()
    return objects


def rejected_by(note):
    return [each.ReferencedSOPSequence[0].ReferencedSOPInstanceUID for each in note.ContentSequence]


def test_a_renamed_destination_raises_an_alarm_until_the_retraction_has_reached_it(desk):
    desk.scan("1", shows="stemi")
    desk.restart("epic")
    move(desk, "2")
    assert (told(desk), misfiled(desk)) == ([("2", "P", "S")], ["1 ehr"])
    assert holdings(desk) == ["ehr 1 misfiled", "epic 2 current"]
    for old, new, words in (("epic", "epic", "still"), ("ehr", "x", "no destination"), ("x", "epic", "ever")):
        with pytest.raises(RefusedError, match=words):
            deliveries.rename_destination(desk.gateway, old, new, actor="admin")
    deliveries.rename_destination(desk.gateway, "ehr", "epic", actor="admin")
    assert (told(desk), misfiled(desk)) == ([("1", "W", "R")], [])
    assert holdings(desk) == ["epic 2 current", "epic 1 retracted"]


def test_a_removed_destination_raises_an_alarm_only_for_what_is_wrong_there(desk):
    desk.scan("1", shows="stemi")
    desk.restart("other")
    sign(desk)
    assert misfiled(desk) == []
    sign(desk, statement="No STEMI", priority="routine")
    assert (misfiled(desk), holdings(desk)[0]) == (["1 ehr"], "ehr 1 outdated")
    deliveries.cancel(desk.gateway, actor="admin", destination="ehr")
    desk.hear("A08", pid("1"))
    assert (misfiled(desk), holdings(desk)[0]) == ([], "ehr 1 outdated")


def test_a_new_destination_gets_no_old_ecg_because_the_feed_speaks_of_its_patient(desk):
    desk.scan("1", shows="sinus")
    desk.restart("new", "ehr")
    desk.hear("A08", pid("1"))
    assert told(desk) == []


def test_a_backlog_of_priors_sends_a_live_stemi_no_second_time(desk):
    assert head(desk.scan("1", shows="stemi"))[1] == "S"
    for year in range(2000, 2008):
        shows = f"{('sinus', 'lbbb', 'stemi', 'af')[(year - 2000) // 2]} {700 + 20 * (year - 2000)}"
        desk.take_in("1", shows=shows, backlog=True, acquired_at=LONG_AGO.replace(year=year))
    assert desk.sql("SELECT count(*) FROM outbox WHERE ecg_id = 1") == [(1,)]
    assert desk.ecg().prior_id and desk.ecg().version <= 5


def test_a_prior_that_only_the_chart_still_tells_of_is_corrected_when_it_goes(desk):
    desk.scan("1", shows="sinus 700", acquired_at=LONG_AGO)
    desk.scan("1", shows="sinus 800")
    assert "2020" not in text_of(desk.scan("1", shows="sinus 900", acquired_at=LONG_AGO.replace(year=2020)))
    assert desk.ecg(2).prior_id == 3
    assignment.withdraw(desk.gateway, 1, **CLERK)
    assert [oru for oru in desk.sent() if "with the ECG of 2020" in text_of(oru)]


def test_a_stemi_that_loses_its_prior_is_corrected_and_is_not_stat_again(desk):
    desk.scan("1", shows="sinus 700")
    desk.scan("1", shows="stemi")
    sign(desk, 2)
    assignment.withdraw(desk.gateway, 1, **CLERK)
    assert told(desk) == [("1", "W", "R"), ("1", "C", "R")]


def test_a_danger_is_stat_until_the_chart_has_taken_it_and_again_after_a_withdrawal(desk):
    desk.take_in("1", shows="stemi")
    assert told(desk, "AE") == [("1", "P", "S")]
    assert head(sign(desk))[:2] == ("F", "S")
    assert head(sign(desk, statement="Suspected STEMI\nVentricular tachycardia"))[:2] == ("C", "S")
    assert head(sign(desk, comment="Phoned"))[:2] == ("C", "R")
    assignment.withdraw(desk.gateway, 1, **CLERK)
    desk.sent()
    move(desk, "1")
    assert told(desk) == [("1", "F", "S")]


def test_a_machine_stemi_that_has_not_left_gives_way_to_the_signature(desk):
    desk.take_in("1", shows="stemi")
    (waiting_since,) = desk.sql("SELECT created_at FROM outbox")
    review.confirm(desk.gateway, 1, actor="Dr Test", expected_version=1, statement="No STEMI")
    assert desk.sql("SELECT created_at FROM outbox WHERE state = 'pending'") == [waiting_since]
    assert told(desk) == [("1", "F", "R")]


def test_reading_a_page_again_sends_it_only_if_it_reads_differently(desk):
    desk.scan("1", shows="sinus")
    for hints, expected in ((None, []), (HALF_GAIN, [("1", "P", "S")]), (None, [])):
        review.reprocess(desk.gateway, 1, hints=hints, **CLERK)
        assert told(desk) == expected


def test_a_correction_that_fails_leaves_the_result_standing(desk):
    desk.scan("1", shows="stemi")
    review.reprocess(desk.gateway, 1, hints=Hints(layout="6x2"), **CLERK)
    assert (told(desk), desk.ecg().version, desk.ecg().priority) == ([], 1, "critical")
    with desk.gateway.database.reading() as session:
        assert correction_failure(session, get_ecg(session, 1)) == "No ECG."


def test_an_older_version_is_restored_under_the_present_patient_and_signature(desk):
    desk.scan("1", shows="sinus")
    review.reprocess(desk.gateway, 1, hints=HALF_GAIN, **CLERK)
    desk.sent()
    move(desk, "2")
    desk.sent()
    review.restore_version(desk.gateway, 1, 1, **CLERK)
    assert (told(desk), desk.ecg().priority, desk.ecg().current.hints) == ([("2", "P", "R")], "routine", {})
    with pytest.raises(RefusedError, match="already"):
        review.restore_version(desk.gateway, 1, 1, **CLERK)
    for version in (0, -1, 99):
        with pytest.raises(NotFoundError):
            review.restore_version(desk.gateway, 1, version, **CLERK)
    sign(desk)
    review.restore_version(desk.gateway, 1, 2, **CLERK)
    assert (told(desk), desk.ecg().priority, bool(desk.ecg().recheck)) == ([], "routine", True)


@pytest.mark.parametrize("named", [{}, {"accession": "A1"}])
def test_order_visit_cautions_and_study_follow_the_date(desk, named):
    desk.restart("ehr", archives=["pacs"])
    desk.hear("A01", pid("1"), pv1("V1"))
    desk.hear("ORM", pid("1"), request("P1", accession="A1"))
    first = desk.scan("1", shows="sinus", **named)
    (old,) = stored(desk)
    review.redate(desk.gateway, 1, LONG_AGO, **CLERK)
    retraction, dated = desk.sent()
    assert is_retraction(retraction) and raw(retraction, "OBR", 7) == raw(first, "OBR", 7)
    assert (addressed(dated), raw(dated, "PV1", 19), raw(dated, "OBR", 18)) == (("1", ""), "", "")
    note, new = stored(desk)
    assert (rejected_by(note), note.StudyInstanceUID) == ([old.SOPInstanceUID], old.StudyInstanceUID)
    assert new.StudyDate == "20150304" and new.StudyInstanceUID != old.StudyInstanceUID
    assignment.withdraw(desk.gateway, 1, **CLERK)
    move(desk, "1")
    assert addressed(desk.sent()[-1]) == ("1", "")
    today = desk.scan("1", shows="sinus 700")
    assert (addressed(today), raw(today, "PV1", 19)) == (("1", "P1"), "V1")


def test_an_order_that_a_new_date_frees_goes_to_the_ecg_that_had_to_do_without(desk):
    desk.hear("ORM", pid("1"), pv1("V1"), request("P1"))
    assert [desk.filed("1", shows=f"sinus {rr_ms}") for rr_ms in (700, 800)] == [("1", "P1"), ("1", "")]
    review.redate(desk.gateway, 1, LONG_AGO, **CLERK)
    standing = {raw(oru, "OBR", 7)[:4]: oru for oru in desk.sent() if not is_retraction(oru)}
    assert addressed(standing.pop("2015")) == ("1", "")
    assert [(addressed(oru), raw(oru, "PV1", 19)) for oru in standing.values()] == [(("1", "P1"), "V1")]


def test_a_cart_s_wrong_clock_is_put_right_under_the_same_report(desk):
    desk.restart("ehr", archives=["pacs"])
    desk.hear("ORM", pid("1"), pv1("V1"), request("P1"))
    first = desk.scan("1", shows="stemi", acquired_at=LONG_AGO)
    stored(desk)
    review.redate(desk.gateway, 1, now(), **CLERK)
    (second,) = desk.sent()
    assert ["clock" in text_of(oru) for oru in (first, second)] == [True, False]
    assert (addressed(second), raw(second, "PV1", 19), head(second)[1]) == (("1", "P1"), "V1", "R")
    assert field(second, "OBR.F3") == field(first, "OBR.F3")
    assert [each.Modality for each in stored(desk)] == ["KO", "ECG"]


def test_an_hour_s_correction_keeps_the_order_and_a_visit_that_is_over(desk):
    desk.hear("A01", pid("1"), pv1("V1"))
    desk.hear("ORM", pid("1"), request("P1"))
    desk.scan("1", shows="sinus")
    desk.hear("A03", pid("1"), pv1("V1"))
    review.redate(desk.gateway, 1, now() - timedelta(hours=1), **CLERK)
    (oru,) = desk.sent()
    assert (addressed(oru), raw(oru, "PV1", 19)) == (("1", "P1"), "V1")


def test_a_chart_is_outdated_until_the_signature_has_reached_it(desk):
    desk.scan("1", shows="sinus")
    review.confirm(desk.gateway, 1, actor="Dr Test", expected_version=1)
    assert holdings(desk) == ["ehr 1 outdated"]
    desk.sent()
    assert holdings(desk) == ["ehr 1 current"]


def test_a_refused_retraction_is_not_called_retracted(desk):
    desk.scan("1", shows="stemi")
    assignment.withdraw(desk.gateway, 1, **CLERK)
    desk.sent("AE")
    assert holdings(desk) == ["ehr 1 misfiled"]
    deliveries.retry(desk.gateway, actor="admin")
    desk.sent()
    assert holdings(desk) == ["ehr 1 retracted"]


def test_misfiled_objects_get_a_note_and_wait_for_a_person_even_if_their_files_are_gone(desk):
    desk.restart("ehr", archives=["pacs"])
    desk.scan("1", shows="stemi")
    (old,) = stored(desk)
    shutil.rmtree(desk.gateway.files.path(desk.ecg().item.file_key).parent)
    assignment.withdraw(desk.gateway, 1, **CLERK)
    (note,) = stored(desk)
    (series,) = note.CurrentRequestedProcedureEvidenceSequence[0].ReferencedSeriesSequence
    assert (rejected_by(note), series.SeriesInstanceUID) == ([old.SOPInstanceUID], old.SeriesInstanceUID)
    assert (told(desk), misfiled(desk)) == ([("1", "W", "R")], ["1 pacs"])
    with pytest.raises(RefusedError, match="Nothing"):
        deliveries.confirm_removal(desk.gateway, 1, "ehr", **CLERK)
    assert deliveries.confirm_removal(desk.gateway, 1, "pacs", **CLERK) == 1
    assert (misfiled(desk), holdings(desk)) == ([], ["ehr 1 retracted", "pacs 1 removed"])


def test_details_without_an_id_stay_with_the_first_patient(desk):
    desk.take_in(shows="sinus", sex="male", age_years=26)
    for patient_id, expected in (("1", (26, "male")), ("2", (None, None)), ("1", (26, "male"))):
        move(desk, patient_id)
        desk.work()
        assert (desk.ecg().current.age_years, desk.ecg().current.sex) == expected


def test_a_second_scan_of_a_signed_paper_is_a_duplicate_unless_a_person_says_otherwise(desk):
    desk.scan("1", shows="stemi 800 @0.30")
    sign(desk, statement="No STEMI")
    assert desk.scan("1", shows="stemi 802 @0.31") is None
    assert (desk.ecg(2).duplicate_of_id, desk.sql("SELECT id FROM critical_results")) == (1, [(1,)])
    move(desk, "1", 2)
    (oru,) = desk.sent()
    assert "ompared" not in text_of(oru)


@pytest.mark.parametrize("shows", ["stemi 800 @0.55", "stemi vt 800 @0.30", "stemi st-shift 800 @0.30"])
def test_another_recording_at_the_same_rate_or_a_new_danger_is_no_duplicate(desk, shows):
    desk.scan("1", shows="stemi 800 @0.30")
    sign(desk, statement="No STEMI")
    assert head(desk.scan("1", shows=shows))[1] == "S"


def test_the_stored_result_carries_on_without_its_original(desk):
    desk.restart("ehr", workers={"tries": 1})
    desk.scan("1", shows="stemi")
    desk.gateway.files.path(desk.ecg().item.file_key).unlink()
    review.reprocess(desk.gateway, 1, **CLERK)
    assignment.assign(desk.gateway, 1, Claim(patient_id="2", sex="male"), **CLERK)
    for _ in range(2):
        desk._dispatcher.step()
    assert desk.sql("SELECT id FROM jobs") == []
    assert told(desk) == [("1", "W", "R"), ("2", "P", "S")]
    assert head(sign(desk))[0] == "F"


def test_a_triage_that_fails_is_not_asked_for_again(desk):
    desk.take_in(shows="stemi")
    assignment.assign(desk.gateway, 1, Claim(patient_id="1", sex="male"), **CLERK)
    abandon(desk.runtime, lease_job(desk.gateway.database, "node", 60, backlog=False), "It crashed.")
    assert (desk.sql("SELECT id FROM jobs"), told(desk)) == ([], [("1", "P", "S")])


def test_no_number_that_has_left_is_used_again_after_a_restore(make_desk, either_database, tmp_path):
    desks = [make_desk("lost"), make_desk("once", database=either_database), make_desk("twice")]
    desks[0].hear("ORM", pid("1"), request("P1", filler="F1"))
    back_up(desks[0].gateway.database, desks[0].gateway.files, tmp_path / "backup")
    numbers = []
    for desk in desks:
        if numbers:
            restore(tmp_path / "backup", desk.gateway.database, desk.gateway.files)
        desk.take_in("1", shows="sinus")
        numbers += desk.rig.sql("SELECT id, report_number FROM ecgs")[0]
    assert numbers[:2] == [1, "F1"] and len({*numbers}) == 6


@pytest.mark.parametrize("first_answer", [None, "AR", "lost with its node"])
def test_what_waits_is_done_after_the_clock_is_set_back(desk, first_answer):
    desk.take_in("1", shows="sinus")
    desk.offer()
    desk.take_in("2", shows="stemi")
    if first_answer == "AR":
        desk.offer("AR")
    review.reprocess(desk.gateway, 1, hints=HALF_GAIN, **CLERK)
    ahead = now() + timedelta(hours=1)
    times = {"created_at": ahead, "due_at": ahead} | ({"leased_at": ahead} if first_answer else {})
    if first_answer == "lost with its node":
        times |= {"lease": "gone/1", "lease_until": ahead}
    with desk.gateway.database.bookkeeping() as session:
        for table in (Job, Message):
            session.execute(update(table).values(times))
    desk._dispatcher.step()
    assert desk.sql("SELECT id FROM jobs") == []
    assert sorted(told(desk)) == [("1", "P", "S"), ("2", "P", "S")]
