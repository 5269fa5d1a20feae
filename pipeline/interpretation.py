"""What measuring and triage say about a recording."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

from pipeline.vocabulary import FINDINGS, Priority, term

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
    """A statement whose priority is not routine, in its short form."""

    code: str
    evidence: str
    priority: Priority


@dataclass(frozen=True)
class Statement:
    """Anything that is said beside the four findings."""

    code: str
    text: str
    priority: Priority
    evidence: str
    leads: tuple[str, ...] = ()

    @classmethod
    def of(
        cls,
        code: str,
        evidence: str,
        leads: tuple[str, ...] = (),
        *,
        text: str | None = None,
        priority: Priority | None = None,
    ) -> "Statement":
        """With the vocabulary's title and usual priority, unless others are given."""
        known = term(code)
        return cls(code, text or known.title, priority or known.priority, evidence, leads)


@dataclass(frozen=True)
class Interpretation:
    measurements: Measurements
    findings: Mapping[str, Finding]
    """One for each name in FINDINGS."""
    priority: Priority
    alarms: tuple[Alarm, ...] = ()
    beats: tuple[BeatMarks, ...] = ()
    statements: tuple[Statement, ...] = ()
    """Most urgent first."""

    def __post_init__(self) -> None:
        # A stored result may be older than a finding, or than statements.
        unasked = Finding("indeterminate", None, "Not looked for when this ECG was read")
        object.__setattr__(self, "findings", {**dict.fromkeys(FINDINGS, unasked), **self.findings})
        if not self.statements:
            stated = (Statement.of(each.code, each.evidence, priority=each.priority) for each in self.alarms)
            object.__setattr__(self, "statements", tuple(sorted(stated, key=urgency)))

    @classmethod
    def not_possible(cls, why: str) -> "Interpretation":
        findings = {name: Finding("indeterminate", None, why) for name in FINDINGS}
        return cls(Measurements(), findings, "needs_review")

    def revised(
        self, findings: Mapping[str, Finding], statements: Iterable[Statement], *, trusted: bool
    ) -> "Interpretation":
        """With these findings and statements, and the alarms and priority that follow from them."""
        ordered = tuple(sorted(statements, key=urgency))
        alarms = tuple(Alarm(s.code, s.evidence, s.priority) for s in ordered if s.priority != "routine")
        priority = priority_of(findings, alarms, trusted=trusted)
        return replace(self, findings=findings, priority=priority, alarms=alarms, statements=ordered)


def urgency(statement: Statement | Alarm) -> int:
    """From 0, the most urgent. A doubt that hints at danger goes before what is only abnormal."""
    if statement.priority == "needs_review" and term(statement.code).hints_at_danger:
        return 1
    return {"critical": 0, "abnormal": 2, "needs_review": 3, "routine": 4}[statement.priority]


def priority_of(findings: Mapping[str, Finding], alarms: Iterable[Alarm], *, trusted: bool) -> Priority:
    """A danger that cannot be ruled out needs review even beside a lesser finding, which would hide it."""
    raised = list(alarms)
    for name, known in FINDINGS.items():
        state = findings[name].state if name in findings else "indeterminate"
        if state != "absent":
            raised.append(Alarm(name, "", known.priority if state == "present" else "needs_review"))
    if raised:
        return min(raised, key=urgency).priority
    return "routine" if trusted else "needs_review"
