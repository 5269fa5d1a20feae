"""What the hospital has told us: patients and the changes to their identity, visits and orders."""

from datetime import date, datetime
from typing import Any

from sqlalchemy import ForeignKey
from sqlalchemy.orm import Mapped, mapped_column, relationship, validates

from storage.base import NEVER_REUSE_IDS, Base, Blank, Id, Now
from storage.states import ORDER_STEPS, IdentityChangeKind, OrderState, VisitState, stepped


class Identified:
    """A whole patient identifier."""

    identifier: Mapped[str] = mapped_column(index=True)
    issuer: Mapped[Blank]
    """The assigning authority's namespace."""
    issuer_oid: Mapped[Blank]
    id_type: Mapped[Blank]


class Patient(Identified, Base):
    """One identifier and the person under it. A row that is not merged into another is a chart."""

    __tablename__ = "patients"
    __table_args__ = (NEVER_REUSE_IDS,)

    id: Mapped[Id]
    as_received: Mapped[list[Any]] = mapped_column(default=list)
    """The components of the identifier in PID-3, to send back. Empty unless it came by HL7."""
    family_name: Mapped[Blank]
    given_name: Mapped[Blank]
    middle_name: Mapped[Blank]
    birth_date: Mapped[date | None] = mapped_column(index=True)
    sex: Mapped[str | None]
    """male or female."""
    search_name: Mapped[Blank] = mapped_column(index=True)
    """Family and given name in folded case, for search by prefix."""
    name_key: Mapped[Blank] = mapped_column(index=True)
    """The same names in any order and without accents, to find them in a page's print."""
    registered: Mapped[bool] = mapped_column(default=False)
    """The details come from the hospital's own systems rather than from a scan."""
    merged_into_id: Mapped[int | None] = mapped_column(ForeignKey("patients.id"), index=True)
    """Repeats the merge of this row that is in force in `identity_changes`."""
    reissued_at: Mapped[datetime | None]
    """When this retired identifier was given to another person, who has a row of their own."""
    updated_at: Mapped[Now]

    merged_into: Mapped["Patient | None"] = relationship(remote_side="Patient.id")


class Alias(Identified, Base):
    """A further identifier that the feed listed for a patient."""

    __tablename__ = "aliases"

    id: Mapped[Id]
    patient_id: Mapped[int] = mapped_column(ForeignKey("patients.id", ondelete="CASCADE"), index=True)

    patient: Mapped[Patient] = relationship()


class AuthorityName(Base):
    """A namespace and an OID that the feed gave together, and that therefore name one authority."""

    __tablename__ = "authorities"

    namespace: Mapped[str] = mapped_column(primary_key=True)
    oid: Mapped[str] = mapped_column(primary_key=True)


class IdentityChange(Base):
    """A merge, a change of ID or a move; or a question about one. It is ended, never deleted."""

    __tablename__ = "identity_changes"
    __table_args__ = (NEVER_REUSE_IDS,)

    id: Mapped[Id]
    at: Mapped[Now]
    kind: Mapped[IdentityChangeKind] = mapped_column(index=True)
    event: Mapped[Blank]
    """The HL7 event, such as A40. Empty for a merge from before this table."""
    message_id: Mapped[Blank]
    source_id: Mapped[int | None] = mapped_column(ForeignKey("patients.id"), index=True)
    target_id: Mapped[int | None] = mapped_column(ForeignKey("patients.id"), index=True)
    moved: Mapped[dict[str, Any]] = mapped_column(default=dict)
    """The rows of the orders, visits and ECGs that a move concerned."""
    question: Mapped[Blank]
    """Never holds patient data."""
    ended_at: Mapped[datetime | None]
    ended_by: Mapped[Blank]
    comment: Mapped[Blank]

    source: Mapped[Patient | None] = relationship(foreign_keys="IdentityChange.source_id")
    target: Mapped[Patient | None] = relationship(foreign_keys="IdentityChange.target_id")


class Visit(Base):
    __tablename__ = "visits"
    __table_args__ = (NEVER_REUSE_IDS,)

    id: Mapped[Id]
    patient_id: Mapped[int] = mapped_column(ForeignKey("patients.id", ondelete="CASCADE"), index=True)
    """The row that the feed named, which may have been merged since."""
    state: Mapped[VisitState]
    details: Mapped[dict[str, Any]]
    """`visit`, `account`, `patient_class` and `location`, each as its list of components."""
    prior_location: Mapped[list[Any]] = mapped_column(default=list)
    began_at: Mapped[Now]
    updated_at: Mapped[Now]

    patient: Mapped[Patient] = relationship()


class Order(Base):
    __tablename__ = "orders"
    __table_args__ = (NEVER_REUSE_IDS,)

    id: Mapped[Id]
    patient_id: Mapped[int] = mapped_column(ForeignKey("patients.id"), index=True)
    """The chart that it belongs to now."""
    named_patient_id: Mapped[int | None] = mapped_column(ForeignKey("patients.id"), index=True)
    """The row that the order named. None if a merge overwrote that before there was this column."""
    state: Mapped[OrderState] = mapped_column(default=OrderState.OPEN)
    is_ecg: Mapped[bool | None]
    """None for an order from before this column, which is judged by its code."""
    is_ended: Mapped[bool] = mapped_column(default=False)
    """The hospital has closed it, so withdrawing its ECG does not open it again."""
    from_worklist: Mapped[bool] = mapped_column(default=False)
    placer_number: Mapped[Blank] = mapped_column(index=True)
    filler_number: Mapped[Blank] = mapped_column(index=True)
    filler_used: Mapped[bool] = mapped_column(default=False)
    """A report has had the filler number as its own."""
    accession: Mapped[Blank] = mapped_column(index=True)
    visit: Mapped[Blank]
    study_uid: Mapped[Blank]
    details: Mapped[dict[str, Any]] = mapped_column(default=dict)
    """HL7 fields to give back with the result, each as its list of components."""
    ordered_at: Mapped[Now]
    """When the ECG is due, or failing that when the order came."""

    patient: Mapped[Patient] = relationship(foreign_keys="Order.patient_id")
    named_patient: Mapped[Patient | None] = relationship(foreign_keys="Order.named_patient_id")

    @validates("state")
    def _step(self, _column: str, wanted: str) -> OrderState:
        return stepped(ORDER_STEPS, self.state, OrderState(wanted))


class Study(Base):
    """The patient under whom a study UID was first sent."""

    __tablename__ = "studies"

    uid: Mapped[str] = mapped_column(primary_key=True)
    patient_id: Mapped[int] = mapped_column(ForeignKey("patients.id", ondelete="CASCADE"), index=True)

    patient: Mapped[Patient] = relationship()


class HeardMessage(Base):
    """An HL7 message that was applied, so that a replay of it changes nothing."""

    __tablename__ = "heard_messages"

    sha256: Mapped[str] = mapped_column(primary_key=True)
    at: Mapped[Now] = mapped_column(index=True)
