"""The limits of the rate and the intervals, for triage and for a signer's corrections. Needs no torch."""

from pipeline.interpretation import Measurements, Statement
from pipeline.priority import Priority

# Our choice, after the usual critical values of hospital ECG services.
SLOW_BPM = 40
FAST_BPM = 150
LONG_QTC_MS = 500
VERY_WIDE_MS = 130
MARKED_PR_MS = 300
# Our choice: beyond these a sinus rate is no longer routine, though not yet critical.
MARKED_SLOW_BPM = 45
MARKED_FAST_BPM = 120
# Our choice: from here a wide tachycardia is critical, without P waves and with them.
WIDE_FAST_BPM = 120
WIDE_FAST_SINUS_BPM = 140
# The usual limits of a resting adult's rate.
SINUS_BRADYCARDIA_BPM = 60
TACHYCARDIA_BPM = 100
# AHA/ACCF/HRS recommendations, part III (Surawicz 2009).
WIDE_QRS_MS = 120
USUAL_QRS_MS = 100
PROLONGED_QTC_MS = 480
"""Bazett's formula overcorrects at fast rates, so Fridericia's must be this long too (Rautaharju 2009)."""
LONG_PR_MS = 200


def extreme_rate(rate_bpm: float) -> Statement | None:
    rate = f"{rate_bpm:.0f} bpm"
    if rate_bpm < SLOW_BPM:
        return Statement.of("bradycardia", f"Rate {rate}, under {SLOW_BPM}", text=f"Bradycardia, {rate}")
    if rate_bpm > FAST_BPM:
        return Statement.of("tachycardia", f"Rate {rate}, over {FAST_BPM}", text=f"Tachycardia, {rate}")
    return None


def sinus_rhythm(rate_bpm: float) -> Statement:
    text = None
    if rate_bpm > TACHYCARDIA_BPM:
        text = "Sinus tachycardia"
    elif rate_bpm < SINUS_BRADYCARDIA_BPM:
        text = "Sinus bradycardia"
    marked = SLOW_BPM <= rate_bpm < MARKED_SLOW_BPM or MARKED_FAST_BPM < rate_bpm <= FAST_BPM
    evidence = f"A P wave leads the beats; rate {rate_bpm:.0f} bpm"
    return Statement.of("sinus", evidence, text=text, priority=Priority.ABNORMAL if marked else None)


def wide_complex_tachycardia(rate_bpm: float, qrs_ms: float, *, is_conducted: bool) -> Statement | None:
    if qrs_ms < WIDE_QRS_MS or rate_bpm <= TACHYCARDIA_BPM:
        return None
    is_critical = rate_bpm >= (WIDE_FAST_SINUS_BPM if is_conducted else WIDE_FAST_BPM)
    priority = Priority.CRITICAL if is_critical else Priority.ABNORMAL
    evidence = f"Rate {rate_bpm:.0f} bpm with QRS {qrs_ms:.0f} ms"
    return Statement.of("wide_complex_tachycardia", evidence, priority=priority)


def first_degree_block(pr_ms: float, *, margin_ms: float = 0) -> Statement | None:
    """`margin_ms` allows for the error of the measurement."""
    if pr_ms <= LONG_PR_MS + margin_ms:
        return None
    priority = Priority.ABNORMAL if pr_ms >= MARKED_PR_MS else None
    return Statement.of("first_degree_block", f"PR {pr_ms:.0f} ms", priority=priority)


def wide_qrs(qrs_ms: float) -> Statement | None:
    """For a QRS whose width nothing else explains."""
    if qrs_ms < VERY_WIDE_MS:
        return None
    evidence = f"QRS {qrs_ms:.0f} ms without a typical block: consider pacing, potassium, drugs"
    return Statement.of("wide_qrs", evidence)


def long_qtc(measured: Measurements, qrs_ms: float) -> Statement | None:
    """What a wide QRS adds to the QT is no delay of repolarization, and is taken off first."""
    bazett = measured.qtc_ms
    if not bazett:
        return None
    fridericia = measured.qtc_fridericia_ms or bazett
    extra_ms = qrs_ms - USUAL_QRS_MS if qrs_ms >= WIDE_QRS_MS else 0
    share = 1 - extra_ms / (measured.qt_ms or bazett)
    is_long_by_bazett = share * bazett > LONG_QTC_MS and share * fridericia >= PROLONGED_QTC_MS
    if not (is_long_by_bazett or share * fridericia > LONG_QTC_MS):
        return None
    evidence = f"QTc {bazett:.0f} ms by Bazett, {fridericia:.0f} ms by Fridericia"
    if extra_ms:
        evidence += f"; still long without the {extra_ms:.0f} ms that the wide QRS adds"
    return Statement.of("long_qtc", evidence)
