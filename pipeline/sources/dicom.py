"""DICOM files: opened, checked to be whole, and handed to the reader for their content."""

import io
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import BinaryIO

import pydicom
from pydicom.dataelem import RawDataElement
from pydicom.dataset import Dataset
from pydicom.filereader import read_dataset, read_preamble
from pydicom.uid import DeflatedExplicitVRLittleEndian, ExplicitVRLittleEndian, ImplicitVRLittleEndian

from pipeline.errors import UnreadableError
from pipeline.options import Limits
from pipeline.page import Page
from pipeline.recording import Recording
from pipeline.sources.dicom_image import read_frames
from pipeline.sources.dicom_waveform import read_waveform
from pipeline.sources.refusals import CUT_OFF, check_bytes, refusing_damage
from pipeline.sources.signatures import is_pdf

_UNDEFINED_LENGTH = 0xFFFFFFFF
_PREAMBLE_BYTES = 128
_FILE_START = b"DICM\x02\0\0\0UL\x04\0"
_CHUNK_BYTES = 1 << 14


def read(path: Path, limits: Limits, pages: Sequence[int] | None) -> Iterator[Page | Recording]:
    dataset = open_dataset(path, limits)
    if "WaveformSequence" in dataset and "PixelData" not in dataset:
        with refusing_damage():
            recording = read_waveform(dataset)
        yield recording
    elif "EncapsulatedDocument" in dataset:
        from pipeline.sources.pdf import read as read_pdf

        yield from read_pdf(_pdf_bytes(dataset), limits, pages)
    elif "PixelData" in dataset:
        frames = read_frames(dataset, limits, pages)
        del dataset  # The frame reader frees the pixel data before it hands over the last page.
        yield from frames
    else:
        raise UnreadableError(
            "The DICOM object holds no image, PDF or waveform, or is cut off. Send the ECG itself again."
        )


def is_complete(data: bytes, limits: Limits) -> bool:
    dataset = open_dataset(data, limits)
    return any(name in dataset for name in ("PixelData", "EncapsulatedDocument", "WaveformSequence"))


def open_dataset(source: Path | bytes, limits: Limits, *, header_only: bool = False) -> Dataset:
    """Also takes a file without a preamble. `header_only` leaves out the pixels and trusts the length."""
    with refusing_damage(), io.BytesIO(source) if isinstance(source, bytes) else source.open("rb") as file:
        _check_inflated_size(file, limits)
        _check_single(file)
        file.seek(0)
        dataset = pydicom.dcmread(file, force=True, stop_before_pixels=header_only)
        if "TransferSyntaxUID" not in dataset.file_meta:
            implicit = dataset.original_encoding[0]
            dataset.file_meta.TransferSyntaxUID = (
                ImplicitVRLittleEndian if implicit else ExplicitVRLittleEndian
            )
        if not header_only and any(_ends_early(element) for element in dataset.elements()):
            raise UnreadableError(CUT_OFF)
        return dataset


def _check_single(file: BinaryIO) -> None:
    """Of two objects in one file, pydicom may return the first's tags, the second's, or a mixture."""
    file.seek(_PREAMBLE_BYTES + 1)
    window = b""
    while chunk := file.read(1 << 20):
        window = window[-len(_FILE_START) :] + chunk
        if _FILE_START in window:
            raise UnreadableError(
                "The DICOM file has another inside it or joined to it. Send each by itself."
            )


def _ends_early(element: object) -> bool:
    """pydicom reads a file that is cut in half without complaint."""
    return (
        isinstance(element, RawDataElement)
        and element.length != _UNDEFINED_LENGTH
        and len(element.value or b"") < element.length
    )


def _check_inflated_size(file: BinaryIO, limits: Limits) -> None:
    """pydicom inflates a deflated file in one piece, however large that makes it."""
    read_preamble(file, force=True)
    meta = read_dataset(file, False, True, stop_when=lambda tag, _vr, _length: tag >> 16 != 2)
    if meta.get("TransferSyntaxUID") != DeflatedExplicitVRLittleEndian:
        return
    inflater, size = zlib.decompressobj(-zlib.MAX_WBITS), 0
    while not inflater.eof and (chunk := file.read(_CHUNK_BYTES)):
        size += len(inflater.decompress(chunk))
        check_bytes(size, limits)


def _pdf_bytes(dataset: Dataset) -> bytes:
    with refusing_damage():
        document = bytes(dataset.EncapsulatedDocument)[: dataset.get("EncapsulatedDocumentLength") or None]
    if not is_pdf(document):
        raise UnreadableError(
            "The document in the DICOM object is not a PDF. Send the ECG as a PDF or an image."
        )
    return document
