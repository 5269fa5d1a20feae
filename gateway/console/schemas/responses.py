"""What the API answers with. The pages are filled from the same objects."""

from datetime import date, datetime
from typing import Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field


def plain(values: np.ndarray, decimals: int) -> list[float | None]:
    """Samples as JSON takes them, with null for what was not read."""
    return [value if value == value else None for value in values.astype(float).round(decimals).tolist()]


class Answer(BaseModel):
    model_config = ConfigDict(from_attributes=True, use_attribute_docstrings=True)


class Difference(Answer):
    """Something that speaks against the patient who was named for an ECG."""

    ecg_id: int
    code: str
    """Give it in `confirm` to assign the ECG all the same."""
    detail: str
    """ID, name, birth date and so on."""
    text: str


class Problem(Answer):
    detail: str
    """What was wrong, in words for the person who asked."""
    differences: list[Difference] = []
    """Only from an assignment that waits for them to be confirmed."""


class Account(Answer):
    name: str
    full_name: str
    role: str


class Patient(Answer):
    key: int
    """The gateway's own number for the chart, for `/patients/{key}/ecgs`."""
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


class SerialChange(Statement):
    evidence: str
    leads: list[str]


class Comparison(Answer):
    prior_id: int
    prior_at: datetime | None
    """Null for an archive page without a date."""
    is_scan_time: bool
    """`prior_at` is only when it was scanned or received."""
    changes: list[SerialChange]


class Overread(Answer):
    """A clinician's own reading. No triage, edit or reprocessing changes it."""

    version: int
    """The one that the signature made."""
    signer: str
    provider_id: str
    signed_at: datetime
    statement: str
    comment: str
    priority: str
    findings: dict[str, str]
    measurements: dict[str, float | None]
    """Only those that the signer corrected, and those that follow from them."""


class CriticalResult(Answer):
    ecg_id: int
    ward: str
    codes: list[str]
    """The critical findings and statements."""
    received_at: datetime
    notified_at: datetime | None
    escalated_at: datetime | None
    acknowledged_at: datetime | None
    acknowledged_by: str
    comment: str
    closed_at: datetime | None
    """Null while it waits. It closes unacknowledged if the ECG is discarded or proves a duplicate."""
    response_s: float | None
    """From receipt to acknowledgement."""


class ResponseTimes(Answer):
    since: date
    until: date
    results: list[CriticalResult]
    acknowledged: int
    waiting: int
    escalated: int
    median_s: float | None
    p90_s: float | None
    longest_s: float | None


class WaitingEcg(Answer):
    id: int
    ward: str
    waiting_s: int


class Attention(Answer):
    count: int
    """Of the live critical ECGs that nobody has acknowledged."""
    ecgs: list[WaitingEcg]
    """The first few of them, the longest waiting first."""
    recheck_ids: list[int]
    """The first few ECGs that the caller signed and is asked to look at again."""


class NextEcg(Answer):
    id: int | None
    """Null if nothing is left to read."""
    version: int | None


class Readers(Answer):
    others: list[str]
    """Who else has it open."""


class EcgSummary(Answer):
    id: int
    version: int
    """The newest. A change must name it."""
    state: str
    """held, released, duplicate or discarded."""
    hold_code: str | None
    """no_identity, no_order, unknown_patient, conflict, no_date, withdrawn or regrouped."""
    hold_reason: str | None
    contradiction: str | None
    """What the register now says against its patient or order. It cannot be signed until that is decided."""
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
    ward: str
    awaits_reading: bool
    """It is not signed, or its signer is asked to look again."""
    awaits_acknowledgement: bool
    signer: str | None
    recheck: str | None
    """Why its signer is asked to look again."""
    measurements: dict[str, float | None]
    """Rate, intervals and axes, with the signer's corrections."""
    changes: list[SerialChange]
    """Since the patient's previous ECG."""
    open_by: list[str]
    """Who else has it open in the console."""


class PatientEcgs(Answer):
    patient: Patient
    ecgs: list[EcgSummary]
    """The newest recording first."""


class EcgPair(Answer):
    ecg: EcgSummary
    other: EcgSummary
    other_is_earlier: bool
    changes: list[SerialChange]
    """From the earlier of the two to the later."""


class FoundPatient(Patient):
    ecg_count: int
    last_recorded_at: datetime | None


class FoundPatients(Answer):
    patients: list[FoundPatient]
    more: bool
    """Further patients match."""


class Worklist(Answer):
    ecgs: list[EcgSummary]
    next: str | None
    """Pass it as `after` for the next page."""
    counts: dict[str, int]
    """For each filter, whatever the search. 1000 stands for that many or more."""
    wards: list[str]
    """Those with an ECG to read."""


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


class Holding(Answer):
    """One report at one destination, as far as that destination's answers show."""

    destination: str
    state: str
    """nothing, current or outdated; for a report that was taken back, misfiled, retracted or removed."""
    patient_id: str
    version: int
    report_status: str
    is_configured: bool
    objects_to_remove: list[str]
    """The SOP Instance UIDs that a person has to remove from this archive."""


class PrintedValue(Answer):
    field: str
    """What it was taken for: ID, Name, Born, Recorded and so on."""
    text: str
    confidence: float
    is_sure: bool


class Proposal(Answer):
    patient: Patient
    agrees: list[str]
    differs: list[str]
    reasons: str


class EcgDetail(EcgSummary):
    shown_version: int
    """The version that `result`, `hints` and `shown_headline` are of."""
    shown_headline: str
    result: dict[str, Any]
    """The same document as result.json. Once the ECG is signed, it says what the signer said."""
    machine_result: dict[str, Any]
    """That document as the machine alone would have it."""
    overread: Overread | None
    comparison: Comparison | None
    """With the patient's previous ECG, if there is one."""
    critical_results: list[CriticalResult]
    unweighed: list[str]
    """The codes of what the machine finds critical and the signer has not seen."""
    is_redated: bool
    """A person has corrected `acquired_at`."""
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
    printed: list[PrintedValue]
    """What was read on its page about the patient and the time."""
    proposals: list[Proposal]
    """For a held ECG and a clerk or above: the patients whom its print may mean, best first."""
    is_date_in_question: bool
    """It came by a live channel with an old date, which nobody has confirmed."""
    cautions: list[str]
    versions: list[Version]
    deliveries: list[Delivery]
    misfiled: list[Delivery]
    """Objects sent to an archive under another patient, order or date, which must be removed there."""
    holdings: list[Holding]


class Progress(Answer):
    id: int
    version: int
    changed_by: str
    being_read: bool
    failure: str | None
    """Why the last correction could not be carried out, if that is so."""
    acknowledged_by: str | None
    """Null unless its last critical result has been acknowledged."""
    deliveries: dict[int, str]
    """The state of each message, by its id."""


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


class MedianBeats(Answer):
    """Times count from the QRS onset, and millivolts from the level just before it."""

    start_ms: float
    leads_mv: dict[str, list[float | None]]
    beat_counts: dict[str, int]
    """How many beats each lead's median is of. A printed column holds only two or three."""
    p_onset_ms: float | None
    p_offset_ms: float | None
    qrs_offset_ms: float
    t_offset_ms: float | None


class HandEdit(Answer):
    lead: str
    start_s: float
    end_s: float


class Signal(Answer):
    version: int
    rate_hz: int
    leads_mv: dict[str, list[float | None]]
    """Each lead at the time it was recorded; null where it was not read."""
    quality: dict[str, float]
    """From 0 to 1 for each lead."""
    unnamed_mv: list[list[float | None]]
    beats: list[Beat]
    median: MedianBeats | None
    """Null if no whole beat was found."""
    hand_edits: list[HandEdit]
    """The stretches that a person has moved, drawn or taken out."""
    sheet: Sheet | None
    """Where the traces lie on the straightened page. Null for a digital recording."""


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


class AmendedPatient(Answer):
    key: int
    contradicted: list[int]
    """The sent ECGs that came with other details, and now need a decision."""


class Count(Answer):
    messages: int = Field(description="How many messages were affected.")
