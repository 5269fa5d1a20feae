"""Whose ECG it is and which order it answers. Empty text stands for what is not known."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import date, datetime
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pydicom.dataset import Dataset

    from pipeline.recording import Sex


@dataclass(frozen=True)
class Patient:
    id: str
    issuer: str = ""
    family_name: str = ""
    given_name: str = ""
    middle_name: str = ""
    prefix: str = ""
    suffix: str = ""
    birth_date: date | None = None
    sex: Sex | None = None

    @property
    def display_name(self) -> str:
        first_names = " ".join(filter(None, (self.prefix, self.given_name, self.middle_name)))
        return ", ".join(filter(None, (self.family_name, first_names, self.suffix)))


@dataclass(frozen=True)
class Subject:
    patient: Patient | None = None
    accession: str = ""
    placer_number: str = ""
    filler_number: str = ""
    visit_number: str = ""
    ordering_provider: str = ""
    """A plain name, or family^given."""
    study_uid: str = ""
    acquired_at: datetime | None = None
    is_scan_time: bool = False
    """`acquired_at` is only when the paper was scanned or received, not when the ECG was recorded."""


def subject_from_dicom(dataset: Dataset) -> Subject:
    """The patient's `id` is empty if the object has a name, birth date or sex but no ID."""
    from pydicom.multival import MultiValue

    from pipeline.sources.dicom_waveform import acquisition_time, patient_birth_date, patient_sex

    def text(keyword: str) -> str:
        value = dataset.get(keyword) or ""
        return ("\\".join(map(str, value)) if isinstance(value, MultiValue) else str(value)).strip()

    # A name may be given in up to three scripts; the first that is filled stands for it.
    name = next((group for group in text("PatientName").split("=") if group.strip("^ ")), "")
    family, given, middle, prefix, suffix = [*name.split("^"), "", "", "", ""][:5]
    patient = Patient(
        text("PatientID"),
        text("IssuerOfPatientID"),
        family,
        given,
        middle,
        prefix,
        suffix,
        patient_birth_date(dataset),
        patient_sex(dataset),
    )
    return Subject(
        patient if patient != Patient("") else None,
        accession=text("AccessionNumber"),
        placer_number=text("PlacerOrderNumberImagingServiceRequest"),
        filler_number=text("FillerOrderNumberImagingServiceRequest"),
        visit_number=text("AdmissionID"),
        ordering_provider=text("ReferringPhysicianName"),
        study_uid=text("StudyInstanceUID"),
        acquired_at=acquisition_time(dataset),
        is_scan_time="WaveformSequence" not in dataset,
    )
