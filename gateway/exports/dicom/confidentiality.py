"""DICOM PS3.15's Basic Application Level Confidentiality Profile, with the options that we use."""

from functools import cache

from dicomanonymizer.simpledicomanonymizer import anonymize_dataset, initialize_actions, keep
from pydicom.dataset import Dataset
from pydicom.tag import Tag

from gateway.exports.dicom.common import PRODUCT, code

_EDITION = "2026c"
_BASIC_PROFILE = ("113100", "Basic Application Confidentiality Profile")
# Each option, and the attributes that it keeps.
_OPTIONS = {
    ("113105", "Clean Descriptors Option"): (
        "StudyDescription",
        "SeriesDescription",
        "WaveformAnnotationSequence",
    ),
    ("113107", "Retain Longitudinal Temporal Information Modified Dates Option"): (
        *("StudyDate", "StudyTime", "ContentDate", "ContentTime", "AcquisitionDateTime"),
    ),
    ("113108", "Retain Patient Characteristics Option"): ("PatientAge", "PatientSex"),
}
_REPLACED_ALREADY = (
    *("PatientID", "PatientName", "StudyID", "StudyInstanceUID", "SeriesInstanceUID"),
    *("SOPInstanceUID", "MediaStorageSOPInstanceUID"),
)


def apply_profile(dataset: Dataset) -> None:
    """For an object that was made from a de-identified result, whose text and dates are clean already."""
    anonymize_dataset(dataset, base_rules_gen=_rules().copy)
    # The library empties a date by writing the year 1, which validators refuse.
    dataset.PatientBirthDate = ""
    dataset.PatientIdentityRemoved = "YES"
    dataset.LongitudinalTemporalInformationModified = "MODIFIED"
    dataset.DeidentificationMethod = [
        f"{PRODUCT}: made anew from the signal",
        f"PS3.15 {_EDITION}, Table E.1-1",
    ]
    dataset.DeidentificationMethodCodeSequence = [
        code(value, "DCM", meaning)[0] for value, meaning in (_BASIC_PROFILE, *_OPTIONS)
    ]


@cache
def _rules() -> dict[tuple[int, ...], object]:
    kept = (Tag(keyword) for keywords in (_REPLACED_ALREADY, *_OPTIONS.values()) for keyword in keywords)
    return dict(initialize_actions(f"dicomfields_{_EDITION}")) | {
        (tag.group, tag.element): keep for tag in kept
    }
