"""What the API answers with. The pages are filled from the same objects."""

from datetime import date, datetime
from typing import Any

from pydantic import BaseModel, ConfigDict, Field


class Answer(BaseModel):
    model_config = ConfigDict(from_attributes=True, use_attribute_docstrings=True)


class Problem(Answer):
    detail: str
    """What was wrong, in words for the person who asked."""


class Account(Answer):
    name: str
    full_name: str
    role: str


class Patient(Answer):
    patient_id: str
    issuer: str
    issuer_oid: str
    id_type: str
    family_name: str
    given_name: str
    birth_date: date | None
    sex: str | None
    registered: bool
    """The details come from the hospital's own systems."""


class Statement(Answer):
    code: str
    text: str
    priority: str


class EcgSummary(Answer):
    id: int
    version: int
    """The newest. A change must name it."""
    state: str
    """held, released, duplicate or discarded."""
    hold_reason: str | None
    contradiction: str | None
    """What later news says against its patient or order. It cannot be confirmed until that is decided."""
    is_archive: bool
    """It came from a backlog folder, and may be years old."""
    status: str
    """ok, partial or unreadable."""
    priority: str
    """critical, needs_review, abnormal or routine."""
    headline: str
    statements: list[Statement]
    """Most urgent first. Their evidence is in the result."""
    heart_rate_bpm: float | None
    report_status: str
    """P preliminary, F final or C corrected."""
    delivery: str | None
    """The worst state of its messages: parked, pending, awaiting or delivered."""
    patient: Patient | None
    """Null while it is held."""
    claimed_patient_id: str
    """The ID that came with the file, right or wrong."""
    accession: str
    received_at: datetime
    acquired_at: datetime | None
    channel: str
    """folder, dicom or upload."""


class Worklist(Answer):
    ecgs: list[EcgSummary]
    next: str | None
    """Pass it as `after` for the next page."""
    counts: dict[str, int]
    """For each filter, whatever the search. 1000 stands for that many or more."""


class Version(Answer):
    version: int
    created_at: datetime
    created_by: str
    change: str
    comment: str
    report_status: str
    """P preliminary, F final, C corrected or W retracted."""
    priority: str
    patient_id: str | None = None
    """Whose it was at that version."""


class Delivery(Answer):
    id: int
    version: int
    destination: str
    kind: str
    """oru, retraction, waveform, source, report or rejection_note."""
    message_id: str
    """MSH-10 or the SOP Instance UID."""
    state: str
    """pending, awaiting, delivered, parked or cancelled."""
    attempts: int
    last_error: str | None
    peer_text: str | None
    delivered_at: datetime | None


class EcgDetail(EcgSummary):
    shown_version: int
    """The version that `result`, `hints` and `shown_headline` are of."""
    shown_headline: str
    result: dict[str, Any]
    """The same document as result.json."""
    hints: dict[str, Any]
    """The corrections that the page was read with."""
    being_read: bool
    """A worker is making its next version."""
    confirmed_version: int | None
    """The last version that was confirmed for its present patient."""
    duplicate_of_id: int | None
    previous_id: int | None
    """The same patient's last readable ECG before this one."""
    order_number: str
    upload_id: int
    file_name: str
    origin: str
    """The folder, calling AE title or user that it came from."""
    has_original: bool
    claims: list[dict[str, Any]]
    """What the file's tags, name, sidecar and barcodes say about the patient."""
    cautions: list[str]
    versions: list[Version]
    deliveries: list[Delivery]
    misfiled: list[Delivery]
    """Objects sent to an archive under another patient, which must be removed there."""


class Progress(Answer):
    id: int
    version: int
    changed_by: str
    being_read: bool
    failure: str | None
    """Why the last correction could not be carried out, if that is so."""
    deliveries: dict[int, str]
    """The state of each message, by its id."""


class Upload(Answer):
    id: int
    being_read: bool
    ecg_ids: list[int]


class Beat(Answer):
    p_onset_s: float | None
    p_offset_s: float | None
    qrs_onset_s: float
    qrs_offset_s: float
    t_offset_s: float | None
    dominant: bool


class Trace(Answer):
    lead: str
    """One of the twelve, -aVR, "extra" for another lead or "?" for an unnamed one."""
    box: tuple[float, float, float, float]
    """Left, top, right and bottom, as fractions of the page."""
    start_s: float
    left_px: float
    px_per_sample: float
    px_per_mv: float
    y_px: list[float | None]
    """One for each sample; null where the trace was not read."""


class Sheet(Answer):
    width_px: int
    height_px: int
    px_per_mm: float | None
    rotation_deg: int
    traces: list[Trace]


class Signal(Answer):
    version: int
    rate_hz: int
    leads_mv: dict[str, list[float | None]]
    """Each lead at the time it was recorded; null where it was not read."""
    quality: dict[str, float]
    """From 0 to 1 for each lead."""
    unnamed_mv: list[list[float | None]]
    beats: list[Beat]
    sheet: Sheet | None
    """Where the traces lie on the straightened page. Null for a digital recording."""


class Event(Answer):
    id: int
    at: datetime
    actor: str
    action: str
    ecg_id: int | None
    detail: dict[str, Any]


class Events(Answer):
    events: list[Event]
    """Newest first."""
    next: int | None
    """Pass it as `before` for the next page."""


class IdentityChange(Answer):
    id: int
    at: datetime
    kind: str
    """merge, id_change, move or question."""
    event: str
    """The HL7 event."""
    message_id: str
    source: Patient | None
    target: Patient | None
    question: str
    ended_at: datetime | None
    """When it was undone, replaced or dismissed."""
    ended_by: str
    comment: str


class IdentityChanges(Answer):
    changes: list[IdentityChange]
    next: int | None
    """Pass it as `before` for the next page."""


class EndedChange(Answer):
    id: int
    contradicted: list[int]
    """The ECGs of these patients that were sent and now need a decision."""


class Count(Answer):
    messages: int = Field(description="How many messages were affected.")
