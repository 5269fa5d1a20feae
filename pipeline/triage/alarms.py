"""Dangers outside the four findings, so that such an ECG is never routine."""

from collections.abc import Iterator

from pipeline.interpretation import Alarm, Measurements
from pipeline.measure.beat_analysis import WIDE_QRS_MS, BeatAnalysis
from pipeline.recording import CHEST_LEADS
from pipeline.triage.evidence import levels
from pipeline.triage.territories import contiguous

# Our choice, after the usual critical values of hospital ECG services.
SLOW_BPM = 40
FAST_BPM = 150
WIDE_FAST_BPM = 120
VERY_WIDE_MS = 130
LONG_QTC_MS = 500
DEPRESSION_MV = -0.1
PAUSE_MS = 3000
TACHYCARDIA_BPM = 100
# Tuned.
CLEAR_BEATS = 0.65
TALL_T_MV = 0.6
NEGATIVE_T_MV, CLEAR_P_MV, NEGATIVE_P_AREA_MV_MS, DOMINANT = -0.05, 0.03, -0.5, 1.5


def is_organized(found: BeatAnalysis) -> bool:
    return found.rhythm.clarity >= CLEAR_BEATS


def find_alarms(found: BeatAnalysis, measured: Measurements, *, block: bool = False) -> tuple[Alarm, ...]:
    """`block` says that a bundle branch block was found, which explains a wide QRS."""
    if not is_organized(found):
        return (*_chaos_alarms(found), *_electrode_alarms(found))
    wide = () if block else _width_alarms(found)
    return (*_rhythm_alarms(found, measured), *wide, *_depression_alarms(found), *_electrode_alarms(found))


def _chaos_alarms(found: BeatAnalysis) -> Iterator[Alarm]:
    if found.rhythm.groups or found.flat_leads:
        evidence = "No organized beats: asystole, ventricular fibrillation or artefact"
        yield Alarm("no_organized_beats", evidence, "critical")


def _rhythm_alarms(found: BeatAnalysis, measured: Measurements) -> Iterator[Alarm]:
    rate, qrs_ms = measured.heart_rate_bpm, measured.qrs_ms
    if found.rhythm.longest_pause_ms >= PAUSE_MS:
        yield Alarm("pause", f"No beat for {found.rhythm.longest_pause_ms / 1000:.1f} s", "critical")
    if rate is None:
        yield Alarm("rate_unknown", "Too few beats to measure the rate", "needs_review")
        return
    if rate < SLOW_BPM:
        yield Alarm("bradycardia", f"Rate {rate:.0f} bpm, under {SLOW_BPM}", "critical")
    if rate > FAST_BPM:
        yield Alarm("tachycardia", f"Rate {rate:.0f} bpm, over {FAST_BPM}", "critical")
    if qrs_ms and qrs_ms >= WIDE_QRS_MS and rate > TACHYCARDIA_BPM:
        evidence = f"Wide-complex tachycardia: rate {rate:.0f} bpm with QRS {qrs_ms:.0f} ms"
        yield Alarm("wide_complex_tachycardia", evidence, "critical" if rate >= WIDE_FAST_BPM else "abnormal")
    if measured.qtc_ms and measured.qtc_ms > LONG_QTC_MS:
        evidence = (
            f"QTc {measured.qtc_ms:.0f} ms by Bazett, {measured.qtc_fridericia_ms:.0f} ms by Fridericia"
        )
        yield Alarm("long_qtc", evidence, "abnormal")


def _width_alarms(found: BeatAnalysis) -> Iterator[Alarm]:
    if found.qrs_ms >= VERY_WIDE_MS and not found.paced:
        evidence = f"QRS {found.qrs_ms:.0f} ms without a typical block: consider pacing, potassium, drugs"
        yield Alarm("wide_qrs", evidence, "abnormal")


def _depression_alarms(found: BeatAnalysis) -> Iterator[Alarm]:
    """Ischaemia without elevation, which includes occlusions that the STEMI criteria miss."""
    if found.qrs_ms >= VERY_WIDE_MS:
        return
    lowered = {lead: waves for lead, waves in found.waves.items() if waves.st_j_mv <= DEPRESSION_MV}
    level = contiguous(lead for lead, waves in lowered.items() if waves.st_j60_mv <= DEPRESSION_MV)
    tall_t = contiguous(
        lead for lead, w in lowered.items() if lead in CHEST_LEADS and (w.t_high_mv or 0) >= TALL_T_MV
    )
    if leads := tall_t or level:
        evidence = f"J point {levels({lead: lowered[lead].st_j_mv for lead in leads})}"
        if tall_t:
            yield Alarm("st_depression", f"ST depression rising into tall T waves: {evidence}", "abnormal")
        else:
            yield Alarm("st_depression", f"ST depression: {evidence}", "abnormal")


def _electrode_alarms(found: BeatAnalysis) -> Iterator[Alarm]:
    if found.flat_leads:
        evidence = f"Flat trace in {', '.join(found.flat_leads)}: an electrode may be off"
        yield Alarm("flat_lead", evidence, "needs_review")
    if _arms_reversed(found):
        evidence = "Lead I is upside down: the arm electrodes may be swapped, or the heart lies on the right"
        yield Alarm("arm_lead_reversal", evidence, "needs_review")


def _arms_reversed(found: BeatAnalysis) -> bool:
    """A negative QRS in I may be a right axis; with a negative P wave too, or unlike V6, it is not."""
    one, avr, v6 = (found.waves.get(name) for name in ("I", "aVR", "V6"))
    if one is None or found.paced:
        return False
    negative_qrs = one.depth_mv > one.r_mv
    negative_t = (one.t_mv or 0) < NEGATIVE_T_MV
    if one.p_mv is not None and abs(one.p_mv) >= CLEAR_P_MV:
        upright_avr = avr is None or (avr.p_area_mv_ms or 0) > NEGATIVE_P_AREA_MV_MS
        return one.p_mv < 0 and (negative_qrs or (negative_t and upright_avr and one.qrs_area_mv_ms < 0))
    unlike_v6 = v6 is not None and v6.r_mv > DOMINANT * v6.depth_mv
    return one.depth_mv > DOMINANT * one.r_mv and unlike_v6 and (negative_t or one.q_mv < one.s_mv)
