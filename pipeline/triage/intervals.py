"""Rates, pauses, and QRS and QT intervals that are beyond their limits."""

from collections.abc import Iterator

from pipeline.interpretation import Statement
from pipeline.priority import Priority
from pipeline.triage.examination import Examination

# Our choice, after the usual critical values of hospital ECG services.
SLOW_BPM, FAST_BPM = 40, 150
PAUSE_MS, SHORT_PAUSE_MS = 3000, 2000
LONG_QTC_MS = 500
VERY_WIDE_MS = 130
# Bazett's formula overcorrects at fast rates, so Fridericia's must be long as well (Rautaharju 2009).
PROLONGED_QTC_MS = 480
USUAL_QRS_MS = 100


def rate_statements(exam: Examination) -> Iterator[Statement]:
    rate, pause_ms = exam.measured.heart_rate_bpm, exam.beats.rhythm.longest_pause_ms
    if pause_ms >= PAUSE_MS or (pause_ms >= SHORT_PAUSE_MS and rate and rate >= SLOW_BPM):
        seconds = f"{pause_ms / 1000:.1f} s"
        priority: Priority | None = None if pause_ms >= PAUSE_MS else Priority.NEEDS_REVIEW
        yield Statement.of("pause", f"No beat for {seconds}", text=f"Pause of {seconds}", priority=priority)
    if rate is None:
        yield Statement.of("rate_unknown", "Too few beats to measure the rate")
    elif rate < SLOW_BPM:
        yield Statement.of(
            "bradycardia", f"Rate {rate:.0f} bpm, under {SLOW_BPM}", text=f"Bradycardia, {rate:.0f} bpm"
        )
    elif rate > FAST_BPM:
        yield Statement.of(
            "tachycardia", f"Rate {rate:.0f} bpm, over {FAST_BPM}", text=f"Tachycardia, {rate:.0f} bpm"
        )


def long_qt(exam: Examination) -> Iterator[Statement]:
    """What a wide QRS adds to the QT is no delay of repolarization, and is taken off first."""
    measured = exam.measured
    qt_ms, bazett, fridericia = measured.qt_ms, measured.qtc_ms, measured.qtc_fridericia_ms
    if not (qt_ms and bazett and fridericia) or exam.atrial_tachyarrhythmia == "flutter":
        return
    extra_ms = exam.beats.qrs_ms - USUAL_QRS_MS if exam.wide else 0
    share = 1 - extra_ms / qt_ms
    if share * fridericia > LONG_QTC_MS or (
        share * bazett > LONG_QTC_MS and share * fridericia >= PROLONGED_QTC_MS
    ):
        evidence = f"QTc {bazett:.0f} ms by Bazett, {fridericia:.0f} ms by Fridericia"
        allowed = f"; still long without the {extra_ms:.0f} ms that the wide QRS adds" if extra_ms else ""
        yield Statement.of("long_qtc", evidence + allowed)


def wide_qrs(exam: Examination) -> Iterator[Statement]:
    """For a QRS whose width nothing else explains."""
    if exam.beats.qrs_ms >= VERY_WIDE_MS:
        evidence = (
            f"QRS {exam.beats.qrs_ms:.0f} ms without a typical block: consider pacing, potassium, drugs"
        )
        yield Statement.of("wide_qrs", evidence)
