"""Signs of an occluded coronary artery that fall short of the STEMI limits, and ST depression.

The patterns are those of the 2022 ACC chest-pain pathway and of McLaren and others 2024.
"""

from collections.abc import Callable, Iterator, Mapping

from pipeline.interpretation import Statement
from pipeline.interval_rules import VERY_WIDE_MS
from pipeline.measure.amplitudes import Waves
from pipeline.recording import CHEST_LEADS
from pipeline.territories import contiguous, in_order, territory
from pipeline.triage.equivalents import judge_posterior
from pipeline.triage.evidence import j_points, t_waves
from pipeline.triage.examination import Examination
from pipeline.triage.qrs_patterns import has_lvh_voltage, q_wave_leads

# From the literature, less 0.02 mV where paper's error would lose a case at the limit.
DEPRESSION_MV, NEAR_DEPRESSION_MV = -0.1, -0.08
AVR_MV, WIDE_DEPRESSION_LEADS = 0.08, 5
SLIGHT_MV = 0.05
ACUTE_T_SHARE = 0.36
"""Of the QRS, in V1 to V4: over it an infarct is acute, and under it an aneurysm (Smith 2005)."""
# Tuned. The T areas, for each mV of the QRS, are passed by about 1 in 300 normal training records.
CHEST_T_AREA_MS, LIMB_T_AREA_MS, QRS_FLOOR_MV = 88, 68, 0.2
LESSER_T_AREA_SHARE = 0.75
TALL_T_MV, HYPERACUTE_LIMB_T_MV = 0.5, 0.3
DEEP_T_MV, TERMINAL_T_MV, OPENING_T_MV = -0.25, -0.1, 0.06
MIRRORED_MV = -0.03
SUSPECT_INJURY = 0.25
LEAST_LEADS = 8

Pattern = tuple[str, str, tuple[str, ...]]
"""A name, the evidence and the leads."""


def occlusion_pattern(exam: Examination, *, rbbb: bool, peaked_t: bool) -> Statement | None:
    """Names every pattern that fits. Not for LBBB or pacing, which have criteria of their own."""
    rules: list[Callable[[Examination], Pattern | None]] = [
        _de_winter,
        _avr_elevation,
        _aslanger,
        _high_lateral,
    ]
    # Peaked T waves are as tall as hyperacute ones, and count as those only if the network has its doubts.
    peaked_t = peaked_t and exam.shapes["injury"].value < SUSPECT_INJURY
    if rbbb:
        rules.append(_beside_rbbb)
    elif not exam.wide:
        rules += [_wellens] if peaked_t else [_wellens, _hyperacute_t, _qs_with_tall_t]
    found = [pattern for rule in rules if (pattern := rule(exam))]
    if (posterior := judge_posterior(exam.beats, rbbb=rbbb)).state != "absent":
        found.append(
            (
                "posterior pattern",
                f"{j_points(exam.waves, posterior.leads)}; record V7 to V9",
                posterior.leads,
            )
        )
    if not found and not peaked_t and (pattern := _subtle_inferior(exam) or _injury_shape(exam)):
        found.append(pattern)
    if not found:
        return None
    text = f"Possible coronary occlusion: {', '.join(name for name, _, _ in found)}"
    evidence = "; ".join(f"{name}: {evidence}" for name, evidence, _ in found)
    leads = in_order(lead for _, _, leads in found for lead in leads)
    return Statement.of("occlusion_pattern", evidence[0].upper() + evidence[1:], leads, text=text)


def _st_mv(waves: Mapping[str, Waves], lead: str) -> float:
    """Between the J point and 60 ms later, which steadies a small shift; 0 for a lead that was not read."""
    return (waves[lead].st_j_mv + waves[lead].st_j60_mv) / 2 if lead in waves else 0.0


def _hyperacute_t(exam: Examination) -> Pattern | None:
    suspect = exam.shapes["injury"].value >= SUSPECT_INJURY

    def bulky(lead: str, waves: Waves) -> bool:
        area_ms, height = (
            (CHEST_T_AREA_MS, TALL_T_MV) if lead in CHEST_LEADS else (LIMB_T_AREA_MS, HYPERACUTE_LIMB_T_MV)
        )
        limit = area_ms * (LESSER_T_AREA_SHARE if suspect else 1) * (waves.qrs_size_mv + QRS_FLOOR_MV)
        return (waves.t_mv or 0) >= height and (waves.t_area_mv_ms or 0) >= limit

    leads = contiguous(lead for lead, waves in exam.waves.items() if bulky(lead, waves))
    return (
        ("hyperacute T waves", f"{t_waves(exam.waves, leads)}, bulky for the QRS", leads) if leads else None
    )


def _de_winter(exam: Examination) -> Pattern | None:
    leads = contiguous(
        lead
        for lead, waves in exam.waves.items()
        if lead in CHEST_LEADS
        and waves.st_j_mv <= NEAR_DEPRESSION_MV
        and (waves.t_mv or 0) >= max(TALL_T_MV, waves.r_mv / 3)
    )
    if not leads or exam.beats.qrs_ms >= VERY_WIDE_MS:
        return None
    return "de Winter pattern", f"{j_points(exam.waves, leads)}, rising into tall T waves", leads


def _wellens(exam: Examination) -> Pattern | None:
    """Deeply inverted, or rising and then dipping, over R waves that are kept."""
    waves = exam.waves

    def turned(each: Waves) -> bool:
        low = each.t_low_mv or 0
        biphasic = low <= TERMINAL_T_MV and (each.t_high_mv or 0) >= OPENING_T_MV and each.st_j60_mv > 0
        return each.st_j_mv > NEAR_DEPRESSION_MV and (low <= DEEP_T_MV or biphasic)

    leads = contiguous(lead for lead in CHEST_LEADS[1:] if lead in waves and turned(waves[lead]))
    if not leads and {"V2", "V3", "aVL"} <= set(waves) and turned(waves["V2"]) and turned(waves["aVL"]):
        leads = ("aVL", "V2")
    if not {"V2", "V3"} & set(leads) or {"V3", "V4"} <= set(q_wave_leads(waves)):
        return None
    if has_lvh_voltage(waves) and "V2" not in leads:
        return None
    return "Wellens pattern", f"{t_waves(waves, leads)}, deeply inverted or ending in a dip", leads


def _aslanger(exam: Examination) -> Pattern | None:
    waves = exam.waves
    lowered = in_order(
        lead
        for lead in ("V4", "V5", "V6")
        if _st_mv(waves, lead) <= -SLIGHT_MV and (waves[lead].t_high_mv or 0) >= SLIGHT_MV
    )
    alone = _st_mv(waves, "III") >= SLIGHT_MV > _st_mv(waves, "II")
    if alone and lowered and _st_mv(waves, "V1") > _st_mv(waves, "V2") and not exam.wide:
        return "Aslanger pattern", j_points(waves, ("III", *lowered)), ("III", *lowered)
    return None


def _high_lateral(exam: Examination) -> Pattern | None:
    """The first diagonal artery faces aVL and V2, which are no neighbours."""
    waves = exam.waves
    if _st_mv(waves, "aVL") < SLIGHT_MV or _st_mv(waves, "III") > -SLIGHT_MV or exam.wide:
        return None
    if exam.shapes["ordinary"].flagged and exam.shapes["injury"].value < SUSPECT_INJURY:
        return None
    return "high lateral elevation", j_points(waves, ("III", "aVL")), ("III", "aVL")


def _subtle_inferior(exam: Examination) -> Pattern | None:
    """Any depression in aVL makes even slight inferior elevation an occlusion (Bischof 2016)."""
    waves = exam.waves
    raised = contiguous(lead for lead in ("II", "III", "aVF") if _st_mv(waves, lead) >= SLIGHT_MV)
    if (
        "III" not in raised
        or _st_mv(waves, "aVL") > MIRRORED_MV
        or exam.wide
        or exam.shapes["ordinary"].flagged
    ):
        return None
    return "slight inferior elevation", j_points(waves, (*raised, "aVL")), (*raised, "aVL")


def _avr_elevation(exam: Examination) -> Pattern | None:
    waves = exam.waves
    lowered = in_order(lead for lead in waves if _st_mv(waves, lead) <= NEAR_DEPRESSION_MV)
    if _st_mv(waves, "aVR") < AVR_MV or len(lowered) < WIDE_DEPRESSION_LEADS:
        return None
    return "aVR elevation with wide depression", j_points(waves, ("aVR", *lowered)), ("aVR", *lowered)


def _beside_rbbb(exam: Examination) -> Pattern | None:
    """RBBB lowers the ST after its late R, so any elevation there counts, as does a Q wave before it."""
    waves = exam.waves
    raised = in_order(
        lead
        for lead in ("V1", "V2", "V3")
        if _st_mv(waves, lead) >= SLIGHT_MV and waves[lead].late_r_mv > waves[lead].depth_mv
    )
    if raised:
        return "elevation beside RBBB", j_points(waves, raised), raised
    if {"V2", "V3"} <= set(leads := q_wave_leads(waves)) and min(
        _st_mv(waves, "V2"), _st_mv(waves, "V3")
    ) > -SLIGHT_MV:
        return "anterior Q waves beside RBBB", f"{j_points(waves, leads)}, where RBBB should lower it", leads
    return None


def acute_t_leads(waves: Mapping[str, Waves]) -> tuple[str, ...]:
    return in_order(
        lead
        for lead in CHEST_LEADS[:4]
        if lead in waves and (waves[lead].t_mv or 0) > ACUTE_T_SHARE * waves[lead].qrs_size_mv
    )


def _qs_with_tall_t(exam: Examination) -> Pattern | None:
    waves = exam.waves
    leads = in_order(
        lead
        for lead in set(q_wave_leads(waves)) & set(acute_t_leads(waves)) - {"V1"}
        if (waves[lead].t_mv or 0) >= TALL_T_MV
    )
    if not leads or exam.shapes["ordinary"].flagged:
        return None
    return "QS waves with tall T waves", t_waves(waves, leads), leads


def _injury_shape(exam: Examination) -> Pattern | None:
    """What only the network sees."""
    if not exam.shapes["injury"].flagged or exam.shapes["ordinary"].flagged or len(exam.waves) < LEAST_LEADS:
        return None
    leads = in_order(sorted(set(exam.waves) - {"aVR"}, key=lambda lead: -abs(_st_mv(exam.waves, lead)))[:3])
    return (
        "ST-T shape of acute injury",
        f"by the network; {territory(leads)} {j_points(exam.waves, leads)}",
        leads,
    )


def st_depression(exam: Examination) -> Iterator[Statement]:
    if exam.beats.qrs_ms >= VERY_WIDE_MS:
        return
    waves = exam.waves
    leads = contiguous(
        lead
        for lead, each in waves.items()
        if each.st_j_mv <= DEPRESSION_MV
        and (each.st_j60_mv <= DEPRESSION_MV or (each.t_mv or 0) >= TALL_T_MV)
    )
    if leads:
        yield Statement.of("st_depression", j_points(waves, leads), leads)
