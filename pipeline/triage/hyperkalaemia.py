"""Peaked T waves, and the widening QRS and lost P waves that follow as potassium rises."""

import numpy as np

from pipeline.interpretation import Statement
from pipeline.measure.amplitudes import Waves
from pipeline.measure.conditioning import samples
from pipeline.measure.rhythm_analysis import LIKELY
from pipeline.priority import Priority
from pipeline.recording import CHEST_LEADS
from pipeline.territories import in_order
from pipeline.triage.evidence import levels
from pipeline.triage.examination import Examination

# The signs are those of Littmann and Gibbs 2018. The numbers are tuned, to about 1 in 200 normal records.
TALL_T_MV, VERY_TALL_T_MV = 0.5, 0.9
PEAKED_MV_PER_100_MS = 1.15
LESS_PEAKED_MV_PER_100_MS = 0.8
TENTED_MS = 76
BROAD_T_MS = 135
SINE_WAVE_MS, SLURRED_MS = 50, 34
VERY_WIDE_MS = 160
VERY_SLOW_BPM, SLOW_BPM, FASTEST_BPM = 40, 60, 125
LEAST_LEADS = 4
"""With fewer, a bundle branch block cannot be told from the wide QRS of potassium."""
SWEEP_MS, STEP_MS = 250, 16


def hyperkalaemia(exam: Examination, *, block: bool) -> Statement | None:
    """`block` says that the QRS has the shape of a bundle branch block, which explains its width."""
    rate, width = exam.measured.heart_rate_bpm or 0, f"QRS {exam.beats.qrs_ms:.0f} ms"
    if len(exam.waves) < LEAST_LEADS or exam.paced or rate > FASTEST_BPM:
        return None
    lost_p = not exam.conducted and not exam.atrial_tachyarrhythmia
    widened = exam.wide and not block
    if is_sine_wave(exam) and not block:
        evidence = "QRS and T run together like a sine wave. Sodium-channel blockers do the same"
        return Statement.of("hyperkalaemia", evidence, priority=Priority.CRITICAL)
    leads = _peaked_leads(exam, beside_other_signs=widened or rate < (SLOW_BPM if lost_p else VERY_SLOW_BPM))
    if leads:
        signs = [f"Peaked T waves: {levels({lead: exam.waves[lead].t_mv or 0 for lead in leads})}"]
        if widened:
            signs.append(width)
        if lost_p:
            signs.append("no P wave leads the beats")
        return Statement.of(
            "hyperkalaemia", "; ".join(signs), leads, priority=Priority.CRITICAL if len(signs) > 1 else None
        )
    if exam.beats.qrs_ms >= VERY_WIDE_MS and not block and (lost_p or _slur_ms(exam) >= SLURRED_MS):
        return Statement.of("hyperkalaemia", f"{width}, with the shape of no bundle branch block")
    return None


def is_sine_wave(exam: Examination) -> bool:
    return _slur_ms(exam) >= SINE_WAVE_MS


def _peaked_leads(exam: Examination, *, beside_other_signs: bool) -> tuple[str, ...]:
    """Two, or three in a beat that looks ordinary. The T waves of an occlusion are as tall, but broad."""
    unusual = not exam.shapes["ordinary"].flagged

    def peaked(lead: str, waves: Waves) -> bool:
        height, width = waves.t_mv or 0, waves.t_width_ms
        if not width or height < TALL_T_MV or width > BROAD_T_MS or waves.st_j_mv > height / 4:
            return False
        sharpness = 100 * height / width
        if beside_other_signs:
            return sharpness >= LESS_PEAKED_MV_PER_100_MS
        over_r = height > waves.r_mv and lead not in CHEST_LEADS[:3]
        if unusual and over_r and (width <= TENTED_MS or sharpness >= LESS_PEAKED_MV_PER_100_MS):
            return True
        return height >= VERY_TALL_T_MV and sharpness >= PEAKED_MV_PER_100_MS

    leads = in_order(lead for lead, waves in exam.waves.items() if peaked(lead, waves))
    return leads if len(leads) > (2 if exam.shapes["ordinary"].value >= LIKELY else 1) else ()


def _slur_ms(exam: Examination) -> float:
    """The time that the beat would need, at its steepest, to cross its own height. It needs no J point."""
    onset = exam.beats.marks.qrs_onset if exam.beats.marks else 0
    beat, step = np.nan_to_num(exam.beats.beat_mv[:, onset : onset + samples(SWEEP_MS)]), samples(STEP_MS)
    steepest = np.abs(beat[:, step:] - beat[:, :-step]).max(axis=1)
    return float(STEP_MS * np.ptp(beat, axis=1).sum() / (steepest.sum() + 1e-6))
