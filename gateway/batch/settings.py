"""Everything that decides what the outputs of a run hold."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from gateway.exports.formats import DEFAULT_FORMATS
from pipeline.options import Hints, Limits

if TYPE_CHECKING:
    from gateway.identity.claims.dates import DateOrder
    from pipeline.recording import Sex


@dataclass(frozen=True)
class Settings:
    formats: tuple[str, ...] = DEFAULT_FORMATS
    method: str = "default"
    hints: Hints = field(default_factory=Hints)
    age_years: float | None = None
    sex: Sex | None = None
    limits: Limits = field(default_factory=Limits)
    date_order: DateOrder | None = None
    filename_pattern: str | None = None
    issuer: str = ""
    """Of the IDs that come without one."""
    deidentify: bool = False
