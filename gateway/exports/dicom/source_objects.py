"""A source page or a report as a DICOM object, so that a PACS can keep it beside the waveform."""

from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

import numpy as np
from pydicom.dataset import Dataset
from pydicom.uid import EncapsulatedPDFStorage, SecondaryCaptureImageStorage

from gateway.exports.dicom.common import SourceReference, Uids, code, new_object, reference
from gateway.exports.dicom.own_pages import own_pages
from gateway.subject import Subject
from pipeline.options import Limits
from pipeline.page import Image, Page
from pipeline.sources import read_source
from pipeline.sources.formats import PDF, format_of_file


def source_dataset(
    path: Path,
    pages: Sequence[int],
    subject: Subject,
    *,
    limits: Limits | None = None,
    uids: Uids | None = None,
    created_at: datetime | None = None,
) -> Dataset | None:
    """The pages that an ECG was read from, or None for a digital recording. Raises UnreadableError.

    The file's other pages stay out: they may be other patients'. Uses PDFium, which is not thread-safe.
    """
    if not pages:
        return None
    limits = limits or Limits()
    if format_of_file(path) is PDF and (pdf := own_pages(path, pages, limits)):
        return pdf_dataset(pdf, subject, title="Source ECG", uids=uids, created_at=created_at)
    images = [part.image for part in read_source(path, limits, pages) if isinstance(part, Page)]
    return image_dataset(_stacked(images), subject, uids=uids, created_at=created_at) if images else None


def image_dataset(
    image: Image, subject: Subject, *, uids: Uids | None = None, created_at: datetime | None = None
) -> Dataset:
    """Secondary Capture, uncompressed, which every PACS takes."""
    dataset = new_object(
        SecondaryCaptureImageStorage, subject, uids or Uids(), subject.acquired_at, created_at
    )
    dataset.SeriesDescription = "Source ECG"
    dataset.SeriesNumber = 2
    dataset.ConversionType = "SD"
    dataset.ImageType = ["DERIVED", "SECONDARY"]
    dataset.BurnedInAnnotation = "YES"
    dataset.PatientOrientation = ""
    dataset.BodyPartExamined = "HEART"
    grey = np.array_equal(image[..., 0], image[..., 1]) and np.array_equal(image[..., 0], image[..., 2])
    pixels, colours = (image[..., 0], "MONOCHROME2") if grey else (image, "RGB")
    dataset.set_pixel_data(pixels, colours, 8, generate_instance_uid=False)
    return dataset


def pdf_dataset(
    pdf: bytes,
    subject: Subject,
    *,
    title: str = "ECG report",
    source: SourceReference | None = None,
    uids: Uids | None = None,
    created_at: datetime | None = None,
) -> Dataset:
    """Encapsulated PDF. `source` names the waveform that a report was made from."""
    dataset = new_object(EncapsulatedPDFStorage, subject, uids or Uids(), subject.acquired_at, created_at)
    dataset.SeriesDescription = dataset.DocumentTitle = title
    dataset.SeriesNumber = 3
    dataset.ConversionType = "WSD"
    dataset.BurnedInAnnotation = "YES"
    dataset.ConceptNameCodeSequence = code("11524-6", "LN", "EKG study")
    if source:
        dataset.SourceInstanceSequence = [reference(source)]
    dataset.MIMETypeOfEncapsulatedDocument = "application/pdf"
    dataset.EncapsulatedDocument = pdf + bytes(len(pdf) % 2)
    dataset.EncapsulatedDocumentLength = len(pdf)
    return dataset


def _stacked(images: list[Image]) -> Image:
    width = max(image.shape[1] for image in images)
    return np.vstack(
        [
            np.pad(image, ((0, 0), (0, width - image.shape[1]), (0, 0)), constant_values=255)
            for image in images
        ]
    )
