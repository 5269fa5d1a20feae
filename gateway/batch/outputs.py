"""What a worker hands back for one ECG."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from gateway.batch.particulars import Particulars
from gateway.batch.summary import Row, full_row
from gateway.exports.formats import export_files

if TYPE_CHECKING:
    from gateway.exports.dicom.common import SourceReference
    from pipeline.result import EcgResult


@dataclass(frozen=True)
class Output:
    """One ECG's files by name, and its line of the summary."""

    name: str
    files: Mapping[str, bytes]
    row: Row
    final: bool = True
    """False if the fault was not the file's for certain, so that the next run tries again."""


@dataclass(frozen=True)
class Unwritten:
    """An ECG whose files are made only once it is de-identified."""

    result: EcgResult
    particulars: Particulars
    final: bool = True
    file_sha256: str = ""


def output_of(
    result: EcgResult,
    particulars: Particulars,
    formats: tuple[str, ...],
    source: SourceReference | None = None,
) -> Output:
    files = export_files(result, particulars.subject, formats, source=source)
    return Output(result.source, files, full_row(result, particulars))
