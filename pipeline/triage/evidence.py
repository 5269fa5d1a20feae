"""What the findings share in stating their evidence."""

from collections.abc import Iterable, Mapping

from pipeline.criteria import SHIFT_MV
from pipeline.measure.amplitudes import Waves
from pipeline.measure.beat_analysis import BeatAnalysis
from pipeline.millimetres import in_mm
from pipeline.territories import in_order, opposite


def levels(values_mv: Mapping[str, float]) -> str:
    return ", ".join(f"{in_mm(values_mv[lead]):+.1f} mm in {lead}" for lead in in_order(values_mv))


def j_points(waves: Mapping[str, Waves], leads: Iterable[str]) -> str:
    return f"J point {levels({lead: waves[lead].st_j_mv for lead in leads})}"


def t_waves(waves: Mapping[str, Waves], leads: Iterable[str]) -> str:
    return f"T wave {levels({lead: waves[lead].t_mv or 0 for lead in leads})}"


def reciprocal(waves: Mapping[str, Waves], leads: Iterable[str]) -> dict[str, float]:
    """The J levels of the opposite leads that are depressed."""
    return {
        lead: waves[lead].st_j_mv
        for lead in opposite(leads) & set(waves)
        if max(waves[lead].st_j_mv, waves[lead].st_j60_mv) <= -SHIFT_MV
    }


def unmeasured(found: BeatAnalysis, leads: Iterable[str]) -> tuple[str, ...]:
    return in_order(lead for lead in leads if lead not in found.waves)


def not_read(leads: tuple[str, ...]) -> str:
    names = leads[0] if len(leads) == 1 else f"{', '.join(leads[:-1])} and {leads[-1]}"
    return f"{names} not read"
