"""A made-up hospital's patients, with the look-alikes that make filing hard."""

from dataclasses import dataclass, replace
from datetime import date, timedelta
from random import Random

from pipeline.recording import Sex
from pipeline.synthetic import names

ID_FORMS = {"digits": "4{:06d}", "zeros": "{:010d}", "letter": "H{:07d}", "letters": "MRN-{:06d}"}
LATEST_BIRTH = date(2006, 12, 31)
"""Fixed, so that a seed gives the same patients on any day."""
_BIRTH_SPAN_DAYS = 80 * 365
# Twins and namesakes are several times commoner than in life, so that a sample of pages meets them.
_TWIN_SHARE = 0.02
_NAMESAKE_SHARE = 0.02
_MIDDLE_NAME_SHARE = 0.3
_SEXES: tuple[Sex, ...] = ("male", "female")


@dataclass(frozen=True, slots=True)
class Patient:
    patient_id: str
    family_name: str
    given_name: str
    middle_name: str | None
    birth_date: date
    sex: Sex
    language: str
    """Of the name."""
    twin_id: str | None = None
    namesake_id: str | None = None
    """An earlier patient who was given the same name on purpose. Many more share theirs by chance."""

    def age_years(self, day: date) -> int:
        before_birthday = (day.month, day.day) < (self.birth_date.month, self.birth_date.day)
        return day.year - self.birth_date.year - before_birthday


def make_patients(count: int, seed: int = 0, id_form: str = "digits") -> list[Patient]:
    """Patients whose IDs run in sequence, in one of `ID_FORMS`. Twins stand next to each other."""
    rng = Random(seed)
    first_number = rng.randrange(100_000, 500_000)
    ids = [ID_FORMS[id_form].format(first_number + index) for index in range(count)]
    patients: list[Patient] = []
    while (index := len(patients)) < count:
        patient = _new_patient(ids[index], rng)
        chance = rng.random()
        if chance < _TWIN_SHARE and index + 1 < count:
            patients.extend(_twins(patient, ids[index + 1], rng))
        elif chance > 1 - _NAMESAKE_SHARE and patients:
            patients.append(_named_after(patient, rng.choice(patients)))
        else:
            patients.append(patient)
    return patients


def _new_patient(patient_id: str, rng: Random) -> Patient:
    language = rng.choice(names.LANGUAGES)
    sex = rng.choice(_SEXES)
    given = names.given_name(language, sex, rng)
    middle = names.given_name(language, sex, rng) if rng.random() < _MIDDLE_NAME_SHARE else None
    return Patient(
        patient_id,
        names.family_name(language, rng),
        given,
        middle if middle != given else None,
        LATEST_BIRTH - timedelta(rng.randrange(_BIRTH_SPAN_DAYS)),
        sex,
        language,
    )


def _twins(patient: Patient, next_id: str, rng: Random) -> list[Patient]:
    if rng.random() < 0.4:
        first, second = names.similar_given_names(patient.language, rng)
    else:
        first = (patient.given_name, patient.sex)
        second = first
        while second[0] == first[0]:
            sex = rng.choice(_SEXES)
            second = (names.given_name(patient.language, sex, rng), sex)
    twin = replace(patient, middle_name=None)
    return [
        replace(twin, given_name=first[0], sex=first[1], twin_id=next_id),
        replace(twin, patient_id=next_id, given_name=second[0], sex=second[1], twin_id=patient.patient_id),
    ]


def _named_after(patient: Patient, other: Patient) -> Patient:
    return replace(
        other,
        patient_id=patient.patient_id,
        birth_date=patient.birth_date,
        twin_id=None,
        namesake_id=other.patient_id,
    )
