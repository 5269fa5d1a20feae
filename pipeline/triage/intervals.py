"""Rates, pauses, and QRS and QT intervals that are beyond their limits."""

from collections.abc import Iterator

from pipeline import criteria, interval_rules
from pipeline.interpretation import Statement
from pipeline.priority import Priority
from pipeline.triage.examination import Examination


def rate_statements(exam: Examination) -> Iterator[Statement]:
    rate = exam.measured.heart_rate_bpm
    pause_ms = exam.beats.rhythm.longest_pause_ms
    if pause_ms >= criteria.PAUSE_MS or (
        pause_ms >= criteria.SHORT_PAUSE_MS and rate and rate >= criteria.SLOW_BPM
    ):
        seconds = f"{pause_ms / 1000:.1f} s"
        priority: Priority | None = None if pause_ms >= criteria.PAUSE_MS else Priority.NEEDS_REVIEW
        yield Statement.of("pause", f"No beat for {seconds}", text=f"Pause of {seconds}", priority=priority)
    if rate is None:
        yield Statement.of("rate_unknown", "Too few beats to measure the rate")
    elif extreme := interval_rules.extreme_rate(rate):
        yield extreme


def long_qt(exam: Examination) -> Iterator[Statement]:
    """Flutter waves hide the end of the T wave."""
    is_measured = exam.measured.qt_ms and exam.atrial_tachyarrhythmia != "flutter"
    if is_measured and (long := interval_rules.long_qtc(exam.measured, exam.beats.qrs_ms)):
        yield long


def wide_qrs(exam: Examination) -> Iterator[Statement]:
    if wide := interval_rules.wide_qrs(exam.beats.qrs_ms):
        yield wide
