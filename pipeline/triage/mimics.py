"""What raises the ST segment without an occlusion. A mimic puts a STEMI in doubt, and never rules it out."""

from collections.abc import Iterator, Mapping

from pipeline.interpretation import Statement
from pipeline.interval_rules import TACHYCARDIA_BPM
from pipeline.measure.amplitudes import Waves
from pipeline.millimetres import in_mm
from pipeline.recording import CHEST_LEADS
from pipeline.territories import HIGH_LATERAL, INFERIOR, SEPTAL, contiguous, in_order
from pipeline.triage.blocks import LIKELY_BLOCK
from pipeline.triage.evidence import j_points, reciprocal
from pipeline.triage.examination import Examination
from pipeline.triage.hyperkalaemia import is_sine_wave
from pipeline.triage.occlusion import acute_t_leads
from pipeline.triage.qrs_patterns import q_wave_leads
from pipeline.triage.ventricular_rhythms import is_mostly_vt

# Smith's four-variable formula (Driver 2017), with amplitudes in mm. Under the limit, early repolarization.
QTC_WEIGHT, QRS_V2_WEIGHT, R_V4_WEIGHT, ST60_V3_WEIGHT, FORMULA_LIMIT = 0.052, -0.151, -0.268, 1.062, 18.2
MM_PER_MV = 10
# Brugada type 1 is 0.2 mV (Bayés de Luna 2012); less the error of paper.
BRUGADA_MV = 0.17
# Early repolarization (Macfarlane 2015).
J_POINT_MV = 0.1
# Tuned.
NO_INJURY, UNLIKELY_INJURY, DOUBTFUL_INJURY = 0.02, 0.1, 0.65
WIDESPREAD_MV, WIDESPREAD_LEADS, PR_DEPRESSION_MV, ST_SHARE_OF_T = 0.07, 5, 0.08, 0.25
J_WAVE_MV, J_WAVE_LEFT_SHARE, J_WAVE_OF_R, J_WAVE_BPM = 0.15, 0.25, 0.9, 70
LARGE_MV, LARGE_FLUTTER_MV = 0.4, 0.25
SMALL_Q_SHARE, CONCAVE_SHARE_OF_T = 0.25, 0.6
SLIGHT_MV, SLIGHT_V2_V3_MV, SLIGHT_SHARE_OF_T, SLIGHT_SHARE_OF_S = 0.18, 0.3, 0.3, 0.12
NAMED_MIMICS = {
    "j_waves": "J waves",
    "pericarditis": "pericarditis",
    "early_repolarization": "early repolarization",
}


def mimic_statements(exam: Examination) -> Iterator[Statement]:
    """The mimics that are stated in their own right, whether or not the STEMI limits are reached."""
    if exam.paced:
        return
    if found := _brugada(exam) or _j_waves(exam) or _pericarditis(exam) or _early_repolarization(exam):
        yield found


def mimic_of(exam: Examination, leads: tuple[str, ...], stated: Mapping[str, Statement]) -> str | None:
    """What else would explain the shift in these leads, given the statements made so far."""
    waves, injury = exam.waves, exam.shapes["injury"].value
    highest_mv = max(abs(waves[lead].st_j_mv) for lead in leads)
    slight = _is_slight(waves, leads)
    if is_mostly_vt(exam):
        return "ventricular tachycardia"
    if "hyperkalaemia" in stated and (is_sine_wave(exam) or (slight and injury < DOUBTFUL_INJURY)):
        return "hyperkalaemia"
    if "brugada" in stated and set(leads) <= set(SEPTAL):
        return "a Brugada pattern"
    if exam.atrial_tachyarrhythmia == "flutter" and highest_mv < LARGE_FLUTTER_MV:
        return "flutter waves"
    for code, name in NAMED_MIMICS.items():
        if code in stated:
            return name
    if exam.paced and not exam.beats.own_narrow_beats and (len(leads) == 1 or injury < NO_INJURY):
        return "pacing"
    # The network has not learnt what an injury looks like behind LBBB or pacing.
    if (
        injury >= DOUBTFUL_INJURY
        or exam.paced
        or (exam.vote("lbbb").value >= LIKELY_BLOCK["lbbb"] and exam.wide)
    ):
        return None
    if "pre_excitation" in stated:
        return "pre-excitation"
    if highest_mv >= LARGE_MV and injury >= NO_INJURY:
        return None
    scarred = set(leads) <= set(CHEST_LEADS) and not {"V2", "V3"}.isdisjoint(q_wave_leads(waves))
    if scarred and not acute_t_leads(waves):
        mirrored = reciprocal(waves, leads) and injury >= UNLIKELY_INJURY
        return None if mirrored else "an old infarct with an aneurysm"
    return "the shape of the QRS and T waves" if slight and injury < UNLIKELY_INJURY else None


def _is_slight(waves: Mapping[str, Waves], leads: tuple[str, ...]) -> bool:
    """No two contiguous leads rise far, or by much of their own T wave and S wave."""

    def marked(lead: str) -> bool:
        each, most_mv = waves[lead], SLIGHT_V2_V3_MV if lead in ("V2", "V3") else SLIGHT_MV
        in_proportion = max(SLIGHT_SHARE_OF_T * (each.t_high_mv or 0), SLIGHT_SHARE_OF_S * each.depth_mv)
        # In V1 a small or inverted T wave is usual, so it is no measure there.
        return abs(each.st_j_mv) >= (most_mv if lead == "V1" else min(most_mv, in_proportion))

    return not contiguous(filter(marked, leads))


def _brugada(exam: Examination) -> Statement | None:
    """A high J point in V1 or V2 that slopes down into a negative T, and nothing like it further left."""
    waves = exam.waves

    def coved(each: Waves) -> bool:
        falling = each.st_j60_mv < each.st_j_mv and each.st_j120_mv < each.st_j_mv / 2
        return each.st_j_mv >= BRUGADA_MV and falling and (each.t_low_mv or 0) < 0

    leads = in_order(lead for lead in ("V1", "V2") if lead in waves and coved(waves[lead]))
    highest_mv = max((waves[lead].st_j_mv for lead in leads), default=0)
    elsewhere = (
        each.st_j_mv for lead, each in waves.items() if lead in ("I", "aVL", "V4", "V5", "V6", *INFERIOR)
    )
    if not leads or max(elsewhere, default=0) > highest_mv / 2 or set(q_wave_leads(waves)) & {"V3"}:
        return None
    return Statement.of("brugada", f"{j_points(waves, leads)}, sloping down into a negative T wave", leads)


def _j_waves(exam: Examination) -> Statement | None:
    """A hump after a tall R that is over by 120 ms, at the slow rate of hypothermia."""
    leads = contiguous(
        lead
        for lead, each in exam.waves.items()
        if J_WAVE_MV <= each.st_j_mv < J_WAVE_OF_R * each.r_mv
        and each.st_j120_mv < J_WAVE_LEFT_SHARE * each.st_j_mv
    )
    if not {"V4", "V5"} <= set(leads) or (exam.measured.heart_rate_bpm or 0) > J_WAVE_BPM:
        return None
    evidence = f"{j_points(exam.waves, leads)}, gone within 120 ms: consider hypothermia or hypercalcaemia"
    return Statement.of("j_waves", evidence, leads)


def _has_no_sign_of_infarct(exam: Examination, raised: tuple[str, ...]) -> bool:
    """Elevation that sags up to a T wave, after kept R waves, with no mirror image but in aVR and V1."""
    waves = exam.waves
    concave = all(
        waves[lead].st_j_mv < (waves[lead].t_mv or 0) * CONCAVE_SHARE_OF_T
        for lead in raised
        if lead not in ("III", "aVL", "V1")
    )
    q_waves = contiguous(lead for lead in raised if waves[lead].q_mv < -SMALL_Q_SHARE * waves[lead].r_mv)
    mirrored = set(reciprocal(waves, raised)) - {"V1"}
    return (
        concave and not (q_waves or mirrored or exam.wide) and exam.shapes["injury"].value < DOUBTFUL_INJURY
    )


def _pericarditis(exam: Examination) -> Statement | None:
    waves = exam.waves
    raised = in_order(lead for lead, each in waves.items() if lead != "aVR" and each.st_j_mv >= WIDESPREAD_MV)
    if len(raised) < WIDESPREAD_LEADS or not {"II", "V5"} <= set(raised) or not {"III", "V6"} <= set(waves):
        return None
    if waves["III"].st_j_mv > waves["II"].st_j_mv or not _has_no_sign_of_infarct(exam, raised):
        return None
    pr_mv, v6 = waves["II"].pr_depression_mv or 0, waves["V6"]
    # Over a quarter of the T wave in V6 tells it from early repolarization (Ginzton and Laks 1982).
    if pr_mv < PR_DEPRESSION_MV and v6.st_j_mv < ST_SHARE_OF_T * (v6.t_mv or 0):
        return None
    evidence = f"Widespread elevation with no reciprocal depression: {j_points(waves, raised)}"
    if pr_mv >= PR_DEPRESSION_MV:
        evidence += f"; PR segment {in_mm(pr_mv):.1f} mm low in II"
    return Statement.of("pericarditis", evidence, raised)


def _early_repolarization(exam: Examination) -> Statement | None:
    waves, measured = exam.waves, exam.measured
    raised = contiguous(lead for lead, each in waves.items() if lead != "V1" and each.st_j_mv >= J_POINT_MV)
    if not raised or not {"V2", "V3", "V4"} <= set(waves) or not (measured.qt_ms and measured.qtc_ms):
        return None
    amplitudes_mv = (
        QRS_V2_WEIGHT * waves["V2"].qrs_size_mv
        + R_V4_WEIGHT * waves["V4"].r_mv
        + ST60_V3_WEIGHT * waves["V3"].st_j60_mv
    )
    formula = QTC_WEIGHT * max(measured.qt_ms, measured.qtc_ms) + MM_PER_MV * amplitudes_mv
    anterior = set(raised) - {*INFERIOR, *HIGH_LATERAL}
    fast = (measured.heart_rate_bpm or 0) > TACHYCARDIA_BPM
    if (anterior and formula >= FORMULA_LIMIT) or fast:
        return None
    if not (_is_slight(waves, raised) and _has_no_sign_of_infarct(exam, raised)):
        return None
    evidence = f"{j_points(waves, raised)}, sagging up to a much taller T wave"
    return Statement.of("early_repolarization", evidence, raised)
