from datetime import UTC, datetime

import pytest

from gateway.exports.dicom.common import item
from gateway.hl7.er7 import Hl7Error
from gateway.identity.claims.claim import Claim
from gateway.identity.order_lookup import is_ecg_order
from gateway.intake.dicom import modality_worklist
from gateway.record.commands import assignment, deliveries
from gateway.runtime.node import Runtime
from storage.worklist import find_ecgs
from tests.gateway.desk import BOB, ECG, TROPONIN, addressed, is_retraction, message, pid, pv1, raw, request
from tests.gateway.peers import text_of

BY_HAND = {"actor": "clerk", "expected_version": None}


@pytest.mark.parametrize(
    ("service", "section", "is_ecg"),
    [
        ("93005", "", True),
        ("C1^Local^L^11524-6^^LN", "", True),
        ("EKG12^Ruhe-EKG", "", True),
        ("C1^Electrocardiogram, routine", "", True),
        ("C1^12 lead", "", True),
        ("C1", "EC", True),
        ("C1^Cardiology consult", "", False),
        ("ECGF^Growth factor", "", False),
        ("C2^Holter ECG 24 h", "EC", False),
        ("C3^Exercise ECG", "", False),
        ("C4^CT heart, ECG-gated", "", False),
        ("C5^ECG electrodes", "", False),
        ("", "", False),
    ],
)
def test_what_counts_as_an_ecg_order(service, section, is_ecg):
    assert is_ecg_order((), service.split("^"), section) == is_ecg


def test_by_patient_alone_only_an_ecg_order_is_answered(desk):
    desk.hear("ORM", pid("1"), request("L1", service=TROPONIN), request("L2", service="G^Gas", section="BG"))
    desk.hear("ORM", pid("1"), "ORC|NW|R1", "RXO|ASA^Aspirin", request("C1", service="K12", accession="A1"))
    assert desk.filed("1") == ("1", "")
    desk.hear("ORM", pid("2", BOB), request("L3", service=TROPONIN))
    assert raw(desk.scan("2"), "PID", 5) == "Best^Bob"
    assert desk.filed(order_number="L1") == "held"
    desk.hear("ORM", pid("1"), request("P1"))
    assert (desk.filed("1"), desk.filed(accession="A1")) == (("1", "P1"), ("1", "C1"))


@pytest.mark.parametrize("codes", [[], ["93000"]])
@pytest.mark.parametrize("services", [(ECG, "71046^Chest"), ("71046^Chest", ECG)])
def test_the_ecg_is_found_among_the_requests_of_one_order(make_desk, codes, services):
    desk = make_desk(hl7={"listener": {"order_codes": codes}})
    desk.hear("ORM", pid("1"), "ORC|NW|P1", *(f"OBR|{n}|P1||{each}" for n, each in enumerate(services, 1)))
    desk.hear("ORM", pid("1"), request("P1", "CA", service="71046^Chest"))
    oru = desk.scan("1")
    assert (addressed(oru), raw(oru, "OBR", 4)) == (("1", "P1"), ECG)


@pytest.mark.parametrize("codes", [[], ["93000"]])
@pytest.mark.parametrize(
    "foreign",
    [
        (pid("2", BOB, "AC2"), pv1("V2"), request("9^WARD", "SC", service=TROPONIN, section="CH")),
        (pid("2", BOB, "AC2"), pv1("V2"), request("9^ED", "XO")),
        (pid("2", BOB), "ORC|CA|9"),
        (pid("1"), request("9^WARD", "CA")),
        ("ORC|CA|9^WARD",),
    ],
)
def test_a_message_about_another_patient_or_namespace_changes_no_order(make_desk, codes, foreign):
    desk = make_desk(hl7={"listener": {"order_codes": codes}})
    desk.hear("ORM", pid("1", account="AC1"), pv1("V1"), request("9^ED"))
    desk.hear("ORM", *foreign)
    oru = desk.scan("1")
    assert [raw(oru, *place) for place in (("OBR", 2), ("PID", 18), ("PV1", 19))] == ["9^ED", "AC1", "V1"]


def test_one_number_in_two_namespaces_needs_its_patient(desk):
    desk.hear("ORM", pid("1"), request("9^ED"))
    desk.hear("ORM", pid("2", BOB), request("9^WARD"))
    with pytest.raises(Hl7Error, match="several patients"):
        desk.hear("ORM", "ORC|CA|9")
    assert desk.filed(order_number="9") == "held"
    assert raw(desk.scan("2", order_number="9"), "OBR", 2) == "9^WARD"


@pytest.mark.parametrize(
    ("controls", "is_open"),
    [
        ("NW CA NW", False),
        ("CA NW", False),
        ("NW HD", False),
        ("NW HD NW XO", False),
        ("NW HD RL", True),
        ("NW RP", False),
        ("NW DC", False),
        ("NW CA RL", False),
        ("NW SC:CM NW", False),
        ("NW SC:HD", False),
        ("NW SC:HD SC:IP", True),
        ("RO", True),
    ],
)
def test_which_orders_are_open(desk, controls, is_open):
    for each in controls.split():
        control, _, status = each.partition(":")
        desk.hear("ORM", pid("1"), request("P1", control, status=status))
    assert desk.filed("1") == ("1", "P1" if is_open else "")


def test_an_answered_order_is_not_opened_by_hearing_it_again(desk):
    desk.hear_text(order := message("ORM", pid("1"), request("P1")))
    assert desk.filed("1") == ("1", "P1")
    desk.hear_text(order)
    desk.hear("ORM", pid("1"), request("P1"))
    assert desk.filed("1") == ("1", "")


@pytest.mark.parametrize("control", ["CA", "HD"])
def test_an_order_that_is_not_in_force_names_nobody_and_gets_no_result(desk, control):
    for each in ("NW", control):
        desk.hear("ORM", pid("1"), request("P1", each, accession="A1"))
    assert desk.filed(accession="A1") == "held"
    oru = desk.scan("1", accession="A1", order_number="P1")
    assert (addressed(oru), raw(oru, "OBR", 18)) == (("1", ""), "") and "The order that" in text_of(oru)


def test_an_unsent_result_leaves_an_order_that_is_cancelled(desk):
    desk.hear("ORM", pid("1"), request("P1"))
    desk.take_in("1")
    desk.hear("ORM", pid("1"), request("P1", "CA"))
    assert list(map(addressed, desk.sent())) == [("1", "")]


def test_a_blank_page_leaves_the_order_and_its_number_to_the_ecg(desk):
    desk.hear("ORM", pid("1"), request("P1", filler="F1"))
    blank, ecg = desk.scan("1", blank=True), desk.scan("1")
    assert addressed(blank) == addressed(ecg) == ("1", "P1")
    assert raw(blank, "OBR", 3) != raw(ecg, "OBR", 3) == "F1"


def test_a_late_retraction_cannot_withdraw_the_next_ecg_of_the_order(desk):
    desk.hear("ORM", pid("1"), request("P1", filler="F1"))
    desk.scan("1")
    assignment.withdraw(desk.gateway, 1, **BY_HAND)
    desk.sent("AE")
    second = desk.scan("1")
    deliveries.retry(desk.gateway, actor="operator")
    (late,) = desk.sent()
    assert addressed(second) == ("1", "P1") and is_retraction(late)
    assert raw(second, "OBR", 3) != raw(late, "OBR", 3) == "F1"


def test_an_archive_page_answers_no_order_of_today_and_is_never_urgent(desk):
    desk.hear("ORM", pid("1"), request("P1", accession="A1"))
    old = {"backlog": True, "acquired_at": datetime(2009, 5, 5, tzinfo=UTC)}
    assert desk.filed("1", accession="A1", **old) == "held"
    assert desk.filed(accession="A1", backlog=True, acquired_at=datetime.now(UTC)) == "held"
    desk.take_in("1", accession="A2", **old)
    desk.hear("ORM", pid("1"), request("P2", accession="A2"))
    desk.take_in("2", blank=True)
    live, archived = desk.sent()
    assert (addressed(live), addressed(archived), raw(archived, "OBR", 27)) == (
        ("2", ""),
        ("1", ""),
        "^^^^^R",
    )
    assert text_of(archived).startswith("Old ECG")
    assert desk.sql("SELECT DISTINCT state FROM orders") == [("open",)]
    with desk.gateway.database.reading() as session:
        assert [ecg.id for ecg in find_ecgs(session, "open")] == [4, 3, 2, 1]


def test_an_entry_that_has_left_the_worklist_is_not_open_until_it_returns(make_rig, monkeypatch):
    rig = make_rig(dicom={"worklist": {"host": "127.0.0.1", "port": 1, "ae_title": "WL"}})
    entry, states = item(PatientID="1", AccessionNumber="A1"), []
    for listed, asked in (
        ([entry], {"patient_id": "1"}),
        ([], {"patient_id": "1"}),
        ([entry], {"accession": "A1"}),
        ([], {"accession": "A1"}),
    ):
        monkeypatch.setattr(modality_worklist, "_find", lambda *_, listed=listed: listed)
        modality_worklist.ask_worklist(Runtime(rig.gateway), [Claim(**asked)])
        states += rig.sql("SELECT state FROM orders")
    assert states == [("open",), ("suspended",)] * 2
