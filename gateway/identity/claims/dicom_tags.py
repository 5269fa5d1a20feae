"""Identity from the tags of a DICOM object or worklist entry."""

from dataclasses import replace
from datetime import tzinfo

from pydicom import Dataset
from pydicom.uid import UID

from gateway.config import Config
from gateway.identity.claims.claim import TAGS, Claim, claim_from_fields
from pipeline.sources.dicom import open_dataset
from pipeline.sources.dicom_tags import acquisition_stamps, first_item, name_parts, stated_age, tag_text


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
    qualifiers = first_item(dataset, "IssuerOfPatientIDQualifiersSequence")
    values = {
        "issuer_oid": tag_text(qualifiers, "UniversalEntityID"),
        "id_type": tag_text(qualifiers, "IdentifierTypeCode"),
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
    study_uid = tag_text(dataset, "StudyInstanceUID")
    return replace(
        claim_from_fields(TAGS, values, zone=zone),
        age_years=stated_age(dataset),
        study_uid=valid_uid(study_uid),
    )


def valid_uid(text: str) -> str:
    return text if UID(text, validation_mode=0).is_valid else ""


def _recorded_at(dataset: Dataset) -> str:
    """The study begins before the scan is made. A bare date says too little to match an order by."""
    stamps = acquisition_stamps(dataset, ("Acquisition", "Study", "Content"))
    whole = tag_text(dataset, "AcquisitionDateTime")
    return next((stamp for stamp in stamps if whole or len(stamp) > len("YYYYMMDD")), "")
