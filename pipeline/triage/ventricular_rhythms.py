"""Asystole, ventricular fibrillation and tachycardia, and premature ventricular beats."""

from collections.abc import Iterator

import numpy as np

from pipeline.interpretation import Statement
from pipeline.measure.conditioning import Indices, Mask, milliseconds
from pipeline.measure.rhythm_analysis import Stretch
from pipeline.triage.examination import Examination

# AHA/ACC/HRS guideline on ventricular arrhythmias (Al-Khatib 2018).
RUN_BEATS, TACHYCARDIA_BPM = 3, 100
# Our choice. Ten seconds cannot show the 30 s that define sustained VT, so a long run counts as sustained.
SUSTAINED_S, SUSTAINED_BEATS = 3.0, 8
WIDE_FAST_BPM, WIDE_FAST_SINUS_BPM = 120, 140
FREQUENT_PER_MINUTE = 15
# Tuned.
BRIEF_S = 1.2
SURE_ASYSTOLE = 0.8
RUN_RATE_MARGIN = 0.9
MOST_OF_THE_TIME = 0.65


def ventricular_rhythms(exam: Examination) -> Iterator[Statement]:
    yield from _chaos(exam)
    if exam.organized:
        yield from _wide_tachycardia(exam)
    if tachycardia := _tachycardia(exam):
        yield tachycardia
    elif exam.organized and exam.stretches:
        yield from _premature_beats(exam.stretches[0])


def is_mostly_vt(exam: Examination) -> bool:
    return (
        bool(exam.stretches)
        and _seconds(exam.stretches[0].vt) >= MOST_OF_THE_TIME * exam.stretches[0].seconds
    )


def _seconds(episode: Mask) -> float:
    return milliseconds(episode.sum()) / 1000


def _chaos(exam: Examination) -> Iterator[Statement]:
    fibrillation_s = max((_seconds(each.vf) for each in exam.stretches), default=0)
    if fibrillation_s >= SUSTAINED_S:
        evidence = (
            f"No organized beats for {fibrillation_s:.0f} s: ventricular fibrillation or flutter, or artefact"
        )
        yield Statement.of("no_organized_beats", evidence, text="Possible ventricular fibrillation")
    elif exam.beats.traces.flat_rows and not exam.beats.rhythm.groups:
        evidence = "Every trace is flat: asystole, or the electrodes are off. See the patient"
        yield Statement.of("no_organized_beats", evidence, text="Asystole or no electrodes")
    elif exam.beats.rhythm.groups and (not exam.organized or exam.rhythm_score("asystole") >= SURE_ASYSTOLE):
        yield Statement.of(
            "no_organized_beats", "No organized beats: asystole, ventricular fibrillation or artefact"
        )


def _wide_tachycardia(exam: Examination) -> Iterator[Statement]:
    rate = exam.measured.heart_rate_bpm or 0
    if exam.wide and rate > TACHYCARDIA_BPM:
        critical = rate >= (WIDE_FAST_SINUS_BPM if exam.conducted else WIDE_FAST_BPM)
        evidence = f"Rate {rate:.0f} bpm with QRS {exam.beats.qrs_ms:.0f} ms"
        yield Statement.of(
            "wide_complex_tachycardia", evidence, priority="critical" if critical else "abnormal"
        )


def _tachycardia(exam: Examination) -> Statement | None:
    episode_s = max((_seconds(each.vt) for each in exam.stretches), default=0)
    run = max((run for each in exam.stretches for run in _fast_runs(each)), key=len, default=np.zeros(0, int))
    in_a_row = ""
    if len(run):
        in_a_row = (
            f"{len(run)} ventricular beats in a row at {60_000 / milliseconds(np.diff(run).mean()):.0f} bpm"
        )
    episode = f"Wide, fast complexes for {episode_s:.1f} s"
    if episode_s >= SUSTAINED_S:
        return Statement.of("vt", episode)
    if len(run) >= SUSTAINED_BEATS:
        return Statement.of("vt", in_a_row)
    if in_a_row or episode_s >= BRIEF_S:
        return Statement.of("vt_run", in_a_row or episode)
    return None


def _fast_runs(stretch: Stretch) -> Iterator[Indices]:
    linked = stretch.ventricular[1:] & stretch.ventricular[:-1] & stretch.watched[1:]
    linked &= stretch.rr_ms[1:] <= 60_000 / (RUN_RATE_MARGIN * TACHYCARDIA_BPM)
    for run in np.split(stretch.beats, np.flatnonzero(~linked) + 1):
        if len(run) >= RUN_BEATS and 60_000 / milliseconds(np.diff(run).min()) > TACHYCARDIA_BPM:
            yield run


def _premature_beats(stretch: Stretch) -> Iterator[Statement]:
    if count := int(stretch.ventricular.sum()):
        paired = (stretch.ventricular[1:] & stretch.ventricular[:-1]).any()
        frequent = count > 2 and 60 * count / stretch.seconds >= FREQUENT_PER_MINUTE
        evidence = f"{count} of {len(stretch.beats)} beats" + (", some in pairs" if paired else "")
        yield Statement.of("pvc", evidence, priority="abnormal" if frequent or paired else None)
