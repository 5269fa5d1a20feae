from contextlib import nullcontext
from datetime import timedelta

import pytest

from gateway.hl7.er7 import Hl7Error
from gateway.identity.claims.claim import Claim
from gateway.identity.dating import Receipt
from gateway.record.commands import assignment
from gateway.record.errors import RefusedError
from gateway.service.check.whose import whose
from storage.base import now
from tests.gateway.desk import ANN, BOB, CAT, addressed, details, mrg, pid, raw, request
from tests.gateway.peers import text_of

OURS, THEIRS = "7^^^&2.999.1&ISO^MR", "7^^^&2.999.2&ISO^MR"
BY_HAND = {"actor": "clerk", "expected_version": None}


@pytest.mark.parametrize(
    "identifier",
    [OURS, "7^^^HOSP&2.999.1&ISO^PI", "7^4^M10^HOSP^MR^NORTH", "7^^^HOSP", "7^", "7^^^A\\T\\B^MR"],
)
def test_an_identifier_goes_back_as_it_came(desk, identifier):
    desk.hear("ORM", pid(identifier), request("P1^EHR^2.999.9^ISO", accession="A1"))
    oru = desk.scan(accession="A1")
    assert (raw(oru, "PID", 3), raw(oru, "OBR", 2)) == (identifier.rstrip("^"), "P1^EHR^2.999.9^ISO")


def test_a_short_form_does_not_erase_the_full_one(desk):
    for identifier in ("7^^^HOSP&2.999.1&ISO^MR", "7^^^HOSP", OURS, "7^"):
        desk.hear("A08", pid(identifier))
    assert raw(desk.scan("7"), "PID", 3) == "7^^^HOSP&2.999.1&ISO^MR"


def test_two_authorities_keep_two_patients(desk):
    desk.hear("ORM", pid(OURS), request("P1", accession="A1"))
    desk.hear("A04", pid(THEIRS, BOB))
    assert desk.filed("7") == "held"
    assert raw(desk.scan("7", accession="A1"), "PID", 5) == "Ames^Ann"
    for stated in ({"issuer_oid": "2.999.2"}, {"issuer": "2.999.2"}):
        assert raw(desk.scan("7", **stated), "PID", 3) == THEIRS
    assignment.assign(desk.gateway, 1, Claim(patient_id="7", **details(BOB)), **BY_HAND)
    assert [raw(oru, "PID", 3) for oru in desk.sent()] == [THEIRS]


@pytest.mark.parametrize(
    ("issuer", "known", "outcome"),
    [
        ("HOSP", "7^^^HOSP&2.999.1&ISO^MR", ("7", "")),
        ("HOSP&2.999.1&ISO", "7", ("7", "")),
        ("2.999.1", OURS, ("7", "")),
        ("HOSP", "7", "held"),
    ],
)
def test_another_hospitals_merge_is_not_ours(make_desk, issuer, known, outcome):
    desk = make_desk(identity={"issuer": issuer})
    desk.hear("A04", pid(known))
    desk.hear("A40", pid("8^^^&2.999.2&ISO^MR", BOB), mrg(THEIRS))
    assert desk.filed("7") == outcome
    assert bool(desk.alarms()) == (outcome == "held")


def test_a_number_of_another_type_is_not_a_record_number(desk):
    desk.hear("ORM", pid("5^^^^MR~7^^^HOSP^PI"), request("P1"))
    assert desk.filed("7") == desk.filed("7", **details(BOB)) == "held"
    assert desk.filed("7", **details(ANN)) == ("5", "P1")
    desk.hear("A40", pid("9^^^HOSP^PI~8^^^HOSP^MR", CAT), mrg("7^^^HOSP^PI"))
    assert desk.filed("7") == "held"
    desk.hear("A04", pid("7"))
    assert [raw(oru, "PID", 3) for oru in desk.sent()] == ["7^^^HOSP^MR"] * 2


def test_two_charts_with_one_number_of_two_types_need_the_type(desk):
    desk.hear("A04", pid("7^^^HOSP^PI"))
    desk.hear("A04", pid("7", BOB))
    assert desk.filed("7") == "held"
    assert raw(desk.scan("7", id_type="PI"), "PID", 5) == "Ames^Ann"


def test_an_issuer_does_not_get_an_ecg_past_the_known_patient(desk):
    desk.hear("A04", pid("7^"))
    assert desk.filed("7", issuer="HOSP", **details(BOB)) == desk.filed("7", issuer="HOSP") == "held"
    assert raw(desk.scan("7", issuer="HOSP", **details(ANN)), "PID", 3) == "7"
    assignment.assign(desk.gateway, 1, Claim(patient_id="7", issuer="CLINIC", **details(BOB)), **BY_HAND)
    assert [raw(oru, "PID", 3) for oru in desk.sent()] == ["7^^^CLINIC^MR"]


def test_a_person_is_asked_for_more_where_the_id_only_might_be_known(make_desk):
    desk = make_desk(identity={"issuer": "HOSP"})
    desk.hear("A04", pid(OURS))
    assert desk.filed("7") == "held"
    with pytest.raises(RefusedError, match="birth date"):
        assignment.assign(desk.gateway, 1, Claim(patient_id="7"), **BY_HAND)


def test_scans_alone_do_not_make_two_people_of_one_id(desk):
    desk.scan("7", issuer="HOSP", **details(ANN))
    assert desk.filed("7", **details(BOB)) == "held"


def test_a_site_can_hold_ids_that_its_feed_has_not_named(make_desk):
    desk = make_desk(identity={"require_known_patient": True})
    assert desk.filed("7") == "held" and desk.ecg().hold_code == "unknown_patient"
    assert whose(desk.gateway, [Claim("file name", "7")], Receipt(now())).startswith("held: The hospital")
    desk.hear("A04", pid("7"))
    assert list(map(addressed, desk.sent())) == [("7", "")]
    assert (
        whose(desk.gateway, [Claim("file name", "7")], Receipt(now()))
        == "patient 7 (Ames, Ann), without an order."
    )


def test_null_clears_a_detail_and_an_empty_field_leaves_it(desk):
    desk.hear("A04", pid("7"))
    desk.hear("A08", pid("7", "|||"))
    assert str(desk.scan("7").segment("PID")).endswith(ANN)
    desk.hear("A08", pid("7", 'Ames^Ann||""|""'))
    assert str(desk.scan("7").segment("PID")).endswith("|Ames^Ann")


@pytest.mark.parametrize(
    ("hl7", "taken"),
    [({}, "P"), ({"listener": {"processing_ids": ["P", "D"]}}, "PD")],
)
def test_only_the_gateways_own_processing_ids_are_heard(make_desk, hl7, taken):
    desk = make_desk(hl7=hl7)
    for letter in "PTD":
        with nullcontext() if letter in taken else pytest.raises(Hl7Error, match="MSH-11"):
            desk.hear("A40", pid("8"), mrg(letter), processing=letter)
        assert desk.filed(letter)[0] == ("8" if letter in taken else letter)
    assert desk.alarms() == []


def test_a_test_gateway_hears_the_test_feed_alone(make_desk):
    desk = make_desk(to_ehr={"processing_id": "T"})
    desk.hear("A04", pid("7"), processing="T")
    with pytest.raises(Hl7Error, match="must be T"):
        desk.hear("A04", pid("7"))


def test_a_live_ecg_with_an_unlikely_date_says_so(desk):
    for days, words in ((-9000, "9000 days before"), (365, "in the future")):
        assert words in text_of(desk.scan("7", acquired_at=now() + timedelta(days=days)))
    assert "clock" not in text_of(desk.scan("8", acquired_at=now() - timedelta(days=2)))
    assert "clock" not in text_of(desk.scan("9", acquired_at=now() - timedelta(days=9000), backlog=True))


def test_a_study_belongs_to_the_first_patient_who_was_sent_under_it(desk):
    for patient in "7", "8", "7":
        desk.scan(patient, study_uid="2.999.5")
    assignment.withdraw(desk.gateway, 1, **BY_HAND)
    assignment.withdraw(desk.gateway, 3, **BY_HAND)
    desk.sent()
    desk.hear("ORM", pid("9", BOB), request("P1"), "ZDS|2.999.5")
    desk.scan("9")
    studies = [desk.ecg(number).results[0].addressee.study_uid for number in (1, 2, 3, 4)]
    assert [study == "2.999.5" for study in studies] == [True, False, True, False]
