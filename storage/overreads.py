"""What clinicians signed."""

from typing import Any

from sqlalchemy import ForeignKey
from sqlalchemy.orm import Mapped, mapped_column

from storage.base import NEVER_REUSE_IDS, Base, Blank, Id, Now


class Overread(Base):
    """A clinician's own reading of an ECG. Rows are added, never changed: signing again adds one."""

    __tablename__ = "overreads"
    __table_args__ = (NEVER_REUSE_IDS,)

    id: Mapped[Id]
    ecg_id: Mapped[int] = mapped_column(ForeignKey("ecgs.id", ondelete="CASCADE"), index=True)
    version: Mapped[int]
    """The version that the signature made."""
    signer: Mapped[str]
    provider_id: Mapped[Blank]
    signed_at: Mapped[Now]
    patient_id: Mapped[int | None]
    """The chart that it was signed in. No foreign key: the ECG may move on and outlive that patient."""
    bundle_key: Mapped[str]
    """The trace and the machine's result that the signer had before them."""
    statement: Mapped[Blank]
    lines: Mapped[list[Any] | None]
    """What each line was coded as. None without a statement, and for signatures of releases up to 1.1."""
    comment: Mapped[Blank]
    priority: Mapped[str]
    findings: Mapped[dict[str, Any]]
    """The state of each of the four."""
    unstated: Mapped[list[Any]] = mapped_column(default=list)
    """The findings that the report leaves to the statement."""
    statements: Mapped[list[Any] | None]
    """The coded statements that go with it. None for a signature of 1.0.0, whose bundle holds them."""
    dismissed: Mapped[list[Any]] = mapped_column(default=list)
    """The codes of the machine's statements that the signer struck out."""
    measurements: Mapped[dict[str, Any]] = mapped_column(default=dict)
    """Only those that the signer corrected, and those that follow from them."""
    seen: Mapped[list[Any]] = mapped_column(default=list)
    """The codes of everything critical that the machine had found by then."""
    prior_id: Mapped[int | None]
    """The ECG that the report was compared with when it was signed."""
