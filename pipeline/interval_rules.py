"""The rules of the rate and the intervals, for triage and for a signer's corrections. Needs no torch."""

from pipeline import criteria
from pipeline.interpretation import Measurements, Statement
from pipeline.priority import Priority


def extreme_rate(rate_bpm: float) -> Statement | None:
    rate = f"{rate_bpm:.0f} bpm"
    if rate_bpm < criteria.SLOW_BPM:
        return Statement.of(
            "bradycardia", f"Rate {rate}, under {criteria.SLOW_BPM}", text=f"Bradycardia, {rate}"
        )
    if rate_bpm > criteria.FAST_BPM:
        return Statement.of(
            "tachycardia", f"Rate {rate}, over {criteria.FAST_BPM}", text=f"Tachycardia, {rate}"
        )
    return None


def sinus_rhythm(rate_bpm: float) -> Statement:
    text = None
    if rate_bpm > criteria.TACHYCARDIA_BPM:
        text = "Sinus tachycardia"
    elif rate_bpm < criteria.SINUS_BRADYCARDIA_BPM:
        text = "Sinus bradycardia"
    marked = (
        criteria.SLOW_BPM <= rate_bpm < criteria.MARKED_SLOW_BPM
        or criteria.MARKED_FAST_BPM < rate_bpm <= criteria.FAST_BPM
    )
    evidence = f"A P wave leads the beats; rate {rate_bpm:.0f} bpm"
    return Statement.of("sinus", evidence, text=text, priority=Priority.ABNORMAL if marked else None)


def wide_complex_tachycardia(rate_bpm: float, qrs_ms: float, *, is_conducted: bool) -> Statement | None:
    if qrs_ms < criteria.WIDE_QRS_MS or rate_bpm <= criteria.TACHYCARDIA_BPM:
        return None
    is_critical = rate_bpm >= (criteria.WIDE_FAST_SINUS_BPM if is_conducted else criteria.WIDE_FAST_BPM)
    if is_conducted and not is_critical:
        # A sinus tachycardia with a block, and each has its own statement.
        return None
    priority = Priority.CRITICAL if is_critical else Priority.ABNORMAL
    evidence = f"Rate {rate_bpm:.0f} bpm with QRS {qrs_ms:.0f} ms"
    return Statement.of("wide_complex_tachycardia", evidence, priority=priority)


def first_degree_block(pr_ms: float, *, margin_ms: float = 0) -> Statement | None:
    """`margin_ms` allows for the error of the measurement."""
    if pr_ms <= criteria.LONG_PR_MS + margin_ms:
        return None
    priority = Priority.ABNORMAL if pr_ms >= criteria.MARKED_PR_MS else None
    return Statement.of("first_degree_block", f"PR {pr_ms:.0f} ms", priority=priority)


def wide_qrs(qrs_ms: float) -> Statement | None:
    """For a QRS whose width nothing else explains."""
    if qrs_ms < criteria.VERY_WIDE_MS:
        return None
    evidence = f"QRS {qrs_ms:.0f} ms without a typical block: consider pacing, potassium, drugs"
    return Statement.of("wide_qrs", evidence)


def long_qtc(measured: Measurements, qrs_ms: float) -> Statement | None:
    """What a wide QRS adds to the QT is no delay of repolarization, and is taken off first."""
    bazett = measured.qtc_ms
    if not bazett:
        return None
    fridericia = measured.qtc_fridericia_ms or bazett
    extra_ms = qrs_ms - criteria.USUAL_QRS_MS if qrs_ms >= criteria.WIDE_QRS_MS else 0
    share = 1 - extra_ms / (measured.qt_ms or bazett)
    is_long_by_bazett = (
        share * bazett > criteria.LONG_QTC_MS and share * fridericia >= criteria.PROLONGED_QTC_MS
    )
    if not (is_long_by_bazett or share * fridericia > criteria.LONG_QTC_MS):
        return None
    evidence = f"QTc {bazett:.0f} ms by Bazett, {fridericia:.0f} ms by Fridericia"
    if extra_ms:
        evidence += f"; still long without the {extra_ms:.0f} ms that the wide QRS adds"
    return Statement.of("long_qtc", evidence)
