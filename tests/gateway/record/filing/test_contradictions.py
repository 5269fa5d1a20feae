import pytest

from gateway.identity.claims.claim import Claim
from gateway.record.commands import assignment, deliveries, identities, review
from gateway.record.errors import RefusedError
from tests.gateway.desk import ANN, BOB, addressed, details, is_retraction, mrg, pid, pv1, raw, request

BY_HAND = {"actor": "clerk", "expected_version": None}
CONTRADICTED = [("contradicted", "1")]
ORDER = ("ORM", pid("1", account="AC1"), request("P1", accession="A1"))
# What came first, what the ECG said, and the later news.
STORIES = {
    "late order": (
        [],
        {"patient_id": "1", "accession": "A1"},
        ("ORM", pid("2", BOB), request("P1", accession="A1")),
    ),
    "late registration": ([], {"patient_id": "1", **details(BOB)}, ("A04", pid("1"))),
    "late registration of an issuer's ID": (
        [],
        {"patient_id": "1", "issuer": "X", **details(BOB)},
        ("A04", pid("1^")),
    ),
    "other birth date": ([], {"patient_id": "1", **details(ANN)}, ("A08", pid("1", "Ames^Ann||19610101|F"))),
    "account moved": ([ORDER], {"patient_id": "1"}, ("A44", pid("2", BOB, "AC1"), mrg("1", "AC1"))),
    "only its order named it": ([ORDER], {"accession": "A1"}, ("ORM", pid("1"), request("P1", "CA"))),
}


def play(desk, story, *, sent):
    before, stated, later = STORIES[story]
    for message in before:
        desk.hear(*message)
    desk.take_in(**stated)
    if sent:
        assert len(desk.sent()) == 1
    desk.hear(*later)
    return later


def told(desk):
    return [("W" if is_retraction(oru) else "R", *addressed(oru)) for oru in desk.sent()]


@pytest.mark.parametrize("story", STORIES)
def test_a_sent_result_that_is_contradicted_is_not_signed_until_a_person_decides(desk, story):
    later = play(desk, story, sent=True)
    assert (desk.sent(), desk.alarms()) == ([], CONTRADICTED)
    with pytest.raises(RefusedError, match="cannot be signed"):
        review.confirm(desk.gateway, 1, actor="Dr Test", expected_version=desk.ecg().version)
    assignment.keep(desk.gateway, 1, **BY_HAND)
    desk.hear(*later)
    kept = desk.sent()[-1]
    assert (addressed(kept), raw(kept, "OBR", 18), raw(kept, "PID", 18), desk.alarms()) == (
        ("1", ""),
        "",
        "",
        [],
    )
    review.confirm(desk.gateway, 1, actor="Dr Test", expected_version=desk.ecg().version)


@pytest.mark.parametrize("story", STORIES)
def test_one_that_has_not_left_is_held_instead(desk, story):
    play(desk, story, sent=False)
    assert (desk.sent(), desk.ecg().state, desk.ecg().report_status) == ([], "held", "P")


def test_assigning_and_withdrawing_decide_too(make_desk):
    moved, withdrawn, same = (make_desk(name) for name in "abc")
    for desk in (moved, withdrawn, same):
        play(desk, "late order", sent=True)
    assignment.assign(moved.gateway, 1, Claim(accession="A1"), **BY_HAND)
    assignment.withdraw(withdrawn.gateway, 1, **BY_HAND)
    assignment.assign(same.gateway, 1, Claim(patient_id="1"), **BY_HAND)
    assert (told(moved), told(withdrawn)) == ([("W", "1", ""), ("R", "2", "P1")], [("W", "1", "")])
    assert told(same) == [("W", "1", ""), ("R", "1", "")]
    assert moved.alarms() == withdrawn.alarms() == same.alarms() == []


def test_a_waiting_final_stays_back_until_the_decision(desk):
    desk.scan("1", **details(BOB))
    review.confirm(desk.gateway, 1, actor="Dr Test", expected_version=1)
    desk.hear("A04", pid("1"))
    deliveries.retry(desk.gateway, actor="operator")
    assert desk.sent() == []
    assignment.keep(desk.gateway, 1, **BY_HAND)
    assert [raw(oru, "OBR", 25) for oru in desk.sent()] == ["F"]


def test_a_chart_that_becomes_someone_elses_calls_its_results_in_doubt(desk):
    desk.hear("A04", pid("1"))
    desk.scan("1")
    desk.hear("A08", pid("1", "Married^Ann||19600101|F"))
    assert desk.alarms() == []
    desk.hear("A08", pid("1", BOB))
    assert desk.alarms() == CONTRADICTED


def test_ordinary_news_contradicts_nothing(desk):
    desk.hear("A04", pid("1", "Doe^John|||M"), pv1("V1"))
    desk.scan("1", family_name="Doe", given_name="John", accession="A1")
    desk.hear("ORM", pid("1", "Doe^John|||M"), request("P1", accession="A1"))
    desk.hear("ORM", pid("1", "Doe^John|||M"), request("P1", "DC"))
    desk.hear("A40", pid("2", BOB), mrg("1"))
    desk.hear("A08", pid("2", "Best^Robert||19750505|M"))
    identities.undo(desk.gateway, 1, actor="clerk")
    assert (desk.sent(), desk.alarms(), desk.ecg().patient.identifier) == ([], [], "1")


def test_a_result_that_reached_two_charts_is_retracted_from_both(desk):
    desk.scan("1")
    desk.hear("A40", pid("2"), mrg("1"))
    desk.work()
    review.confirm(desk.gateway, 1, actor="Dr Test", expected_version=desk.ecg().version)
    desk.sent()
    assert identities.undo(desk.gateway, 1, actor="clerk") == [1]
    assignment.assign(desk.gateway, 1, Claim(patient_id="1"), **BY_HAND)
    assert told(desk) == [("W", "1", ""), ("W", "2", ""), ("R", "1", "")]


def test_an_archive_page_is_flagged_and_pages_nobody(desk):
    desk.restart("ehr", identity={"require_backlog_date": False})
    desk.scan("1", backlog=True, **details(BOB))
    desk.hear("A04", pid("1"))
    assert desk.ecg().contradiction and desk.alarms() == []
