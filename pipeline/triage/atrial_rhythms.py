"""What drives the heart from above the ventricles: the sinus node, a tachyarrhythmia or a pacemaker."""

from collections.abc import Iterator

import numpy as np

from pipeline.interpretation import Statement
from pipeline.interval_rules import sinus_rhythm
from pipeline.measure.conditioning import samples
from pipeline.measure.rhythm_analysis import Stretch
from pipeline.priority import Priority
from pipeline.triage.examination import Examination
from pipeline.triage.ventricular_rhythms import FREQUENT_PER_MINUTE

# Our choice.
SVT_BPM = 130
# Tuned.
INVERTED_P_MV = -0.05
PREMATURE_SHARE = 0.8
SPIKE_LEAD_MS = (110, 380)
PACED_SHARE = 0.4
LEAST_SPIKES = 2


def atrial_rhythms(exam: Examination) -> Iterator[Statement]:
    if not exam.stretches:
        return
    stretch, rate = exam.stretches[0], exam.measured.heart_rate_bpm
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
        if not paced or exam.paced:
            yield sinus_rhythm(rate)
        yield from _premature_beats(stretch)
    elif rate >= SVT_BPM and not exam.wide and not stretch.vt.any():
        yield Statement.of("svt", f"Rate {rate:.0f} bpm with no sinus P wave and no wide QRS{spread}")


def _is_p_inverted(exam: Examination) -> bool:
    """From the sinus node the atria are reached downwards, so P is upright in II."""
    return "II" in exam.waves and (exam.waves["II"].p_mv or 0) <= INVERTED_P_MV


def _premature_beats(stretch: Stretch) -> Iterator[Statement]:
    """Much earlier than both the usual beat and the one before: sinus arrhythmia changes by degrees."""
    rr_ms = stretch.rr_ms
    if stretch.watched.sum() < 3:
        return
    before = np.fmin(np.r_[np.nan, rr_ms[:-1]], np.nanquantile(rr_ms, 0.7))
    ventricular = stretch.ventricular | np.r_[False, stretch.ventricular[:-1]]
    if count := int(((rr_ms < PREMATURE_SHARE * before) & ~ventricular).sum()):
        frequent = count > 2 and 60 * count / stretch.seconds >= FREQUENT_PER_MINUTE
        yield Statement.of(
            "pac", f"{count} of {len(rr_ms)} beats", priority=Priority.ABNORMAL if frequent else None
        )


def _pacing(exam: Examination) -> Statement | None:
    beats, width = exam.beats.rhythm.beats, f"QRS {exam.beats.qrs_ms:.0f} ms"
    if exam.beats.paced:
        return Statement.of("paced", f"A spike starts each beat; {width}", text="Ventricular pacing")
    if exam.paced:
        return Statement.of(
            "paced", f"{width}, shaped like a paced beat; no spike is seen", text="Probable pacing"
        )
    ahead = beats[:, None] - exam.beats.traces.spikes
    atrial = ((ahead >= samples(SPIKE_LEAD_MS[0])) & (ahead <= samples(SPIKE_LEAD_MS[1]))).any(axis=1)
    if atrial.sum() >= max(LEAST_SPIKES, PACED_SHARE * len(beats)):
        return Statement.of(
            "paced", f"A spike leads {atrial.sum()} of {len(beats)} beats", text="Atrial pacing"
        )
    if (marked := len(exam.recording.pacing_spikes_s)) >= LEAST_SPIKES:
        return Statement.of("paced", f"{marked} pacing spikes; check that each is followed by a beat")
    return None
