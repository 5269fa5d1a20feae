"""Identity from the tags of a DICOM object or worklist entry."""

import re
from dataclasses import replace
from datetime import tzinfo

from pydicom import Dataset
from pydicom.multival import MultiValue
from pydicom.uid import UID

from gateway.config import Config
from gateway.identity.claim import TAGS, Claim, claim_from_fields
from pipeline.sources.dicom import open_dataset

_YEARS_PER_UNIT = {"D": 1 / 365.25, "W": 7 / 365.25, "M": 1 / 12, "Y": 1}
_DATES_AND_TIMES = (
    ("AcquisitionDate", "AcquisitionTime"),
    ("StudyDate", "StudyTime"),
    ("ContentDate", "ContentTime"),
)


class BadDicomError(ValueError):
    """The bytes are not a DICOM data set."""


def read_tags(data: bytes, config: Config) -> Claim:
    try:
        dataset = open_dataset(data, config.limits.for_pipeline(), header_only=True)
        if len(dataset) == 0:
            raise BadDicomError
        return claim_from_dataset(dataset, config.zone)
    except Exception as error:  # pydicom raises a dozen unrelated types on damaged input
        raise BadDicomError("the data set cannot be parsed, or inflates beyond the limit") from error


def claim_from_dataset(dataset: Dataset, zone: tzinfo | None) -> Claim:
    values = {
        "patient_id": tag_text(dataset, "PatientID"),
        "issuer": tag_text(dataset, "IssuerOfPatientID"),
        "birth_date": tag_text(dataset, "PatientBirthDate"),
        "sex": tag_text(dataset, "PatientSex"),
        "accession": tag_text(dataset, "AccessionNumber"),
        "visit": tag_text(dataset, "AdmissionID"),
        "acquired_at": _recorded_at(dataset),
    }
    values |= zip(
        ("family_name", "given_name", "middle_name"), name_parts(dataset, "PatientName"), strict=False
    )
    age = re.fullmatch(r"(\d{1,3})([DWMY])", tag_text(dataset, "PatientAge"))
    study_uid = tag_text(dataset, "StudyInstanceUID")
    return replace(
        claim_from_fields(TAGS, values, zone=zone),
        age_years=round(int(age[1]) * _YEARS_PER_UNIT[age[2]], 2) if age and int(age[1]) else None,
        study_uid=valid_uid(study_uid),
    )


def valid_uid(text: str) -> str:
    return text if UID(text, validation_mode=0).is_valid else ""


def tag_text(dataset: Dataset, keyword: str) -> str:
    """A backslash in a value makes pydicom split it; here it is put together again."""
    value = dataset.get(keyword)
    parts = value if isinstance(value, MultiValue) else [] if value is None else [value]
    return "\\".join(str(part) for part in parts).strip()


def name_parts(dataset: Dataset, keyword: str) -> list[str]:
    """Family, given and middle name, from the first of the alphabetic, ideographic and phonetic forms."""
    forms = tag_text(dataset, keyword).split("=")
    return next((form for form in forms if form.strip("^ ")), "").split("^")[:3]


def _recorded_at(dataset: Dataset) -> str:
    text = tag_text(dataset, "AcquisitionDateTime")
    for day, clock in _DATES_AND_TIMES:
        if not text and tag_text(dataset, day) and tag_text(dataset, clock):
            text = tag_text(dataset, day) + tag_text(dataset, clock)
    has_offset = re.search(r"[+-]\d{4}$", text)
    return text + tag_text(dataset, "TimezoneOffsetFromUTC") if len(text) > 8 and not has_offset else text
