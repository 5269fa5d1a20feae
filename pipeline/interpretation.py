"""What measuring and triage say about a recording."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Literal

from pipeline.vocabulary import FINDINGS, Priority

DISCLAIMER = "Triage support only, not a cleared medical device."

State = Literal["present", "absent", "indeterminate"]
PerLead = Mapping[str, float | None]


@dataclass(frozen=True)
class Measurements:
    """None stands for what could not be measured. Amplitudes are relative to the QRS-onset level."""

    heart_rate_bpm: float | None = None
    rr_ms: float | None = None
    pr_ms: float | None = None
    qrs_ms: float | None = None
    qt_ms: float | None = None
    qtc_ms: float | None = None
    """Bazett's formula."""
    qtc_fridericia_ms: float | None = None
    p_axis_deg: float | None = None
    qrs_axis_deg: float | None = None
    t_axis_deg: float | None = None
    st_j_mv: PerLead = field(default_factory=dict)
    st_j60_mv: PerLead = field(default_factory=dict)
    p_mv: PerLead = field(default_factory=dict)
    q_mv: PerLead = field(default_factory=dict)
    r_mv: PerLead = field(default_factory=dict)
    s_mv: PerLead = field(default_factory=dict)
    t_mv: PerLead = field(default_factory=dict)


@dataclass(frozen=True)
class BeatMarks:
    """Wave boundaries of one beat, in seconds from the start of the recording."""

    qrs_onset_s: float
    qrs_offset_s: float
    p_onset_s: float | None = None
    p_offset_s: float | None = None
    t_offset_s: float | None = None
    dominant: bool = True
    """False for a beat that was set aside as ectopic or paced."""


@dataclass(frozen=True)
class Finding:
    state: State
    score: float | None
    evidence: str
    leads: tuple[str, ...] = ()
    """The leads that decided it."""


@dataclass(frozen=True)
class Alarm:
    """A danger outside the four findings."""

    code: str
    evidence: str
    priority: Priority


@dataclass(frozen=True)
class Interpretation:
    measurements: Measurements
    findings: Mapping[str, Finding]
    """One for each name in FINDINGS."""
    priority: Priority
    alarms: tuple[Alarm, ...] = ()
    beats: tuple[BeatMarks, ...] = ()

    def __post_init__(self) -> None:
        # A stored result may be older than a finding.
        unasked = Finding("indeterminate", None, "Not looked for when this ECG was read")
        object.__setattr__(self, "findings", {**dict.fromkeys(FINDINGS, unasked), **self.findings})

    @classmethod
    def not_possible(cls, why: str) -> "Interpretation":
        findings = {name: Finding("indeterminate", None, why) for name in FINDINGS}
        return cls(Measurements(), findings, "needs_review")


def priority_of(findings: Mapping[str, Finding], alarms: Iterable[Alarm], *, trusted: bool) -> Priority:
    """A STEMI that cannot be ruled out needs review even beside a lesser finding, which would hide it."""
    states = {name: findings[name].state if name in findings else "indeterminate" for name in FINDINGS}
    raised = {alarm.priority for alarm in alarms}
    raised |= {FINDINGS[name].priority for name, state in states.items() if state == "present"}
    if "critical" in raised:
        return "critical"
    if states["stemi"] == "indeterminate":
        return "needs_review"
    if "abnormal" in raised:
        return "abnormal"
    if "indeterminate" in states.values() or raised or not trusted:
        return "needs_review"
    return "routine"
