from datetime import date

import pytest

from gateway.identity.claims.claim import PRINTED, Claim
from gateway.identity.dating import Receipt
from gateway.identity.resolve import resolve
from storage.base import now
from tests.gateway.samples import adt_message, ecg_file, order_message
from tests.pipeline.cart_text.typed import header_of


def named(identifier="T1", source="file name", **more):
    return Claim(source, identifier, **more)


def printing(text):
    return Claim(PRINTED, header=header_of(text))


def resolved(rig, *claims, backlog=False):
    """The hold code, the patient's ID, the order's number and the count of cautions."""
    with rig.gateway.database.reading() as session:
        found = resolve(session, rig.config, claims, Receipt(now(), backlog))
        patient = found.patient and found.patient.identifier
        return found.hold_code, patient, found.order and found.order.placer_number, len(found.cautions)


CONFLICT = ("conflict", None, None, 0)
MATCHED = (None, "T1", "P1", 0)


def test_what_matches_and_what_conflicts(rig):
    rig.hear(order_message(accession="A1"))
    rig.hear(order_message("T2", "P2", accession="A2", name="Other^Bob"))
    for claims, expected in (
        ([named()], MATCHED),
        ([named("", accession="A1")], MATCHED),
        ([named("", order_number="FP1")], MATCHED),
        ([named(family_name="ANN TÉST"), named(source="sidecar", issuer="HOSP")], MATCHED),
        ([named(accession="A9")], (None, "T1", None, 0)),
        ([named(issuer="ELSEWHERE")], (None, None, None, 0)),
        ([named("", family_name="Test", given_name="Ann")], ("no_identity", None, None, 0)),
        ([printing("ID: T1")], ("no_identity", None, None, 0)),
        ([named(), named("T2", "sidecar")], CONFLICT),
        ([named(accession="A2")], CONFLICT),
        ([named("T9", accession="A1")], CONFLICT),
        ([named("", accession="A1", order_number="P2")], CONFLICT),
        ([named(issuer="ELSEWHERE", accession="A1")], CONFLICT),
        ([named(birth_date=date(1961, 1, 1))], CONFLICT),
        ([named(sex="male")], CONFLICT),
        ([named(family_name="Other", given_name="Bob")], CONFLICT),
        ([named(), Claim("sidecar", problem="Damaged.")], CONFLICT),
    ):
        assert resolved(rig, *claims) == expected, claims


def test_an_order_is_matched_by_patient_only_if_it_is_the_one_open_ecg_order(rig):
    rig.hear(order_message())
    rig.hear(order_message(placer="LAB1").rstrip("\r") + "||||||LAB\r")
    assert resolved(rig, named()) == MATCHED
    assert resolved(rig, named(), backlog=True) == ("no_date", "T1", None, 0)
    assert resolved(rig, named(acquired_at=now().replace(year=2020, day=1))) == (None, "T1", None, 1)
    rig.hear(order_message(placer="P2"))
    assert resolved(rig, named()) == (None, "T1", None, 1)
    rig.hear(order_message(placer="P2", control="CA"))
    assert resolved(rig, named()) == MATCHED
    assert resolved(rig, named(order_number="P2")) == (None, "T1", None, 1)


def test_an_id_that_two_issuers_use_needs_its_issuer(rig):
    rig.hear(adt_message("A04"))
    rig.hear(adt_message("A04").replace("^^^HOSP", "^^^CLINIC"))
    assert resolved(rig, named()) == CONFLICT
    assert resolved(rig, named(issuer="CLINIC")) == (None, "T1", None, 0)


@pytest.mark.parametrize(
    ("printed", "rule", "outcome"),
    [
        ("AB100234", "check", (None, 0)),
        ("A81OO234", "strict", (None, 0)),
        ("AB1002~84", "check", (None, 0)),
        ("AB100284", "check", ("conflict", 0)),
        ("5571", "check", (None, 1)),
        ("5571", "strict", ("conflict", 0)),
        ("AB779934", "check", ("conflict", 0)),
        ("T2222", "check", ("conflict", 0)),
    ],
)
def test_the_printed_id_holds_a_result_only_if_it_is_clearly_anothers(make_rig, printed, rule, outcome):
    rig = make_rig(identity={"printed_id": rule})
    rig.hear(adt_message("A04", "T2222"))
    assert resolved(rig, named("AB100234"), printing(f"ID: {printed}"))[::3] == outcome


def test_an_update_or_a_merge_settles_a_conflict(make_rig, either_database):
    rig = make_rig(database=either_database)
    rig.hear(adt_message("A04"))
    assert rig.read(ecg_file("T1", PatientBirthDate="19610101")).state == "held"
    rig.hear(adt_message("A08", born="19610101", name="Test^Anna"))
    assert (rig.ecg().state, rig.ecg().current.addressee.patient.given_name) == ("released", "Anna")
    assert rig.read(ecg_file("T2"), Claim(patient_id="T1")).state == "held"
    rig.hear(adt_message("A40", "T2", retired="T1"))
    later = rig.read(ecg_file("T1"))
    assert [ecg.patient.identifier for ecg in (rig.ecg(1), rig.ecg(2), later)] == ["T2"] * 3
    rig.hear(adt_message("A40", "T2", retired="T1"))
    rig.hear(adt_message("A40", "T1", retired="T2"))
    assert rig.read(ecg_file("T2")).patient.identifier == "T1"


def test_a_site_that_requires_orders_holds_until_one_comes(make_rig):
    rig = make_rig(identity={"require_order": True})
    assert rig.read(ecg_file("T1")).hold_code == "no_order"
    rig.hear(order_message())
    assert (rig.ecg().state, rig.ecg().report_number) == ("released", "FP1")


def test_two_ecgs_of_one_order_never_share_a_filler_number(rig):
    rig.hear(order_message(accession="A1"))
    first, second = (rig.read(ecg_file("T1", AccessionNumber="A1")) for _ in range(2))
    assert first.placer_number == second.placer_number == "P1"
    assert first.report_number == "FP1" != second.report_number


def test_an_order_that_comes_after_its_result_is_not_left_open(rig):
    rig.read(ecg_file("T1", AccessionNumber="A1"))
    rig.hear(order_message(accession="A1"))
    assert rig.sql("SELECT state FROM orders") == [("completed",)]
    assert rig.read(ecg_file("T1")).order is None
