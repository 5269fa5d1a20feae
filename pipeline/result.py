"""Everything the pipeline found out about one ECG."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from pipeline.interpretation import Interpretation
from pipeline.options import LeadBox
from pipeline.page import Image, Points
from pipeline.recording import Recording

Status = Literal["ok", "partial", "unreadable"]


@dataclass(frozen=True, eq=False)
class LeadTrace:
    """One printed lead or strip, as it lies on the straightened page."""

    box: LeadBox
    points_px: Points
    """Shape (n, 2), one point for each 500 Hz sample; y is NaN where the trace was not read."""
    start_s: float
    """The time in the recording of the first point."""
    px_per_mv: float


@dataclass(frozen=True, eq=False)
class Sheet:
    """The straightened page with what was traced on it, for a person to check."""

    image: Image
    px_per_mm: float | None = None
    rotation_deg: int = 0
    traces: tuple[LeadTrace, ...] = ()


@dataclass(frozen=True, eq=False)
class Reading:
    """The signal taken from a source, and how far it can be trusted."""

    status: Status
    reason: str | None = None
    recording: Recording | None = None
    """None when the status is unreadable."""
    layout: str | None = None
    """None for a digital recording, as are the speed, the gains and the sheet."""
    speed_mm_s: float | None = None
    limb_gain_mm_mv: float | None = None
    chest_gain_mm_mv: float | None = None
    lead_quality: Mapping[str, float] = field(default_factory=dict)
    assumptions: tuple[str, ...] = ()
    """What was assumed rather than read, one sentence each."""
    sheet: Sheet | None = None
    gain_assumed: bool = False
    """Neither a pulse nor text gave the gain. Half gain would hide a STEMI, so this is never routine."""
    method_results: Mapping[str, object] = field(default_factory=dict)
    """What else a published method measures, as plain JSON values. Triage never reads it."""

    @property
    def trusted(self) -> bool:
        """Whether triage may call this ECG routine."""
        return self.status == "ok" and not self.gain_assumed


@dataclass(frozen=True, eq=False)
class EcgResult:
    source: str
    reading: Reading
    interpretation: Interpretation
    pages: tuple[int, ...] = ()
    """The pages of the file that this ECG is printed on."""
    skipped_pages: int = 0
    """How many pages of the file held no ECG."""
    method: str = "default"
    timings_s: Mapping[str, float] = field(default_factory=dict)
    """Seconds spent in each stage. They vary from run to run, so result.json leaves them out."""
