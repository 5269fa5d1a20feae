"""What the desk shows: files, their pages, and the patients whom an ECG may belong to."""

from datetime import datetime
from typing import Literal

from gateway.console.schemas.responses import Answer, Difference, EcgSummary, Patient


class FilePage(Answer):
    number: int
    kind: Literal["ecg", "part", "strip", "unreadable", "blank", "document"]
    """A `part` is one page of an ECG that lies on two. A blank or a document is in no ECG."""
    reason: str | None
    """Why it was not read."""
    ecg_id: int | None


class LeftOutFile(Answer):
    id: int
    name: str
    kind: str
    """`note` if it only accompanies the scans, and otherwise `file`."""
    reason: str


class ReceivedFile(Answer):
    id: int
    upload_id: int
    """The same, or that of the first scan in its ZIP file or e-mail."""
    file_name: str
    channel: str
    origin: str
    received_at: datetime
    received_again_at: datetime | None
    """When the very same file last came again, which made nothing new."""
    has_original: bool
    being_read: bool
    pages: list[FilePage]
    ecgs: list[EcgSummary]


class FileProgress(Answer):
    id: int
    being_read: bool


class Upload(Answer):
    id: int
    being_read: bool
    ecg_ids: list[int]
    files: list[ReceivedFile]
    """The file itself, or each scan in a ZIP file or an e-mail."""
    left_out: list[LeftOutFile]
    """The other files in it."""


class WaitingFile(Answer):
    id: int
    file_name: str
    channel: str
    origin: str
    received_at: datetime
    is_archive: bool
    held: int
    priority: str | None
    """Of its most urgent held ECG."""
    pages: int
    pages_left_out: int
    files_left_out: int
    """Of an unknown kind, in the ZIP file or e-mail that it came in."""


class DeskList(Answer):
    waiting: list[WaitingFile]
    """The files with a held ECG: the most urgent first, then the oldest."""
    more: bool
    recent: list[WaitingFile]
    """The newest other files from which a page or a file was left out."""


class OpenOrder(Answer):
    order_number: str
    accession: str
    ordered_at: datetime


class Candidate(Answer):
    """A patient, and what assigning the ECGs to them would do."""

    patient: Patient
    ward: str
    why: str
    """What proposes them. Empty for the result of a search."""
    agrees: list[str]
    """The details that the print bears out, on any of the pages."""
    differences: list[Difference]
    refusal: str | None
    """Why the ECGs cannot go to this patient."""
    recorded_at: datetime | None
    """Of the first ECG. Null if only the time of its scan is known."""
    order: OpenOrder | None
    """The one that the first ECG would answer."""
    open_orders: list[OpenOrder]
    """Otherwise those that it could be given."""


class Candidates(Answer):
    candidates: list[Candidate]
    is_first_favoured: bool
    """The page itself names the first, and no other as well."""
    more: bool
    """Further patients match the search."""
