"""Whose an ECG is and when it was recorded, and what says so."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal

from gateway.subject import Patient, Subject

if TYPE_CHECKING:
    from pipeline.recording import Sex

Origin = Literal["option", "tags", "sidecar", "file_name", "page"]
"""`tags` also stands for the header of a cart's file or a WFDB record."""
DETAILS = ("patient_id", "acquired_at", "age_years", "sex")


@dataclass(frozen=True)
class Stated:
    """What one source says."""

    origin: Origin
    subject: Subject = field(default_factory=Subject)
    age_years: float | None = None
    note: str = ""
    """What could not be used, and why."""
    is_older_than_scan: bool = False
    """The page shows that, though its own date is not settled."""

    @property
    def patient(self) -> Patient:
        return self.subject.patient or Patient("")


@dataclass(frozen=True)
class Particulars:
    """What all sources come to."""

    subject: Subject = field(default_factory=Subject)
    age_years: float | None = None
    sex: Sex | None = None
    origins: Mapping[str, Origin] = field(default_factory=dict)
    """For each of DETAILS that is known."""
    notes: tuple[str, ...] = ()
    """They may quote the page."""
    person: Patient | None = None
    """The patient, with the name and birth date that only the page gives. No output has those."""
