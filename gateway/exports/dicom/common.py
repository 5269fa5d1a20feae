"""What every DICOM object that we write has in common: patient, study, series and equipment."""

import io
import re
from dataclasses import dataclass, field
from datetime import datetime
from functools import cache
from importlib.metadata import version

from pydicom import config
from pydicom.charset import convert_encodings, default_encoding
from pydicom.datadict import dictionary_VR
from pydicom.dataelem import DataElement, RawDataElement
from pydicom.dataset import Dataset, FileMetaDataset
from pydicom.filereader import data_element_generator
from pydicom.uid import UID, ExplicitVRLittleEndian, generate_uid

from gateway.subject import Patient, Subject

PRODUCT = "ecg-gateway"
SEX_CODES = {"male": "M", "female": "F", None: ""}
_CONTROL_CHARACTERS = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]+")
_NAME_BYTES = 64
_UNKNOWN_TIME = datetime(1900, 1, 1)


def new_uid() -> str:
    return str(generate_uid(None))


@dataclass(frozen=True)
class Uids:
    """The identity of a new object. `study` counts only if the subject has no study of its own."""

    instance: str = field(default_factory=new_uid)
    series: str = field(default_factory=new_uid)
    study: str = field(default_factory=new_uid)


@dataclass(frozen=True)
class SourceReference:
    """The DICOM object that another was made from."""

    class_uid: str
    instance_uid: str


def new_object(
    sop_class: str, subject: Subject, uids: Uids, acquired_at: datetime | None, created_at: datetime | None
) -> Dataset:
    """Without a time of acquisition, the time of creation stands in, since DICOM demands one."""
    if subject.is_deidentified:
        # The day of the run would give the patient's date shift away.
        created_at = acquired_at or _UNKNOWN_TIME
    created_at = created_at or datetime.now().astimezone()
    acquired_at = acquired_at or created_at
    dataset = Dataset()
    dataset.file_meta = FileMetaDataset()
    dataset.file_meta.TransferSyntaxUID = ExplicitVRLittleEndian
    dataset.file_meta.MediaStorageSOPClassUID = dataset.SOPClassUID = UID(sop_class)
    dataset.file_meta.MediaStorageSOPInstanceUID = dataset.SOPInstanceUID = UID(uids.instance)
    dataset.SpecificCharacterSet = "ISO_IR 192"
    _set_patient(dataset, subject.patient or Patient(""))
    set_identifier(dataset, "StudyInstanceUID", subject.study_uid or uids.study)
    set_identifier(dataset, "AccessionNumber", subject.accession)
    if subject.visit_number:
        set_identifier(dataset, "AdmissionID", subject.visit_number)
    _set_order(dataset, "Placer", subject.placer_number, subject.placer_namespace)
    _set_order(dataset, "Filler", subject.filler_number, subject.filler_namespace)
    dataset.ReferringPhysicianName = _person_name(*subject.ordering_provider.split("^")[:5])
    dataset.StudyID = "1"
    dataset.StudyDescription = one_line(subject.procedure.replace("\\", "/"), _NAME_BYTES) or "Resting ECG"
    dataset.StudyDate = _date(acquired_at)
    dataset.StudyTime = f"{acquired_at:%H%M%S}"
    dataset.AcquisitionDateTime = _date(acquired_at) + f"{acquired_at:%H%M%S%z}"[:11]
    dataset.ContentDate = _date(created_at)
    dataset.ContentTime = f"{created_at:%H%M%S}"
    dataset.Modality = "ECG"
    dataset.SeriesInstanceUID = uids.series
    dataset.SeriesNumber = dataset.InstanceNumber = 1
    dataset.Manufacturer = dataset.ManufacturerModelName = PRODUCT
    dataset.SoftwareVersions = _version()
    return dataset


def dicom_bytes(dataset: Dataset) -> bytes:
    """The object as a file, with its preamble."""
    content = io.BytesIO()
    dataset.save_as(content, enforce_file_format=True)
    return content.getvalue()


def item(**attributes: object) -> Dataset:
    dataset = Dataset()
    for keyword, value in attributes.items():
        setattr(dataset, keyword, value)
    return dataset


def encoded(keyword: str, items: list[Dataset]) -> RawDataElement:
    """A sequence of ASCII text as its bytes, which any number of objects can share."""
    content = io.BytesIO()
    item(**{keyword: items}).save_as(content, implicit_vr=False, little_endian=True)
    (element,) = data_element_generator(io.BytesIO(content.getvalue()), False, True)
    assert isinstance(element, RawDataElement)
    return element


def keep_encoded(dataset: Dataset) -> Dataset:
    """Without this, pydicom would decode what is `encoded`, only to encode it again."""
    named = dataset.get("SpecificCharacterSet")
    dataset.set_original_encoding(False, True, convert_encodings(named) if named else default_encoding)
    return dataset


def code(value: str, scheme: str, meaning: str) -> list[Dataset]:
    """A code sequence of one item."""
    entry = item(CodeValue=value, CodingSchemeDesignator=scheme, CodeMeaning=meaning)
    if scheme == "SCPECG":
        entry.CodingSchemeVersion = "1.3"
    return [entry]


def reference(source: SourceReference) -> Dataset:
    entry = Dataset()
    set_identifier(entry, "ReferencedSOPClassUID", source.class_uid)
    set_identifier(entry, "ReferencedSOPInstanceUID", source.instance_uid)
    return entry


def one_line(text: str, max_bytes: int | None = None) -> str:
    return _CONTROL_CHARACTERS.sub(" ", text).encode()[:max_bytes].decode(errors="ignore").strip()


def set_identifier(dataset: Dataset, keyword: str, value: str) -> None:
    """Never shortened to fit: a shorter ID could be another patient's, and a refusal by the PACS shows."""
    dataset.add(DataElement(keyword, dictionary_VR(keyword), one_line(value), validation_mode=config.IGNORE))


def _set_patient(dataset: Dataset, patient: Patient) -> None:
    set_identifier(dataset, "PatientID", patient.id)
    if patient.issuer:
        set_identifier(dataset, "IssuerOfPatientID", patient.issuer)
    qualifiers = Dataset()
    if patient.issuer_oid:
        set_identifier(qualifiers, "UniversalEntityID", patient.issuer_oid)
        set_identifier(qualifiers, "UniversalEntityIDType", patient.issuer_oid_type.upper() or "ISO")
    if patient.id_type:
        set_identifier(qualifiers, "IdentifierTypeCode", patient.id_type)
    if qualifiers:
        dataset.IssuerOfPatientIDQualifiersSequence = [qualifiers]
    dataset.PatientName = _person_name(
        patient.family_name, patient.given_name, patient.middle_name, patient.prefix, patient.suffix
    )
    dataset.PatientBirthDate = patient.birth_date.isoformat().replace("-", "") if patient.birth_date else ""
    dataset.PatientSex = SEX_CODES[patient.sex]


def _set_order(dataset: Dataset, role: str, number: str, namespace: str) -> None:
    """Only with its namespace, without which a number could be any system's."""
    if number and namespace:
        set_identifier(dataset, f"{role}OrderNumberImagingServiceRequest", number)
        set_identifier(issuer := Dataset(), "LocalNamespaceEntityID", namespace)
        setattr(dataset, f"Order{role}IdentifierSequence", [issuer])


def _person_name(*parts: str) -> str:
    """DICOM has no escape for its own separators, so they become spaces."""
    name = "^".join(one_line(re.sub(r"[\\^=]", " ", part)) for part in parts).rstrip("^")
    return one_line(name if "^" in name or not name else f"{name}^", _NAME_BYTES)


def _date(moment: datetime) -> str:
    return moment.date().isoformat().replace("-", "")


@cache
def _version() -> str:
    return version(PRODUCT)
