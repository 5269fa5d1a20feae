"""What drives the heart from above the ventricles: the sinus node, a tachyarrhythmia or a pacemaker."""

from collections.abc import Iterator

import numpy as np

from pipeline import criteria
from pipeline.interpretation import Statement
from pipeline.interval_rules import sinus_rhythm
from pipeline.measure.atrial_waves import atrial_periodicity
from pipeline.measure.rhythm_analysis import Stretch
from pipeline.priority import Priority
from pipeline.triage.examination import Examination


def atrial_rhythms(exam: Examination) -> Iterator[Statement]:
    if not exam.stretches:
        return
    stretch = exam.stretches[0]
    rate = exam.measured.heart_rate_bpm
    paced = _pacing(exam)
    if paced:
        yield paced
    if rate is None:
        return
    intervals = stretch.rr_ms[stretch.watched]
    spread = f"; RR from {intervals.min():.0f} to {intervals.max():.0f} ms" if len(intervals) > 1 else ""
    if code := exam.atrial_tachyarrhythmia:
        waves = "No P waves and an uneven rhythm" if code == "af" else "Flutter waves in place of P waves"
        yield Statement.of(code, f"{waves}; ventricular rate {rate:.0f} bpm{spread}")
    elif exam.conducted and not _is_p_inverted(exam):
        if not len(exam.beats.pacing.atrial):
            yield sinus_rhythm(rate)
        yield from _premature_beats(stretch)
    elif rate >= criteria.SVT_BPM and not exam.wide and not stretch.vt.any():
        yield Statement.of("svt", f"Rate {rate:.0f} bpm with no sinus P wave and no wide QRS{spread}")
    if code != "flutter" and (evidence := _signs_of_flutter(exam, rate)):
        yield Statement.of("flutter", evidence, text="Possible atrial flutter")


def _signs_of_flutter(exam: Examination, rate_bpm: float) -> str | None:
    """Flutter hides as coarse fibrillation, and as an even tachycardia with every second wave in the T."""
    score = exam.rhythm_score("flutter")
    if exam.atrial_tachyarrhythmia:
        is_regular = (
            score >= criteria.POSSIBLE_FLUTTER
            or atrial_periodicity(exam.beats) >= criteria.FLUTTER_PERIODICITY
        )
        return "The atrial waves repeat more evenly than is usual in fibrillation" if is_regular else None
    slowest, fastest = criteria.TWO_TO_ONE_FLUTTER_BPM
    if slowest <= rate_bpm <= fastest and exam.stretches[0].is_even and score >= criteria.POSSIBLE_FLUTTER:
        return f"An even rate of {rate_bpm:.0f} bpm, with waves that may be flutter conducted 2:1"
    return None


def _is_p_inverted(exam: Examination) -> bool:
    """From the sinus node the atria are reached downwards, so P is upright in II."""
    return "II" in exam.waves and (exam.waves["II"].p_mv or 0) <= criteria.INVERTED_P_MV


def _premature_beats(stretch: Stretch) -> Iterator[Statement]:
    """Much earlier than both the usual beat and the one before: sinus arrhythmia changes by degrees."""
    rr_ms = stretch.rr_ms
    if stretch.watched.sum() < 3:
        return
    before = np.fmin(np.r_[np.nan, rr_ms[:-1]], np.nanquantile(rr_ms, 0.7))
    ventricular = stretch.ventricular | np.r_[False, stretch.ventricular[:-1]]
    if count := int(((rr_ms < criteria.PREMATURE_SHARE * before) & ~ventricular).sum()):
        frequent = count > 2 and 60 * count / stretch.seconds >= criteria.FREQUENT_PER_MINUTE
        yield Statement.of(
            "pac", f"{count} of {len(rr_ms)} beats", priority=Priority.ABNORMAL if frequent else None
        )


def _pacing(exam: Examination) -> Statement | None:
    pacing = exam.beats.pacing
    beats = len(exam.beats.rhythm.beats)
    width = f"QRS {exam.beats.qrs_ms:.0f} ms"
    if count := len(pacing.ventricular):
        return Statement.of("paced", f"A spike starts {count} of {beats} beats", text="Ventricular pacing")
    if exam.paced:
        evidence = f"{width}, shaped like a paced beat; no spike is seen before it"
        return Statement.of("paced", evidence, text="Probable pacing", priority=Priority.NEEDS_REVIEW)
    if count := len(pacing.atrial):
        return Statement.of("paced", f"A spike leads {count} of {beats} beats", text="Atrial pacing")
    if len(pacing.uncaptured):
        evidence = "Spikes at a steady pace, which the beats do not follow"
        text = "Pacing that may fail to capture"
        return Statement.of("paced", evidence, text=text, priority=Priority.NEEDS_REVIEW)
    return None
