"""What an input says itself about its patient and study."""

from dataclasses import dataclass, field
from pathlib import Path

from pydicom.dataset import Dataset

from gateway.batch.inputs import input_format
from gateway.exports.dicom.common import SourceReference
from gateway.subject import Patient, Subject
from pipeline.errors import UnreadableError
from pipeline.options import Limits
from pipeline.sources import dicom_tags
from pipeline.sources.dicom import open_dataset
from pipeline.sources.dicom_tags import tag_text
from pipeline.sources.formats import DICOM
from pipeline.sources.refusals import refusing_damage


@dataclass(frozen=True)
class Tagged:
    subject: Subject = field(default_factory=Subject)
    source: SourceReference | None = None
    age_years: float | None = None


def read_tagged(path: Path, limits: Limits) -> Tagged:
    if input_format(path) is not DICOM or path.stat().st_size > limits.max_file_bytes:
        return Tagged()
    try:
        with refusing_damage():
            dataset = open_dataset(path, limits, header_only=True)
            uids = tag_text(dataset, "SOPClassUID"), tag_text(dataset, "SOPInstanceUID")
            source = SourceReference(*uids) if all(uids) else None
            return Tagged(subject_from_dicom(dataset), source, dicom_tags.patient_age(dataset))
    except UnreadableError:
        return Tagged()


def subject_from_dicom(dataset: Dataset) -> Subject:
    """The patient's `id` is empty if the object has a name, birth date or sex but no ID."""
    family, given, middle, prefix, suffix = dicom_tags.name_parts(dataset, "PatientName")
    patient = Patient(
        tag_text(dataset, "PatientID"),
        tag_text(dataset, "IssuerOfPatientID"),
        family,
        given,
        middle,
        prefix,
        suffix,
        dicom_tags.patient_birth_date(dataset),
        dicom_tags.patient_sex(dataset),
    )
    return Subject(
        patient if patient != Patient("") else None,
        accession=tag_text(dataset, "AccessionNumber"),
        placer_number=tag_text(dataset, "PlacerOrderNumberImagingServiceRequest"),
        filler_number=tag_text(dataset, "FillerOrderNumberImagingServiceRequest"),
        visit_number=tag_text(dataset, "AdmissionID"),
        ordering_provider=tag_text(dataset, "ReferringPhysicianName"),
        study_uid=tag_text(dataset, "StudyInstanceUID"),
        acquired_at=dicom_tags.acquisition_time(dataset),
        is_scan_time="WaveformSequence" not in dataset,
    )
