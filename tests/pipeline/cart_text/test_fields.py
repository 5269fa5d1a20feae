"""From lines of text to fields. The pictures are in test_pages.py."""

from datetime import date, time

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pipeline.cart_text.to_recording import printed_age_years, printed_sex
from pipeline.cart_text.wording import wording_with
from tests.pipeline.cart_text.typed import header_of

BORN, DAY = date(1975, 12, 24), date(2025, 6, 25)


def texts(values, *labels):
    return [each.text for each in values if each.label in (labels or ("own", "none"))]


@pytest.mark.parametrize(
    ("text", "name"),
    [
        (
            "WARD, JOHN     ID:4417252     25-JUN-2025 14:22:31\n24-DEC-1975 (49 yr)\nMale\nRoom:4711",
            "WARD, JOHN",
        ),
        ("4417252     Born, Ann     6/25/2025 2:22:31 PM\nBorn 12/24/1975", "Born, Ann"),
        (
            "Pat.-Nr. 4417252\nName: Weiß   Vorname: Jörg\ngeb. am 24.12.1975\n25.06.2025 14:22:31",
            "Weiß, Jörg",
        ),
        (
            "IPP : 4417252\nNom : d'Arc   Prénom : Aimée\nNé(e) le 24 déc. 1975\nLe 25 juin 2025 à 14:22:31",
            "d'Arc, Aimée",
        ),
        (
            "NHC: 4417252\n"
            "Apellidos: Peña Ruiz   Nombre: José\n"
            "F. Nac.: 24 de diciembre de 1975\n"
            "Fecha: 25/06/2025   Hora: 14:22:31",
            "Peña Ruiz, José",
        ),
        (
            "Prontuário: 4417252\n"
            "Nome: João dos Reis\n"
            "Data de nascimento: 24-dez-1975\n"
            "Data: 25-jun-25 14:22:31",
            "João dos Reis",
        ),
        (
            "Cognome:     Nome:      ID paziente:   Nato il:\n"
            "De Luca      Donna      4417252        24/12/1975\n"
            "\n"
            "25 giu 2025 ore 14.22.31",
            "De Luca, Donna",
        ),
        ("lD: 4417252   Name: BRADY, T0M   D0B: 1975/12/24\n2025/06/25 PM 2:22:31", "BRADY, T0M"),
        (
            "ID : 4417252 Name : Ann Ames DOB : Dec 24, 1975\n"
            "\n"
            "\n"
            "0.67~25Hz AC50 25mm/s 25-06-202502:22:31 PM",
            "Ann Ames",
        ),
    ],
)
def test_identity_and_time_in_six_languages_and_many_habits(text, name):
    header = header_of(text)
    assert texts(header.ids) == ["4417252"]
    assert name in texts(header.names)
    assert [each.can_be(BORN) for each in header.birth_dates] == [True]
    assert [(each.can_be(DAY), each.clock) for each in header.times] == [(True, time(14, 22, 31))]


@pytest.mark.parametrize(
    "decoy",
    [
        "When compared with ECG of 12-JAN-2020 10:22,",
        "When compared with ECG of\n12-JAN-2020 10:22,",
        "Verglichen mit EKG vom 12.01.2020 10:22",
        "Previous ECG:      12-JAN-2020 10:22",
        "Confirmed by BEST, BOB (1234) on 26-JUN-2025 10:22",
        "Printed: 26-JUN-2025 10:22",
        "Confirtned by BEST, BOB on 26-JUN-2025 10:22",
        "Impresaão      26/06/2025 10:22",
        "Refcrred by: BEST, BOB",
        "Admission date: 24-JUN-2025 10:22",
        "FAX 5550123 26/06/2025 10:22",
        "Referred by: BEST, BOB     Technician: COLE, CAT",
        "Physician name: BEST, BOB",
        "Dr. Best",
        "Record ID: 062525142231   Incident: 4417253   Device: 4417254",
        "Visit #: 4417253",
    ],
)
def test_other_peoples_names_and_other_numbers_and_times_are_left_out(decoy):
    header = header_of(f"ID: 4417252   25-JUN-2025 14:22\n\n{decoy}")
    assert (texts(header.ids), texts(header.names), header.birth_dates) == (["4417252"], [], ())
    assert [each.earliest for each in header.times] == [DAY]


def test_a_sticker_that_begins_where_a_statement_ends_is_no_part_of_it():
    header = header_of("Septal infarct, age undetermined Pat.ID: 4417252")
    assert (texts(header.ids), texts(header.statements)) == (
        ["4417252"],
        ["Septal infarct, age undetermined"],
    )


@pytest.mark.parametrize(
    "text",
    [
        "ID: 4417252Female   25.06.202514.2231",
        "ID: 441725225-JUN-2025 14:22:31",
        "ID: 4417252   2506.20251422:31",
        "ID: 4417252   2025/06/25PM2:22:31",
        "ID: 4417252   6/25/2025 2:22 31 PM",
        "ID: 4417252   25.06202514:22:31",
        "ID: 4417252   25 juin 2025 14 22:31",
        "ID: 4417252   6/25/2025 2 22:31 PM",
        "ID: 4417252   25-GIU.2025 14 22 31",
        "ID: 4417252   6/25/2025.2:22:31 PM",
        "ID: 4417252   25:06/2025 14:22:31",
        "ID: 4417252\nAufnahme     Zimmer     Bett    Uhrzeit\n25.6.2025    271        4       14:22:31",
        "ID: 4417252   Date: 20250625 142231",
        "ID: 4417252   Date: 20250625142231",
        "Datum: 25.06.2025\nZet: 14:22:31\nID: 4417252",
        "Bed:\nMRN4417252   25-JUN-2025 14:22:31",
        "Ward: 4417252Female   25-JUN-2025 14:22:31",
    ],
)
def test_lost_spaces_and_stray_labels_cost_neither_the_id_nor_the_time(text):
    header = header_of(text)
    assert [each.text.removeprefix("MRN") for each in header.ids] == ["4417252"]
    assert [(each.can_be(DAY), each.clock) for each in header.times] == [(True, time(14, 22, 31))]


def test_an_initial_before_a_date_is_no_fax_machines_page_count():
    header = header_of("25-JUN-2025 14:22     Confirmed by: BEST P. 26/06/2025 10:22")
    assert [each.earliest for each in header.times] == [DAY]


@pytest.mark.parametrize("clock", ["11:4:46 AM", "02:B2:06PM"])
def test_the_end_of_a_misread_time_is_no_time(clock):
    assert header_of(f"25-JUN-2025 {clock}").times == ()


def test_an_age_behind_a_time_is_not_its_seconds():
    header = header_of("25-JUN-2025 14:22 45 yr")
    assert ([each.clock for each in header.times], texts(header.ages)) == ([time(14, 22)], ["45 yr"])


def test_an_id_in_pairs_behind_a_birth_date_is_no_time_of_day():
    assert header_of("24/12/1975 14 22 31 07").times == ()


def test_an_id_behind_a_birth_date_is_no_time_of_day():
    header = header_of("24/12/1975 142231")
    assert (texts(header.ids), header.times) == (["142231"], ())


def test_an_empty_label_takes_nothing_that_is_not_its_own():
    header = header_of("ID:     25-JUN-2025 14:22\nName:     Sinus rhythm\nSex:   Age: 7")
    assert (header.ids, header.names, header.sexes, len(header.times)) == ((), (), (), 1)


def test_day_and_month_that_can_change_places_are_both_kept():
    (printed,) = header_of("05/06/2025 10:00").times
    assert printed.days == {"dmy": date(2025, 6, 5), "mdy": date(2025, 5, 6)}


@pytest.mark.parametrize(
    ("text", "age_years", "sex"),
    [
        ("01-FEB-2020 (6 yr) Female", 6, "female"),
        ("Alter: 71   Geschlecht: W", 71, "female"),
        ("Age: 3 mo", 0.25, None),
        ("DOB: 24-DEC-1975   Sex: M   25-JUN-2025 10:00", 49, "male"),
        ("Age: 40   Male", None, None),
        ("50 years   Male", None, None),
        ("50 years   Female", None, "female"),
        ("24-DEC-1974 (50 yr)   Male   25-JUN-2025 10:00", 50, "male"),
        ("Edad: 61   Sexo: M", 61, None),
        ("DOB: 24-DEC-24", None, None),
        ("61 yr   Male\n\n34 yr   Female", None, None),
        ("Possible infarct, age undetermined\nWard 4A", None, None),
    ],
)
def test_age_and_sex_count_unless_they_are_a_default_or_in_doubt(text, age_years, sex):
    header = header_of(text)
    assert (printed_age_years(header), printed_sex(header)) == (age_years, sex)


def test_the_carts_figures_and_statements():
    header = header_of(
        "Vent. rate      47 BPM      Marked sinus bradycardia\n"
        "Atrial rate     94 BPM      ST elevation, consider anterior\n"
        "PR interval     200 ms      injury or acute infarct\n"
        "QT/QTc      394/454 ms      ** ** ACUTE MI ** **\n"
        "P-R-T axes    56   -17   40\n"
        "Test ind: rule out STEMI\n"
        "25mm/s 10mm/mV F 60~ 0.15-100 Hz"
    )
    assert {name: each.value for name, each in {**header.measurements, **header.settings}.items()} == {
        "heart_rate_bpm": 47,
        "pr_ms": 200,
        "qt_ms": 394,
        "qtc_ms": 454,
        "p_axis_deg": 56,
        "qrs_axis_deg": -17,
        "t_axis_deg": 40,
        "speed_mm_s": 25,
        "gain_mm_mv": 10,
        "high_pass_hz": 0.15,
        "low_pass_hz": 100,
        "notch_hz": 60,
    }
    assert texts(header.statements) == [
        "Marked sinus bradycardia",
        "ST elevation, consider anterior",
        "injury or acute infarct",
        "** ** ACUTE MI ** **",
    ]


@pytest.mark.parametrize("text", ["25 mm/s  10/5 mm/mV", "25mm/s 10, 5 mm/mV"])
def test_of_two_gains_the_first_is_the_limb_leads(text):
    settings = header_of(text).settings
    assert (settings["limb_gain_mm_mv"].value, settings["gain_mm_mv"].value) == (10, 5)


def test_two_rates_are_none():
    assert header_of("HR 60 bpm\nHR 90 bpm").measurements == {}


def test_a_value_has_its_place_and_the_confidence_of_its_weakest_sign():
    (number,) = header_of("\nID: 44~17252").ids
    assert (number.confidence, number.place.left_mm, number.place.top_mm) == (0.6, 6.0, 3.0)


def test_a_site_adds_labels_and_months():
    text = "Potilasnumero 4417252\nGeboortedatum 24 maart 1975"
    words = {"patient_id": ["Potilasnumero"], "birth_date": ["Geboortedatum"], "march": ["maart"]}
    header = header_of(text, words=words)
    assert (texts(header.ids, "own"), header.birth_dates[0].earliest) == (["4417252"], date(1975, 3, 24))
    assert not texts(header_of(text).ids, "own")
    with pytest.raises(ValueError, match="no list 'patientid'; choose from patient_id"):
        wording_with({"patientid": ["x"]})


PIECES = [
    "ID",
    "Name",
    "DOB",
    "Age",
    "Sex",
    "HR",
    "QT/QTc",
    ":",
    " ",
    "   ",
    "\n",
    "-",
    "/",
    ".",
    ",",
    "0",
    "1",
    "29",
]
PIECES += [
    "02",
    "1975",
    "2025",
    "10:22",
    "PM",
    "Jan",
    "0CT",
    "yr",
    "Ab",
    "ß",
    "İ",
    "\u2665",
    "歲",
    "Hz",
    "mm/s",
]


@given(st.lists(st.sampled_from(PIECES), max_size=30).map("".join))
def test_any_text_gives_fields_that_are_parts_of_it(text):
    header = header_of(text)
    assert all(
        each.text in text for each in (*header.ids, *header.birth_dates, *header.ages, *header.statements)
    )


@pytest.mark.parametrize(
    ("text", "years"),
    [
        ("Hauptstraße 4a", None),
        ("9a High Street", None),
        ("chest pain 2 days", None),
        ("0 Years", None),
        ("Age: 18 M", None),
        ("Age: 68 M", 68),
        ("Age: 6 wk", 0.12),
        ("männlich 49a", 49),
        ("DOB: 22-JUL-1949   4 yr\n25-JUN-2025 10:00", 75),
    ],
)
def test_only_an_age_is_taken_for_one(text, years):
    assert printed_age_years(header_of(text)) == years


def test_a_critical_phrase_is_a_statement_even_behind_a_figure():
    assert texts(header_of("HR 38 extreme bradycardia").statements) == ["HR 38 extreme bradycardia"]


@pytest.mark.parametrize("name", ["dos Moural, Paulo", "da Silva, Rui", "de la Cruz, Ana", "van Dam, Jo"])
def test_a_particle_is_no_label(name):
    assert texts(header_of(f"{name}   4417252").names) == [name]
