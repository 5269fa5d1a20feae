"""Whose a page is by its print, through the real record and sender."""

from datetime import date

import pytest

from gateway.identity.claims.claim import Claim
from gateway.identity.printed.proposals import proposals
from gateway.identity.printed.suspects import Register
from gateway.record.commands import assignment
from tests.gateway.desk import TABLES, Desk, addressed, mrg, pid, pv1, request
from tests.gateway.identity.printed.wards import ago, filed, scan
from tests.pipeline.cart_text.typed import header_of

BORIS, CLARA = "Sample^Boris||19490722|M", "Mock^Clara||19711120|F"
ANNA, ANNE = "Twin^Anna||19800909|F", "Twin^Anne||19800909|F"
FEED = {"4417252": BORIS, "4417253": CLARA, "4417260": ANNA, "4417261": ANNE}
HIS = ("4417252", "P2")


def ward(make_rig, **identity):
    desk = Desk(make_rig(identity=identity, time_zone="UTC", **TABLES))
    for number, person in FEED.items():
        desk.hear("A04", pid(number, person), pv1(f"7{number}"))
    return desk


@pytest.fixture
def desk(make_rig):
    desk = ward(make_rig)
    desk.hear("ORM", pid("4417252", BORIS), request("P2", accession="A90210"))
    return desk


@pytest.mark.parametrize(
    "text",
    [
        "SAMPLE, BORIS   ID: 4417252",
        "4417252   Boris Sample   Mercy Lane, Leeds",
        "ID: 4417252   22-JUL-1949 (77 yr)   Male",
        "Hosp Nr: 441 7252\nID: 441 7252   DOB: 22/07/49",
        "Order: A90210   Name: SAMPLE B",
        "ID: 44l7252   SAMPLE, BORIS   Age: 40   Male",
        "ID: 4417252   SAMPLE, BORIS   74417252\n\n\nMRN: 441725~8   SAMPIE, BORIS",
        "ID: 4417Z52   SAMPLE, BORIS   DOB: 22-JUL-1949",
        "ID: 167   MRN: 4417252   SAMPLE, BORIS   Referred by: MOCK, CLARA",
    ],
)
def test_an_id_or_order_and_a_second_identifier_file_a_page(desk, text):
    assert filed(desk, text) == HIS


@pytest.mark.parametrize(
    "text",
    [
        "ID: 4417252",
        "ID: 4417252   Male   77 yr",
        "SAMPLE, BORIS   DOB: 22-JUL-1949",
        "ID: 4417251   SAMPLE, BORIS   DOB: 22-JUL-1949",
        "ID: 441725~8   SAMPLE, BORIS   DOB: 22-JUL-1949",
        "ID: 04417252   SAMPLE, BORIS",
        "Record ID: 4417252   SAMPLE, BORIS",
        "ID: 4417252   Referred by: SAMPLE, BORIS",
        "ID: 4417252   MOCK, CLARA",
        "ID: 4417252   DOB: 22-JUL-1949   Hans Stranger",
        "ID: 4417252   DOB: 22-JUL-1949   Naam: Mock, Clara",
        "ID: 4417252   SAMPLE, BORIS   DOB: 23-JUL-1949",
        "ID: 4417252   SAMPLE, BORIS   DOB: 2~3-JUL-1949",
        "ID: 4417252   SAMPLE, BORIS   Female",
        "ID: 4417252   SAMPLE, BORIS   34 yr   31-JAN-2026 10:00",
        "ID: 4417252   SAMPLE, BORIS\n\n\n4417253   Clara Mock",
        "ID: 4417252   SAMPLE, BORIS\n\n\nClara Mock",
        "ID: 4417252   SAMPLE, BORIS   DOB: 22-JUL-1949\n\n\nSTRANGER\n28-May-1942",
        "ID: 4417252   SAMPLE, BORIS   DOB: 22-JUL-1949\n\n\nWard: 4417253\n20.11.71",
        "ID: 4417252   SAMPLE, BORIS   DOB: 22-JUL-1949\n\n\n\ufffd",
        "ID: 4417252   SAMPLE, BORIS\n\n\nPR 0 20NOV1971",
        "ID: 4417252   SAMPLE, BORIS\n\n\nQT/QTc MRN4417253",
        "ID: 4417252   SAMPLE, BORIS\n\n\nHR 6 4417253",
        "ID: 4417253   MOCK, CLARA   Order: A90210",
        "ID: 4417260   TWIN, ANNE   DOB: 09-SEP-1980",
        "ID: 4417260   TWIN, ANN~E   DOB: 09-SEP-1980",
        "ID: 4417260   TWIN, A   DOB: 09-SEP-1980",
        "ID: 4417260   DOB: 09-SEP-1980",
        "ID: 4417260   TWIN, ANNA\n\n\nTWIN, ANNE",
    ],
)
def test_anything_less_is_held(desk, text):
    assert filed(desk, text) == "held"


@pytest.mark.parametrize(
    ("number", "text"),
    [
        ("MRN-550001", "MRN-550001"),
        ("MRN-550001", "ID: MRN-550001"),
        ("MRN-550001", "Pat. ID:     MRN-550001"),
        ("550001", "MRN550001"),
        ("MRN-550001", "MRN550001"),
        ("MRN-550001", "MRN.550001"),
        ("H550001", "Patient IDH550001"),
        ("SN550001", "SN550001"),
        ("55-0001/A", "ID 55-0001/A"),
    ],
)
def test_an_id_may_begin_like_a_label(desk, number, text):
    desk.hear("A04", pid(number, "Late^Lea||19600101|F"))
    assert filed(desk, f"{text}   LATE, LEA") == (number, "")


def test_a_garbled_name_holds_no_page_that_its_file_names_but_a_relatives_does(desk):
    desk.hear("A04", pid("5550001", "Puentenueva Gomez^Antonio||19420817|M"))
    garbled = "ID: 5550001   Pue~htenuleva Gmez, Antohio"
    assert filed(desk, f"{garbled}   DOB: 17-AUG-1942", "5550001") == ("5550001", "")
    assert filed(desk, "ID: 5550001   Pue~htenueva Gomez, Ana", "5550001") == "held"
    assert filed(desk, "ID: 5550001   Puentenueva Gomez, Ana   DOB: 17-AUG-1942", "5550001") == "held"


def test_a_strangers_name_and_birth_date_hold_a_page_together_though_neither_has_a_label(desk):
    desk.hear("A04", pid("5550001", "Alves Mouroes^Joao||19650214|M"))
    assert filed(desk, "ALVES MOUROES\nJOAO\n14-FEB-1965", "4417252") == "held"


def test_the_doctor_behind_a_stickers_day_of_admission_is_no_second_patient(desk):
    assert filed(desk, "SAMPLE, BORIS\nID: 4417252\nAdm: 01/02/2026    Mock, Clara", "4417252") == HIS


def test_axes_that_read_as_a_date_are_nobodys_birth_date(desk):
    assert (
        filed(desk, f"ID: 4417252   SAMPLE, BORIS   DOB: 22-JUL-1949   {ago(minutes=1)}\n\n10/18/71") == HIS
    )


def test_a_twin_is_filed_by_her_own_name(desk):
    assert filed(desk, "ID: 4417260   TWIN, ANNA") == ("4417260", "")


def test_a_patient_known_only_from_scans_vouches_for_no_page(desk):
    assert desk.filed("5550001", family_name="Lone", given_name="Lea") == ("5550001", "")
    assert filed(desk, "ID: 5550001   LONE, LEA") == "held"


def test_a_letter_is_not_filed_as_an_ecg_but_can_show_that_it_is_anothers(desk):
    assert filed(desk, "Patient: SAMPLE, BORIS   MRN: 4417252", is_ecg=False) == "held"
    assert filed(desk, "Patient: SAMPLE, BORIS   MRN: 4417252", "4417253", is_ecg=False) == "held"


@pytest.mark.parametrize("key", [{"file_by_print": False}, {"printed_id": "off"}])
def test_a_site_can_turn_filing_by_print_off(make_rig, key):
    assert filed(ward(make_rig, **key), "SAMPLE, BORIS   ID: 4417252") == "held"


@pytest.mark.parametrize(
    "text",
    [
        "ID: 4417253",
        "ID: 4417251",
        "4417253",
        "MOCK, CLARA",
        "Clara Mock",
        "STRANGER, HANS",
        "Name: Sample, Maria",
        "DOB: 20-NOV-1971",
        "Female",
        "ID: 4417252   SAMPLE, BORIS\n\n\nID: 4417253",
    ],
)
def test_sure_print_of_somebody_else_holds_a_page_whatever_its_file_name(desk, text):
    assert filed(desk, text, "4417252") == "held"
    assert desk.ecg().hold_reason.endswith("printed on the page is not this patient's.")


@pytest.mark.parametrize(
    "text",
    [
        "",
        "ID: 441725~3",
        "ID: 0004417252",
        "ID: 44172",
        "ID: 20261231124107",
        "SAMPIE, B0RIS",
        "SAMPLE, BORYS",
        "Name: Sample, B.",
        "Name: Unknown",
        "DOB: 2~8-JUL-1949",
        "DOB: 07/22/49",
        "DOB: 01-JAN-1900",
        "Age: 50   Male",
        "St Mary's Hospital, Paddington   Dr. Mock, Clara",
    ],
)
def test_a_slip_a_short_form_or_a_carts_own_number_does_not(desk, text):
    assert filed(desk, text, "4417252") == HIS


def test_a_file_named_for_the_other_twin_or_for_a_mistyped_new_id_is_held(desk):
    assert filed(desk, "TWIN, ANNE", "4417260") == "held"
    assert filed(desk, "ID: 9000012   NEW, NED", "9000013") == "held"


def test_a_page_that_came_before_its_admission_is_filed_then_and_one_under_a_retired_id_too(desk):
    assert filed(desk, "5550001   LATE, LEA") == "held"
    desk.hear("A04", pid("5550001", "Late^Lea||19600101|F"))
    assert list(map(addressed, desk.sent())) == [("5550001", "")]
    desk.hear("A40", pid("5550002", "Late^Lea||19600101|F"), mrg("5550001"))
    assert filed(desk, "5550001   LATE, LEA") == ("5550002", "")


def test_an_admission_of_somebody_else_contradicts_a_page_that_was_sent_under_its_file_name(desk):
    assert filed(desk, "ID: 5550001   LATE, LEA", "5550001") == ("5550001", "")
    assert filed(desk, "ID: 5550002   MAIDEN, MIA", "5550002") == ("5550002", "")
    desk.hear("A04", pid("5550001", "Other^Otto||19600101|M"))
    desk.hear("A04", pid("5550002", "Married^Mia||19600101|F"))
    assert desk.alarms() == [("contradicted", "1")]


def test_the_printed_order_settles_which_of_two_is_answered(desk):
    desk.hear("ORM", pid("4417252", BORIS), request("P77001"))
    assert filed(desk, "SAMPLE, BORIS   ID: 4417252   Order: P77001") == ("4417252", "P77001")
    # The cart still holds that number.
    assert filed(desk, "SAMPLE, BORIS   ID: 4417252   Order: P77001") == HIS


def test_printed_age_and_sex_count_for_their_own_patient_alone(desk):
    scan(desk, "ID: 9000001   YOUNG, IDA   6 yr   Female", "9000001")
    assert (desk.ecg().current.age_years, desk.ecg().current.sex) == (6, "female")
    seen = ["printed_id", "printed_name", "printed_sex", "printed_age"]
    assignment.assign(
        desk.gateway, 1, Claim(patient_id="9000002"), actor="clerk", expected_version=None, confirmed=seen
    )
    desk.work()
    assert (desk.ecg().current.age_years, desk.ecg().current.sex) == (None, None)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("ID: 4417251   SAMPLE, BORIS", [("4417252", "name agrees; the ID is one sign away")]),
        (
            "ID: 4417252   MOCK, CLARA",
            [("4417253", "name agrees; the ID is one sign away"), ("4417252", "ID agrees; name differs")],
        ),
        (
            "TWIN, ANNE   DOB: 09/09/80",
            [("4417261", "name, birth date agree"), ("4417260", "birth date, name agree")],
        ),
        ("ID: 4417251   Male", []),
    ],
)
def test_proposals_are_ranked_with_their_reasons(desk, text, expected):
    with desk.gateway.database.reading() as session:
        found = proposals(Register(session, desk.rig.config.identity), header_of(text), date.today())
        assert [(each.patient.identifier, each.reasons) for each in found] == expected


CART = "SAMPLE, BORIS   ID: 4417252\n\n\n\n\n\n"


@pytest.mark.parametrize(
    "text",
    [
        "Acute Medical Unit\nMOCK, CLARA",
        "Abnormal ECG\nMOCK, CLARA",
        "Pt: MOCK, Clara\nCRN: 4417253",
        "Naam: Mock, Clara\nNummer: 4417253",
        "MOCK, CLARA J",
    ],
)
def test_another_patients_sticker_holds_a_page_wherever_it_stands(desk, text):
    assert filed(desk, CART + text) == "held"
    assert filed(desk, CART + text, "4417252") == "held"


@pytest.mark.parametrize("text", ["STRANGER, HANS\n5500123", "STRANGER, HANS\nMRN: A5500123"])
def test_what_looks_like_a_second_person_is_never_passed_in_silence(desk, text):
    assert filed(desk, CART + text) == "held"
    assert "may not be this patient's" in str(scan(desk, CART + text, "4417252"))


def test_a_slip_that_is_another_patients_name_needs_the_birth_date(desk):
    desk.hear("A04", pid("5550001", "Meyer^Hans||19400404|M"))
    assert filed(desk, "ID: 5550001   MEIER, HANS") == ("5550001", "")
    desk.hear("A04", pid("7770002", "Meier^Hans||19450909|M"))
    assert filed(desk, "ID: 5550001   MEIER, HANS") == "held"
    assert filed(desk, "ID: 5550001   MEIER, HANS   DOB: 04-APR-1940") == ("5550001", "")


def test_an_initial_that_fits_the_next_id_too_is_not_enough(desk):
    desk.hear("A04", pid("4417254", "Sample^Bea||19550101|F"))
    assert filed(desk, "ID: 4417252   SAMPLE, B") == "held"


@pytest.mark.parametrize(
    "text",
    [
        "0.67~35Hz AC50 25mm/s 10mm/mV   SE-3 V1.0 SEMIP V1.7",
        "Name: SAMPLE LOPEZ, BORIS DEL MAR",
        "Name: Dr. Sample, Boris",
        "Name: Not entered   ID: 9999999",
        "Middle Name: Peter   Member ID: 7712345",
    ],
)
def test_a_carts_other_print_draws_no_caution(desk, text):
    oru = scan(desk, text, "4417252")
    assert addressed(oru) == HIS
    assert "Check the page" not in str(oru)
