"""The printed time is the ECG's time."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from gateway.identity.claims.claim import Claim, claim_from_fields
from gateway.identity.printed.recording_time import Circumstances, printed_time
from gateway.record.commands import assignment, review
from gateway.record.filing.date_questions import date_alarms
from gateway.record.receive import Arrival, receive
from storage.base import now
from tests.gateway.desk import TABLES, Desk, addressed, pid, pv1, raw, request
from tests.gateway.identity.printed.wards import ago, scan
from tests.pipeline.cart_text.typed import header_of

ANN = "ID: 4417252   AMES, ANN   "
ARRIVAL = datetime(2025, 6, 5, 12, tzinfo=UTC)
BY_HAND = {"actor": "clerk", "expected_version": None}


@pytest.fixture
def desk(make_rig):
    desk = Desk(make_rig(time_zone="UTC", **TABLES))
    desk.hear("ORM", pid("4417252"), pv1("V1"), request("P1", accession="A90210"))
    return desk


def asked(desk):
    with desk.gateway.database.reading() as session:
        return [subject for _, subject, _ in date_alarms(session)]


def at(*parts):
    return datetime(*parts, tzinfo=UTC)


@pytest.mark.parametrize(
    ("text", "circumstances", "expected"),
    [
        ("05/06/2025 10:00", {}, at(2025, 6, 5, 10)),
        ("6/5/2025 10:00 AM", {"date_order": "dmy"}, at(2025, 6, 5, 10)),
        ("25/06/05 10:00", {}, at(2025, 6, 5, 10)),
        ("05/06/2025 10:00", {"is_live": False}, None),
        ("03/04/2019 10:00", {}, None),
        ("03/04/2019 10:00", {"date_order": "mdy"}, at(2019, 3, 4, 10)),
        ("03/04/2019 10:00", {"stays": [(at(2019, 4, 1), at(2019, 4, 9))]}, at(2019, 4, 3, 10)),
        ("03/11/2025 10:00", {"is_live": False}, at(2025, 3, 11, 10)),
        ("13/04/2019 10:00", {"date_order": "mdy"}, at(2019, 4, 13, 10)),
        ("13/04/201~9 10:00", {}, None),
        ("13-APR-2031 10:00", {}, None),
        ("13-APR-2019 10:00   13-APR-2019 16:30", {}, at(2019, 4, 13, 10)),
        ("13-APR-2019 10:00   05-JUN-2025 10:00", {}, None),
        ("Date: 13-APR-2019", {}, at(2019, 4, 13, 12)),
        ("Date: 05-JUN-2025", {}, None),
        ("06/05/2025 11:05   FAX 555 010 2233   P.001/002\n\n\n13-APR-2019 10:00", {}, at(2019, 4, 13, 10)),
        ("05.06.2025 11:05   +49 761 123456   S. 1/1", {}, None),
        ("ID: 4417252001   05-JUN-2025 10:00   Page 1 of 1", {}, at(2025, 6, 5, 10)),
        ("05-JUN-2025 10:00\n\n\nVisit Date: 02/06/2025 08:12", {}, at(2025, 6, 5, 10)),
        ("05-JUN-2025 10:00:31\n\n\nDate: 05/06/2025 11:40", {}, at(2025, 6, 5, 10, 0, 31)),
        ("13-APR-2019 10:00:00\n\n\nDate: 05/06/2025 11:40", {}, None),
        ("Onset time: 07:30\nDate: 05-JUN-2025\nTime: 10:00", {}, at(2025, 6, 5, 10)),
        ("13.04.2019 10.22.31", {}, at(2019, 4, 13, 10, 22, 31)),
        ("13-APR-2019 2:22    PM", {}, at(2019, 4, 13, 14, 22)),
        ("2019/04/13   PM   2:22", {}, at(2019, 4, 13, 14, 22)),
        ("13-04-2019 02:22:00 PN", {}, at(2019, 4, 13, 14, 22)),
        ("25/06/01 10:00", {}, None),
    ],
)
def test_day_and_month_are_settled_or_unknown(text, circumstances, expected):
    around = Circumstances(ARRIVAL, UTC, **{"is_live": True} | circumstances)
    assert printed_time(header_of(text), around).at == expected


def test_a_plain_scan_goes_out_once_at_its_printed_time_on_its_order(desk):
    oru = scan(desk, ANN + ago(hours=2))
    assert (addressed(oru), raw(oru, "OBR", 7)[:12]) == (("4417252", "P1"), ago("%Y%m%d%H%M", hours=2))
    assert "that of the scan" not in str(oru)


@pytest.mark.parametrize("named", [{}, {"named": "4417252"}, {"accession": "A90210", "visit": "V1"}])
@pytest.mark.parametrize(
    ("printed", "sent"), [("13-APR-2019 10:00", "201904131000"), ("03/04/2019 10:00", None)]
)
def test_old_paper_takes_no_order_or_visit_of_today(desk, named, printed, sent):
    oru = scan(desk, ANN + printed, **named)
    assert (addressed(oru), raw(oru, "PV1", 19)) == (("4417252", ""), "")
    assert raw(oru, "OBR", 7).startswith(sent) if sent else "dated 03/04/2019" in str(oru)
    today = scan(desk, ANN + ago(minutes=5), shows="lbbb 800")
    assert addressed(today) == ("4417252", "P1")
    assert desk.ecg(2).prior_id == (1 if sent else None)


def test_an_order_that_the_page_itself_prints_is_kept_under_a_wrong_clock(desk):
    assert addressed(scan(desk, ANN + "Order: A90210   01-JAN-2001 00:04")) == ("4417252", "P1")


def test_a_critical_ecg_with_an_old_date_is_told_and_its_date_asked_until_a_person_answers(desk):
    scan(desk, ANN + "13-APR-2019 09:00")
    assert scan(desk, ANN + "13-APR-2019 10:00", shows="stemi")
    assert desk.sql("SELECT ecg_id FROM critical_results") == [(2,)]
    assert asked(desk) == ["2"]
    review.redate(desk.gateway, 2, at(2019, 4, 13, 10), **BY_HAND)
    assert asked(desk) == []


def test_an_archive_page_waits_for_its_date_also_once_it_has_its_patient(desk):
    assert scan(desk, ANN + "13-APR-2019 10:00", backlog=True)
    assert scan(desk, ANN, backlog=True) is None
    assert scan(desk, "", backlog=True) is None
    assignment.assign(desk.gateway, 3, Claim(patient_id="4417252"), confirmed=["printed_id"], **BY_HAND)
    desk.hear("A08", pid("4417252"))
    assert (desk.sent(), desk.ecg(2).hold_code, desk.ecg(3).hold_code) == ([], "no_date", "no_date")
    for number in (2, 3):
        review.redate(desk.gateway, number, at(2018, 1, number), **BY_HAND)
    assert {(*addressed(oru), raw(oru, "OBR", 7)[:8]) for oru in desk.sent()} >= {
        ("4417252", "", "20180102"),
        ("4417252", "", "20180103"),
    }


def test_a_page_that_a_clerk_assigns_goes_out_at_its_printed_time(desk):
    assert scan(desk, "ID: 4417259   13-APR-2019 10:00") is None
    assignment.assign(desk.gateway, 1, Claim(patient_id="4417252"), confirmed=["printed_id"], **BY_HAND)
    assert [raw(oru, "OBR", 7)[:12] for oru in desk.sent()] == ["201904131000"]


def test_the_print_goes_before_a_sidecar_and_says_so(desk):
    oru = scan(desk, ANN + "13-APR-2019 10:00", acquired_at=now())
    assert raw(oru, "OBR", 7).startswith("2019") and "gives another" in str(oru)


@pytest.mark.parametrize("source", ["print", "sidecar"])
def test_in_the_hour_that_autumn_repeats_the_order_of_arrival_settles_it(make_rig, source):
    desk = Desk(make_rig(time_zone="Europe/Paris", **TABLES))
    desk.hear("A04", pid("4417252"))
    for clock, shows in (("02:50", "sinus"), ("02:10", "lbbb 800")):
        if source == "print":
            scan(desk, f"{ANN}26-OCT-2025 {clock}", shows=shows)
        else:
            fields = {"patient_id": "4417252", "acquired_at": f"2025-10-26 {clock}"}
            claim = claim_from_fields(source, fields, zone=ZoneInfo("Europe/Paris"))
            receive(desk.gateway, f"{clock}:{shows}".encode(), Arrival("folder", "scans", claims=[claim]))
            desk.sent()
    first, second = desk.ecg(1), desk.ecg(2)
    assert (second.acquired_at - first.acquired_at, second.prior_id) == (timedelta(minutes=20), 1)


@pytest.mark.parametrize(
    ("text", "is_old"),
    [
        ("26.11.2019", True),
        ("26-NOV-2019 10:00   05-JUN-2025 10:00", True),
        ("22.07.1949", False),
        ("02.06.2025", False),
    ],
)
def test_an_old_date_that_is_not_settled_keeps_a_page_from_passing_for_todays(text, is_old):
    around = Circumstances(ARRIVAL, UTC, is_live=True, birth_date=at(1949, 7, 22).date())
    assert printed_time(header_of(text), around).is_old == is_old
