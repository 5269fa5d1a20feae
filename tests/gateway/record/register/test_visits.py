from datetime import timedelta

import pytest

from gateway.record.commands import review
from storage.base import now
from tests.gateway.desk import BOB, mrg, pid, pv1, raw, request

NONE = ("U", "", "", "")


def visit_of(oru):
    return raw(oru, "PV1", 2), raw(oru, "PV1", 3), raw(oru, "PV1", 19), raw(oru, "PID", 18)


def play(desk, events):
    """Each is event:visit:location:class. The account goes with the visit."""
    for each in events.split():
        event, visit, location, kind = [*each.split(":"), "", "", ""][:4]
        segments = pid("1", account=visit and f"AC{visit}"), pv1(visit, location, kind or "I")
        desk.hear(event, *segments, *([request("P1")] if event == "ORM" else []))


@pytest.mark.parametrize(
    ("events", "expected"),
    [
        ("A04:1:ED:E", "E ED 1"),
        ("A01:1:CCU A02:1:W4", "I W4 1"),
        ("A01:1:CCU A02::W4", "I W4 1"),
        ("A01:1:CCU A02:1:W4 A12:1:CCU", "I CCU 1"),
        ("A01:1:CCU A02:1:W4 A12:1", "I CCU 1"),
        ("A01:1:CCU A03:1", None),
        ("A01:1:CCU A03", None),
        ("A01:1:CCU A11:1", None),
        ("A01:1:CCU A03:1 A13:1", "I CCU 1"),
        ("A01:1:CCU A03:1 A08:1:CCU A02:1:W4 A01:1:CCU", None),
        ("A03:1 A01:1:CCU", None),
        ("A01:1:CCU A11:1 A01:1:W4", "I W4 1"),
        ("A05:1:CCU", None),
        ("A05:1:CCU A01:1:W4", "I W4 1"),
        ("A01:1:CCU A05:2:W4 A38:2", "I CCU 1"),
        ("A04:1:ED:E A06:1:CCU", "I CCU 1"),
        ("A04:1:ED:E A01:2:CCU", "I CCU 2"),
        ("A04:1:ED:E A01:2:CCU A03:2", None),
        ("A04:1:ED:E A01:2:CCU A11:2", "E ED 1"),
        ("A01:1:CCU A04:2:EYE:O A03:2::O", "I CCU 1"),
        ("A01:2:CCU A08:1:OLD A03:1", "I CCU 2"),
        ("A01:2:CCU A03:2 A08:1:OLD", None),
        ("A08:1:CCU", "I CCU 1"),
        ("ORM:1:ED:E", "E ED 1"),
        ("ORM:1:ED:E A02:1:CCU", "I CCU 1"),
        ("ORM::ED:E A01:1:CCU", "I CCU 1"),
        ("ORM:1:ED:E A03:1", None),
        ("ORM::ED:E A01:1:CCU A03:1", None),
        ("A04:1:ED:E ORM:1:ED:E A03:1 A01:2:CCU", "I CCU 2"),
        ("A01:1:CCU ORM:1:W4", "I CCU 1"),
    ],
)
def test_the_visit_that_a_result_carries(desk, events, expected):
    play(desk, events)
    assert visit_of(desk.scan("1")) == ((*expected.split(), f"AC{expected[-1]}") if expected else NONE)


def test_a_visit_goes_back_whole_follows_a_merge_and_stays_with_its_ecg(desk):
    whole = ("I", "CCU^4^B^NORTH&2.999.1&ISO", "V1^^^HOSP&2.999.1&ISO^VN", "AC1^^^HOSP^AN")
    desk.hear("A01", pid("1", account=whole[3]), pv1(whole[2], whole[1]))
    desk.hear("A40", pid("2"), mrg("1"))
    assert visit_of(desk.scan("2")) == whole
    desk.hear("A03", pid("2"), pv1("V1"))
    review.confirm(desk.gateway, 1, actor="Dr Test", expected_version=1)
    assert (list(map(visit_of, desk.sent())), visit_of(desk.scan("2"))) == ([whole], NONE)


def test_a_swap_of_beds_moves_both_patients(desk):
    desk.hear("A17", pid("1"), pv1("V1", "B2"), pid("2", BOB), pv1("V2", "B1"))
    assert [raw(desk.scan(each), "PV1", 3) for each in "12"] == ["B2", "B1"]


def test_todays_visit_is_not_that_of_an_old_ecg(desk):
    desk.restart("ehr", identity={"require_backlog_date": False})
    play(desk, "A01:1:CCU")
    assert visit_of(desk.scan("1", backlog=True)) == NONE
    assert visit_of(desk.scan("1", acquired_at=now() - timedelta(days=30))) == NONE
    assert visit_of(desk.scan("1", visit="9")) == ("U", "", "9", "")


def test_a_clinic_visit_lapses_and_a_stay_does_not(desk, monkeypatch):
    play(desk, "A04:1:EYE:O")
    desk.hear("A01", pid("2", BOB), pv1("V2", "CCU"))
    monkeypatch.setattr("gateway.identity.visit_lookup.now", lambda: now() + timedelta(days=4))
    assert [raw(desk.scan(each), "PV1", 3) for each in "12"] == ["", "CCU"]
