"""The patient and the time of a DICOM object or worklist entry, from its tags."""

import re
from datetime import date, datetime

from pydicom.dataset import Dataset
from pydicom.multival import MultiValue
from pydicom.valuerep import DA, DT

from pipeline.age import DAYS_PER_YEAR, age_at_ecg
from pipeline.recording import Sex
from pipeline.text_encoding import decode_text

_YEARS_PER_UNIT = {"Y": 1, "M": 1 / 12, "W": 7 / DAYS_PER_YEAR, "D": 1 / DAYS_PER_YEAR}
_SEXES: dict[str, Sex] = {"M": "male", "F": "female"}
_LATIN_1 = ("", "iso8859", ["iso8859"], ["latin_1"])
"""What pydicom has read a dataset in, if it names no character set or ISO_IR 100."""


def tag_text(dataset: Dataset, keyword: str) -> str:
    """A backslash in a value makes pydicom split it; here it is put together again."""
    value = dataset.get(keyword)
    if value is None:
        return ""
    text = "\\".join(map(str, value)) if isinstance(value, MultiValue | list) else str(value)
    # Devices write UTF-8 or Windows-1252 without saying so, and pydicom then reads Latin-1.
    if not text.isascii() and dataset.original_character_set in _LATIN_1 and max(text) <= "\xff":
        text = decode_text(text.encode("latin-1"), "cp1252")
    return text.strip()


def first_item(dataset: Dataset, keyword: str) -> Dataset:
    """Of a sequence; an empty one if there is none."""
    return (dataset.get(keyword) or [Dataset()])[0]


def name_parts(dataset: Dataset, keyword: str) -> list[str]:
    """Family, given and middle name, prefix and suffix, from the first of the name's three scripts."""
    scripts = tag_text(dataset, keyword).split("=")
    name = next((script for script in scripts if script.strip("^ ")), "")
    return [*name.split("^"), "", "", "", ""][:5]


def patient_sex(dataset: Dataset) -> Sex | None:
    return _SEXES.get(tag_text(dataset, "PatientSex").upper())


def patient_birth_date(dataset: Dataset) -> date | None:
    try:
        born = DA(tag_text(dataset, "PatientBirthDate"))
    except ValueError:
        return None
    return date(born.year, born.month, born.day) if born else None


def stated_age(dataset: Dataset) -> float | None:
    """Years. Devices write 000Y for an age that they do not know."""
    stated = re.fullmatch(r"(\d{1,3})([YMWD])", tag_text(dataset, "PatientAge").upper())
    return round(int(stated[1]) * _YEARS_PER_UNIT[stated[2]], 2) if stated and int(stated[1]) else None


def patient_age(dataset: Dataset) -> float | None:
    return age_at_ecg(stated_age(dataset), patient_birth_date(dataset), acquisition_time(dataset))


def acquisition_stamps(
    dataset: Dataset, prefixes: tuple[str, ...] = ("Acquisition", "Content", "Study")
) -> list[str]:
    """The times that the object states, best first, in DICOM's DT form. Eight digits are a bare date."""
    stamps = [tag_text(dataset, "AcquisitionDateTime")] + [
        day + tag_text(dataset, f"{prefix}Time").replace(":", "")
        for prefix in prefixes
        if (day := tag_text(dataset, f"{prefix}Date"))
    ]
    offset = tag_text(dataset, "TimezoneOffsetFromUTC")
    return [
        stamp + offset if len(stamp) > 8 and not re.search(r"[+-]\d{4}$", stamp) else stamp
        for stamp in stamps
        if stamp
    ]


def acquisition_time(dataset: Dataset) -> datetime | None:
    for stamp in acquisition_stamps(dataset):
        try:
            parsed = DT(stamp)
        except ValueError:
            continue
        return datetime.combine(parsed.date(), parsed.timetz())
    return None
