"""The rejection note by which an archive is told that objects were filed under the wrong patient."""

from collections.abc import Sequence
from datetime import datetime

from pydicom import Dataset
from pydicom.uid import KeyObjectSelectionDocumentStorage

from gateway.exports.dicom.common import SourceReference, Uids, code, item, new_object, reference
from gateway.subject import Subject

_VALUE_TYPES = {"1.2.840.10008.5.1.4.1.1.9.": "WAVEFORM", "1.2.840.10008.5.1.4.1.1.7": "IMAGE"}


def rejection_note(
    rejected: Sequence[Dataset], subject: Subject, uids: Uids, created_at: datetime
) -> Dataset:
    """A Key Object Selection titled "Rejected for Patient Safety Reasons", in the study of the objects."""
    note = new_object(KeyObjectSelectionDocumentStorage, subject, uids, subject.acquired_at, created_at)
    del note.AcquisitionDateTime
    note.Modality, note.SeriesNumber = "KO", 9
    note.ReferencedPerformedProcedureStepSequence = []
    note.ValueType, note.ContinuityOfContent = "CONTAINER", "SEPARATE"
    note.ConceptNameCodeSequence = code("113037", "DCM", "Rejected for Patient Safety Reasons")
    note.ContentTemplateSequence = [item(MappingResource="DCMR", TemplateIdentifier="2010")]
    series = [
        item(SeriesInstanceUID=each.SeriesInstanceUID, ReferencedSOPSequence=_references(each))
        for each in rejected
    ]
    note.CurrentRequestedProcedureEvidenceSequence = [
        item(StudyInstanceUID=note.StudyInstanceUID, ReferencedSeriesSequence=series)
    ]
    note.ContentSequence = [
        item(
            RelationshipType="CONTAINS", ValueType=_value_type(each), ReferencedSOPSequence=_references(each)
        )
        for each in rejected
    ]
    return note


def _references(dataset: Dataset) -> list[Dataset]:
    return [reference(SourceReference(dataset.SOPClassUID, dataset.SOPInstanceUID))]


def _value_type(dataset: Dataset) -> str:
    return next(
        (kind for root, kind in _VALUE_TYPES.items() if dataset.SOPClassUID.startswith(root)), "COMPOSITE"
    )
