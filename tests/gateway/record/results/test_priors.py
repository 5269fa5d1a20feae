"""Which ECG is the prior, and what becomes of a comparison when that changes."""

import itertools
from datetime import UTC, datetime, timedelta

import pytest

from gateway.identity.claims.claim import Claim
from gateway.record.commands import assignment, identities, review
from gateway.record.results.priors import ecgs_of
from storage.base import now
from storage.records import Ecg
from tests.gateway.desk import addressed, is_retraction, mrg, pid
from tests.gateway.peers import text_of
from tests.gateway.record.signing.test_overreads import CLERK, asked, head, sign

NEW_LBBB = "New left bundle branch block"
_rates = itertools.cycle(range(700, 1100, 20))


def scan(desk, shows, patient="1", year=None, **more):
    """Each at a rate of its own. Returns all that was sent."""
    dated = {"acquired_at": datetime(year, 1, 1, 12, tzinfo=UTC)} if year else {}
    desk.take_in(patient, shows=f"{shows} {next(_rates)}", **dated, **more)
    return desk.sent()


def priors(desk):
    return [prior for (prior,) in desk.sql("SELECT prior_id FROM ecgs ORDER BY id")]


@pytest.mark.parametrize(
    ("before", "shows", "expected"),
    [
        ("sinus", "lbbb", ("A", NEW_LBBB, "A")),
        ("lbbb", "lbbb", ("R", "Left bundle branch block", "A")),
        ("sinus", "st-shift", ("A", "New anterior ST elevation", "A")),
        ("stemi", "stemi", ("S", "Suspected STEMI", "AA")),
        ("sinus", "sinus", ("R", "Sinus rhythm", "")),
    ],
)
def test_a_change_raises_the_priority_and_a_prior_never_lowers_it(desk, before, shows, expected):
    scan(desk, before, year=2020)
    (alone,), (compared,) = scan(desk, shows, "2"), scan(desk, shows)
    _, timing, first, flag = head(compared)
    assert (timing, first.partition(",")[0], flag) == expected
    assert "with the ECG of 2020-01-01" in text_of(compared)
    assert "Compared" not in text_of(alone)


@pytest.mark.parametrize("leave", ["move", "withdraw"])
def test_a_comparison_that_has_lost_its_prior_is_redone_however_old_it_is(desk, monkeypatch, leave):
    for shows in ("sinus", "lbbb", "lbbb"):
        scan(desk, shows)
    later = now() + timedelta(days=9)
    monkeypatch.setattr("gateway.record.filing.comparisons.now", lambda: later)
    if leave == "move":
        assignment.assign(desk.gateway, 2, Claim(patient_id="2"), **CLERK)
    else:
        assignment.withdraw(desk.gateway, 2, **CLERK)
    sent = desk.sent()
    (redone,) = [oru for oru in sent if addressed(oru)[0] == "1" and not is_retraction(oru)]
    assert head(redone)[1:3] == ("A", NEW_LBBB) and "Disregard that comparison" in text_of(redone)
    assert priors(desk) == [None, None, 1]
    assert not any("Compared" in text_of(oru) for oru in sent if oru is not redone and not is_retraction(oru))


def test_a_comparison_that_never_left_is_not_sent(desk):
    scan(desk, "sinus")
    desk.take_in("1", shows="lbbb 600")
    assignment.withdraw(desk.gateway, 1, **CLERK)
    (oru,) = [each for each in desk.sent() if not is_retraction(each)]
    assert head(oru)[1:3] == ("R", "Left bundle branch block") and "ompar" not in text_of(oru)


def test_a_signed_comparison_stays_until_its_prior_goes_and_then_the_signer_is_asked(desk):
    scan(desk, "lbbb", year=2020)
    scan(desk, "lbbb", year=2024)
    assert "As before" in text_of(sign(desk, 2, statement="LBBB"))
    assert len(scan(desk, "sinus", year=2022)) == 1 and priors(desk) == [None, 1, 1]
    assignment.withdraw(desk.gateway, 1, **CLERK)
    (final,) = [oru for oru in desk.sent() if head(oru)[0] == "C" and not is_retraction(oru)]
    assert head(final) == ("C", "R", "LBBB", "A") and NEW_LBBB in text_of(final)
    assert asked(desk) == [2]
    sign(desk, 2, statement="New LBBB")
    assert asked(desk) == []


def test_a_final_report_holds_no_change_that_its_signer_has_denied(desk):
    scan(desk, "sinus")
    scan(desk, "lbbb")
    denied = sign(desk, 2, overrule={"lbbb": "absent"}, comment="Artefact")
    assert NEW_LBBB not in str(denied) and head(denied)[3] == ""
    scan(desk, "st-shift")
    assert head(sign(desk, 3))[1:] == ("R", "New anterior ST elevation", "A")
    assert "ST elevation" not in str(sign(desk, 3, statement="Unchanged", priority="routine"))
    scan(desk, "st-shift")
    assert "No significant change" not in str(sign(desk, 4, statement="New Q waves", priority="abnormal"))


def test_an_overruled_stemi_does_not_come_back_as_a_change(desk):
    scan(desk, "sinus")
    scan(desk, "stemi st-shift")
    final = sign(desk, 2, overrule={"stemi": "absent"}, comment="Electrodes too high")
    assert head(final)[1::2] == ("R", "") and "ST elevation" not in str(final)


def test_the_priors_signed_findings_count_and_not_the_machines(desk):
    scan(desk, "lbbb")
    scan(desk, "lbbb")
    review.confirm(desk.gateway, 1, actor="Dr Test", expected_version=1)
    assert (len(desk.sent()), desk.ecg(2).version) == (1, 1)
    review.confirm(
        desk.gateway, 1, actor="Dr Test", expected_version=2, overrule={"lbbb": "absent"}, comment="No"
    )
    assert NEW_LBBB in [head(oru)[2] for oru in desk.sent()]


def test_ecgs_are_in_the_order_of_their_recording_however_they_come(desk):
    scan(desk, "lbbb", year=2024)
    assert NEW_LBBB in [head(oru)[2] for oru in scan(desk, "sinus", year=2020)]
    assert NEW_LBBB in [head(oru)[2] for oru in scan(desk, "lbbb", year=2022)]
    assert (priors(desk), desk.ecg(1).priority) == ([3, None, 2], "abnormal")
    review.redate(desk.gateway, 1, datetime(2019, 1, 1), **CLERK)
    assert priors(desk) == [None, 1, 2]


def test_an_archive_page_without_a_date_is_a_last_resort_and_has_no_prior(desk):
    desk.restart("ehr", identity={"require_backlog_date": False})
    scan(desk, "sinus", year=2020, backlog=True)
    scan(desk, "lbbb", backlog=True)
    assert head(scan(desk, "lbbb")[0])[2] == NEW_LBBB
    scan(desk, "sinus", "2", backlog=True)
    assert "archive ECG of unknown date" in text_of(scan(desk, "lbbb", "2")[0])
    assert priors(desk) == [None, None, 1, None, 4]
    with desk.gateway.database.reading() as session:
        assert [ecg.id for ecg in ecgs_of(session, session.get(Ecg, 1).patient)] == [3, 1, 2]


def test_neither_a_second_scan_nor_an_unreadable_page_is_a_prior(desk):
    scan(desk, "sinus")
    desk.scan("1", blank=True)
    assert [head(desk.scan("1", shows=f"lbbb {rr_ms}"))[2] for rr_ms in (600, 602)] == [NEW_LBBB] * 2
    assert "scanned on" in text_of(desk.scan("1", shows="lbbb 650"))
    assert priors(desk) == [None, None, 1, 1, 4]


def test_the_same_rate_and_shape_do_not_make_a_second_scan_of_what_has_changed(desk):
    assert [head(desk.scan("1", shows=shows))[2] for shows in ("sinus", "af")][
        1
    ] == "New atrial fibrillation, 60 bpm"


def test_a_merge_brings_a_prior_and_its_undoing_takes_it_away(desk):
    for number in "12":
        desk.hear("A28", pid(number))
    scan(desk, "sinus")
    scan(desk, "lbbb", "2")
    desk.hear("A40", pid("2"), mrg("1"))
    assert ([head(oru)[2] for oru in desk.sent()], priors(desk)) == ([NEW_LBBB], [None, 1])
    identities.undo(desk.gateway, identities.merge_of(desk.gateway, Claim(patient_id="1")), actor="clerk")
    assert ([head(oru)[2] for oru in desk.sent()], priors(desk)) == (
        ["Left bundle branch block"],
        [None, None],
    )


def test_a_rhythm_strip_does_not_hide_the_last_12_lead_ecg(desk):
    desk.scan("1", shows="sinus")
    desk.scan("1", shows="af 700")
    with desk.gateway.database.writing() as session:
        strip = session.get_one(Ecg, 2)
        strip.status = "partial"
        for lead in strip.current.leads[1:]:
            session.delete(lead)
    desk.scan("1", shows="lbbb 900")
    assert desk.ecg(3).prior_id == 1
