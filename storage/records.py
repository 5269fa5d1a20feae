"""The clinical record: received items, ECGs and their versioned results."""

from datetime import datetime
from typing import Any

from sqlalchemy import ColumnElement, ForeignKey, Index, UniqueConstraint, func
from sqlalchemy.engine.default import DefaultExecutionContext
from sqlalchemy.orm import Mapped, mapped_column, relationship, validates

from storage.addressee import Addressee, AddresseeJson
from storage.base import NEVER_REUSE_IDS, Base, Blank, Id, Now, Zero
from storage.overreads import Overread
from storage.register import Order, Patient
from storage.states import ECG_STEPS, Change, Channel, DateBasis, EcgState, HoldCode, ReportStatus, stepped

URGENCY = {"critical": 0, "needs_review": 1, "abnormal": 2, "routine": 3}
"""Ecg.urgency for each priority: the order of a worklist."""
ARCHIVE_URGENCY = len(URGENCY)
"""Is added for a page from a backlog folder, which sorts below all live work."""


def urgency_of(priority: str, *, backlog: bool) -> int:
    return URGENCY[priority] + (ARCHIVE_URGENCY if backlog else 0)


def _is_preliminary(insert: DefaultExecutionContext) -> bool:
    row = insert.get_current_parameters()
    return bool(row["report_status"] == ReportStatus.PRELIMINARY)


class Item(Base):
    """One received file."""

    __tablename__ = "items"
    __table_args__ = (NEVER_REUSE_IDS,)

    id: Mapped[Id]
    received_at: Mapped[Now] = mapped_column(index=True)
    channel: Mapped[Channel]
    origin: Mapped[str]
    """The folder, the calling AE title or the user."""
    file_name: Mapped[Blank]
    sha256: Mapped[str] = mapped_column(index=True)
    size_bytes: Mapped[int]
    file_key: Mapped[str | None]
    """The original in the file store. None if it was refused for its size and left in its folder."""
    fingerprint: Mapped[str] = mapped_column(unique=True)
    """The same for a file that is sent again with the same name and identity."""
    claims: Mapped[list[Any]]
    """What the file's tags, name and sidecar say about the patient."""
    backlog: Mapped[bool]
    method: Mapped[str]
    shared_identity: Mapped[bool]
    """The file's identity may stand for every ECG in it."""
    batch_id: Mapped[int | None] = mapped_column(index=True)
    """The first item of the ZIP file that it came in."""

    ecgs: Mapped[list["Ecg"]] = relationship(back_populates="item", order_by="Ecg.id")


class Ecg(Base):
    """One ECG of an item. The columns from `version` on repeat its newest result, for the worklist."""

    __tablename__ = "ecgs"
    __table_args__ = (NEVER_REUSE_IDS,)

    id: Mapped[Id]
    item_id: Mapped[int] = mapped_column(ForeignKey("items.id", ondelete="CASCADE"), index=True)
    pages: Mapped[list[Any]]
    content_hash: Mapped[str] = mapped_column(index=True)
    was_decoded: Mapped[bool] = mapped_column(default=True)
    """A worker has decoded its pages or samples, and survived."""
    claims: Mapped[list[Any]]
    """The item's claims and those read from this ECG's own pages."""
    assigned_claims: Mapped[list[Any] | None]
    """If a person gave it its patient: their word, and those of its claims that agree."""
    state: Mapped[EcgState]
    hold_code: Mapped[HoldCode | None]
    hold_reason: Mapped[str | None]
    duplicate_of_id: Mapped[int | None]
    contradiction: Mapped[str | None] = mapped_column(index=True)
    """What the register now says against a sent result. Until a person decides, no more of it leaves."""
    patient_id: Mapped[int | None] = mapped_column(ForeignKey("patients.id"))
    """The chart that it is filed in."""
    named_patient_id: Mapped[int | None] = mapped_column(ForeignKey("patients.id"), index=True)
    """The row that the ECG or its order named, to which it returns if a merge is undone."""
    order_id: Mapped[int | None] = mapped_column(ForeignKey("orders.id"), index=True)
    claimed_patient_id: Mapped[Blank] = mapped_column(index=True)
    """The patient ID that came with the file, right or wrong."""
    accession: Mapped[Blank] = mapped_column(index=True)
    placer_number: Mapped[Blank] = mapped_column(index=True)
    visit: Mapped[Blank]
    encounter: Mapped[dict[str, Any] | None]
    """The visit's details when it was released. None if that was before this column; see its order."""
    report_number: Mapped[Blank]
    """OBR-3. It changes when the ECG moves to another patient or order, as does the study UID."""
    study_uid: Mapped[Blank]
    cautions: Mapped[list[Any]] = mapped_column(default=list)
    """Doubts about the identity that are reported with the result but do not hold it."""
    received_at: Mapped[datetime] = mapped_column(index=True)
    acquired_at: Mapped[datetime | None]
    """None if the source does not say when it was recorded."""
    date_basis: Mapped[DateBasis] = mapped_column(default=DateBasis.ARRIVAL)
    is_date_in_question: Mapped[bool] = mapped_column(default=False, index=True)
    """It came by a live channel with an old date, which no person has confirmed or corrected."""
    is_redated: Mapped[bool] = mapped_column(default=False)
    """A person has set `acquired_at`, and no reading of the file changes it."""
    awaits_sending: Mapped[bool] = mapped_column(default=False)
    """Its newest version has yet to be compared with what the destinations hold."""
    triage_failed: Mapped[bool] = mapped_column(default=False)
    """Its newest version could not be triaged for its patient's age and sex, and goes out as it is."""
    prior_id: Mapped[int | None] = mapped_column(index=True)
    """The ECG that it is compared with."""
    version: Mapped[Zero]
    status: Mapped[str]
    priority: Mapped[str]
    urgency: Mapped[int]
    """That of `priority`; but critical while the signer is asked about something critical."""
    report_status: Mapped[ReportStatus]
    awaits_reading: Mapped[bool] = mapped_column(default=_is_preliminary)
    """It is not signed, or its signer is asked to look again."""
    ward: Mapped[Blank]
    """The first component of PV1-3."""
    recheck: Mapped[str | None] = mapped_column(index=True)
    """Why its signer is asked to look again. Never holds patient data."""
    recheck_at: Mapped[datetime | None]
    """Since when. None if an upgrade raised the question, which then alarms nobody."""

    item: Mapped[Item] = relationship(back_populates="ecgs")
    patient: Mapped[Patient | None] = relationship(foreign_keys="Ecg.patient_id")
    named_patient: Mapped[Patient | None] = relationship(foreign_keys="Ecg.named_patient_id")
    order: Mapped[Order | None] = relationship()
    results: Mapped[list["Result"]] = relationship(back_populates="ecg", order_by="Result.version")
    printed_numbers: Mapped[list["PrintedNumber"]] = relationship(cascade="all, delete-orphan")

    @property
    def current(self) -> "Result":
        return self.results[-1]

    @validates("state")
    def _step(self, _column: str, wanted: str) -> EcgState:
        return stepped(ECG_STEPS, self.state, EcgState(wanted))


_WORKLIST_ORDER = (Ecg.urgency, Ecg.id.desc())
Index("ix_ecgs_worklist", *_WORKLIST_ORDER)
Index("ix_ecgs_state", Ecg.state, *_WORKLIST_ORDER)
Index("ix_ecgs_status", Ecg.status, *_WORKLIST_ORDER)
Index("ix_ecgs_report_status", Ecg.report_status, *_WORKLIST_ORDER)
Index("ix_ecgs_patient", Ecg.patient_id, Ecg.received_at)
Index("ix_ecgs_reading_list", Ecg.awaits_reading, Ecg.urgency, Ecg.received_at, Ecg.id)
Index("ix_ecgs_ward", Ecg.awaits_reading, Ecg.ward, Ecg.urgency, Ecg.received_at, Ecg.id)


def has_priority(priority: str) -> ColumnElement[bool]:
    """Live or archived, by the index."""
    return Ecg.urgency.in_([urgency_of(priority, backlog=False), urgency_of(priority, backlog=True)])


RECORDED_AT = func.coalesce(Ecg.acquired_at, Ecg.received_at)
"""The time by which a patient's ECGs are put in order."""


class PrintedNumber(Base):
    """A number on an ECG's page, by which the ECG is found when the feed names that patient or order."""

    __tablename__ = "printed_numbers"

    ecg_id: Mapped[int] = mapped_column(ForeignKey("ecgs.id", ondelete="CASCADE"), primary_key=True)
    number: Mapped[str] = mapped_column(primary_key=True, index=True)


class Result(Base):
    """One version of an ECG's result. Rows are added, never changed.

    The priority, intervals, findings and statements are those that stand: the signer's, if it has an
    overread. The machine's own are in the bundle.
    """

    __tablename__ = "results"
    __table_args__ = (UniqueConstraint("ecg_id", "version"), NEVER_REUSE_IDS)

    id: Mapped[Id]
    ecg_id: Mapped[int] = mapped_column(ForeignKey("ecgs.id", ondelete="CASCADE"))
    version: Mapped[int]
    created_at: Mapped[Now]
    created_by: Mapped[str]
    change: Mapped[Change]
    comment: Mapped[Blank]
    report_status: Mapped[ReportStatus]
    addressee: Mapped[Addressee | None] = mapped_column(AddresseeJson, nullable=False)
    """The patient and order as they stood at this version; None while the ECG is held."""
    acquired_at: Mapped[datetime | None]
    """The ECG's at this version."""
    bundle_key: Mapped[str]
    """The signal, page and interpretation in the file store."""
    hints: Mapped[dict[str, Any]]
    method: Mapped[str]
    software_version: Mapped[Blank]
    """The release that read it. Empty up to 1.1."""
    status: Mapped[str]
    reason: Mapped[str | None]
    priority: Mapped[str]
    layout: Mapped[str | None]
    speed_mm_s: Mapped[float | None]
    limb_gain_mm_mv: Mapped[float | None]
    chest_gain_mm_mv: Mapped[float | None]
    assumptions: Mapped[list[Any]]
    age_years: Mapped[float | None]
    """The age that triage used, as `sex` is the sex."""
    sex: Mapped[str | None]
    heart_rate_bpm: Mapped[float | None]
    rr_ms: Mapped[float | None]
    pr_ms: Mapped[float | None]
    qrs_ms: Mapped[float | None]
    qt_ms: Mapped[float | None]
    qtc_ms: Mapped[float | None]
    qtc_fridericia_ms: Mapped[float | None]
    p_axis_deg: Mapped[float | None]
    qrs_axis_deg: Mapped[float | None]
    t_axis_deg: Mapped[float | None]
    beat_times_s: Mapped[list[Any] | None]
    """The QRS onsets, by which a second scan of the paper is known."""
    overread_id: Mapped[int | None]
    """Every version from a signature on has one."""
    machine_critical: Mapped[list[Any]] = mapped_column(default=list)
    """The codes of what is critical in the bundle. Filled only beside an overread."""
    comparison: Mapped[dict[str, Any] | None]
    """The prior, and what has changed since it."""

    ecg: Mapped[Ecg] = relationship(back_populates="results")
    overread: Mapped[Overread | None] = relationship(
        primaryjoin="foreign(Result.overread_id) == Overread.id", lazy="joined"
    )
    findings: Mapped[list["Finding"]] = relationship(order_by="Finding.id")
    statements: Mapped[list["Statement"]] = relationship(order_by="Statement.id")
    leads: Mapped[list["LeadMeasurement"]] = relationship(order_by="LeadMeasurement.id")

    @property
    def prior_id(self) -> int | None:
        return self.comparison["prior_id"] if self.comparison else None

    @property
    def report_number(self) -> str:
        """Empty while the ECG is held."""
        return self.addressee.report_number if self.addressee else ""


class Finding(Base):
    """One of the four findings, or an alarm, which is always `present`."""

    __tablename__ = "findings"
    __table_args__ = (Index(None, "name", "state"),)

    id: Mapped[Id]
    result_id: Mapped[int] = mapped_column(ForeignKey("results.id", ondelete="CASCADE"), index=True)
    name: Mapped[str]
    state: Mapped[str]
    score: Mapped[float | None]
    evidence: Mapped[str]
    alarm_priority: Mapped[str | None]
    """None for the four findings."""
    territory: Mapped[str | None]
    """The wall of a STEMI, where it is known."""


class Statement(Base):
    """What is said beside the four findings, most urgent first."""

    __tablename__ = "statements"

    id: Mapped[Id]
    result_id: Mapped[int] = mapped_column(ForeignKey("results.id", ondelete="CASCADE"), index=True)
    code: Mapped[str] = mapped_column(index=True)
    text: Mapped[str]
    priority: Mapped[str]
    evidence: Mapped[str]
    leads: Mapped[list[Any]]


class LeadMeasurement(Base):
    """One row for each lead that was read."""

    __tablename__ = "lead_measurements"

    id: Mapped[Id]
    result_id: Mapped[int] = mapped_column(ForeignKey("results.id", ondelete="CASCADE"), index=True)
    lead: Mapped[str]
    quality: Mapped[float | None]
    st_j_mv: Mapped[float | None]
    st_j60_mv: Mapped[float | None]
    p_mv: Mapped[float | None]
    q_mv: Mapped[float | None]
    r_mv: Mapped[float | None]
    s_mv: Mapped[float | None]
    t_mv: Mapped[float | None]
