import re
from dataclasses import replace
from datetime import date

import pytest

from pipeline.synthetic.hospital import make_patients

PATIENTS = make_patients(3000, seed=1)
BY_ID = {patient.patient_id: patient for patient in PATIENTS}


@pytest.mark.parametrize(
    ("form", "pattern"),
    [
        ("digits", r"([1-9]\d{6})"),
        ("zeros", r"0000(\d{6})"),
        ("letter", r"H(\d{7})"),
        ("letters", r"MRN-(\d{6})"),
    ],
)
def test_ids_run_in_sequence(form, pattern):
    numbers = [int(re.fullmatch(pattern, each.patient_id)[1]) for each in make_patients(200, 3, form)]
    assert numbers == list(range(numbers[0], numbers[0] + 200))


def test_the_seed_alone_decides_the_patients():
    assert make_patients(3000, seed=1) == PATIENTS
    assert make_patients(3000, seed=2) != PATIENTS


def test_twins_differ_only_in_given_name_sex_and_the_next_id():
    pairs = [(each, BY_ID[each.twin_id]) for each in PATIENTS if each.twin_id]
    assert len(pairs) > 60
    for one, other in pairs:
        assert (one.family_name, one.birth_date) == (other.family_name, other.birth_date)
        assert one.given_name != other.given_name
        assert abs(int(one.patient_id) - int(other.patient_id)) == 1
    assert any(one.given_name[:3] == other.given_name[:3] for one, other in pairs)


def test_namesakes_share_the_whole_name():
    pairs = [(each, BY_ID[each.namesake_id]) for each in PATIENTS if each.namesake_id]
    assert len(pairs) > 30
    for one, other in pairs:
        assert (one.family_name, one.given_name) == (other.family_name, other.given_name)
        assert one.patient_id != other.patient_id


@pytest.mark.parametrize("part", ["ß", "ñ", "ã", "é", "ò", "'", "-", "von ", "de la "])
def test_family_names_have_their_languages_difficulties(part):
    assert any(part in patient.family_name for patient in PATIENTS)


def test_the_age_goes_up_on_the_birthday():
    patient = replace(PATIENTS[0], birth_date=date(1975, 12, 12))
    assert patient.age_years(date(2025, 12, 11)) == 49
    assert patient.age_years(date(2025, 12, 12)) == 50
