"""Everything the pipeline found out about one ECG."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

from pipeline.contents import LeftOut, PageView
from pipeline.interpretation import Interpretation
from pipeline.options import LeadBox
from pipeline.page import Image, Points
from pipeline.printed_header import PrintedHeader
from pipeline.recording import Recording

MOST_STRIP_ROWS = 3
Status = Literal["ok", "partial", "unreadable"]
DoubtKind = Literal[
    "missing_leads",
    "cut_off",
    "renamed",
    "poor_trace",
    "flat_lead",
    "limb_sum",
    "strip_mismatch",
    "layout",
    "several_ecgs",
    "scale",
    "curled",
]


@dataclass(frozen=True)
class Doubt:
    """One thing that keeps a page from being `ok`. Decide by `kind` and `leads`; `text` is for people."""

    kind: DoubtKind
    text: str
    leads: tuple[str, ...] = ()
    """Empty if it concerns the whole page."""


@dataclass(frozen=True)
class HandEdit:
    """A stretch of a lead that a person redrew, in seconds from the start of the recording."""

    lead: str
    start_s: float
    end_s: float


@dataclass(frozen=True, eq=False)
class LeadTrace:
    """One printed lead or strip, as it lies on the straightened page."""

    box: LeadBox
    points_px: Points
    """Shape (n, 2), one point for each 500 Hz sample; y is NaN where the trace was not read."""
    start_s: float
    """The time in the recording of the first point."""
    px_per_mv: float
    doubtful_px: Points | None = None
    """Shape (n, 2): what was traced where `points_px` is NaN because it is probably wrong. NaN elsewhere."""


@dataclass(frozen=True, eq=False)
class TracedPage:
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
    sheet: TracedPage | None = None
    gain_assumed: bool = False
    """Neither a pulse nor text gave the gain. Half gain would hide a STEMI, so this is never routine."""
    method_results: Mapping[str, object] = field(default_factory=dict)
    """What else a published method measures, as plain JSON values. Triage never reads it."""
    doubts: tuple[Doubt, ...] = ()
    """Why a page is partial; `reason` says the same in words. Empty in results stored by 1.0.0."""
    lead_gains_mm_mv: Mapping[str, float] = field(default_factory=dict)
    """The leads whose column was printed at another gain than the limb or chest gain above."""
    hand_edits: tuple[HandEdit, ...] = ()
    harmless_assumptions: tuple[str, ...] = ()
    """Those of `assumptions` that do not bear on the reading, and so stay out of the chart's text."""
    leads_left_out: int = 0
    """Leads beyond the twelve whose names could not be read. They may show what the twelve do not."""

    @property
    def is_strip(self) -> bool:
        """Whether it is a rhythm strip on paper, rather than a 12-lead ECG or half of one."""
        return self.sheet is not None and 0 < len(self.sheet.traces) <= MOST_STRIP_ROWS

    @property
    def trusted(self) -> bool:
        """Whether triage may call this ECG routine."""
        return self.status == "ok" and not (self.gain_assumed or self.leads_left_out)


@dataclass(frozen=True, eq=False)
class EcgResult:
    """One ECG of a file: its signal, and what triage made of it.

    Bad input is a result too: `reading.status` is then "unreadable", `reading.reason` says why, and every
    finding is indeterminate. Results are immutable and compare by identity, since they hold arrays.
    """

    source: str
    """The name of the file, or "image" for an array."""
    reading: Reading
    """The status, the samples (`reading.recording`), the layout and scale, and what was assumed."""
    interpretation: Interpretation
    """The measurements, the findings and the priority."""
    pages: tuple[int, ...] = ()
    """The pages of the file that this ECG is printed on, from 1. Empty for a digital recording."""
    skipped_pages: int = 0
    """How many pages of the file held no ECG."""
    method: str = "default"
    """Which of `pipeline.options.METHODS` traced the page."""
    timings_s: Mapping[str, float] = field(default_factory=dict)
    """Seconds spent in each stage. They vary from run to run, so result.json leaves them out."""
    header: PrintedHeader | None = None
    """What is printed on its pages, the patient's name and ID among it. None for a digital recording."""
    left_out: tuple[LeftOut, ...] = ()
    """The pages of its file, and the files of its container, that are in no result."""
    views: tuple[PageView, ...] = ()
    """One for each of its pages."""

    def leaving_out(self, left_out: Iterable[LeftOut]) -> "EcgResult":
        left_out = tuple(left_out)
        return replace(self, left_out=left_out, skipped_pages=sum(bool(each.page) for each in left_out))
