"""Changes of the ST segment and the T wave between two ECGs with the same kind of beat."""

from collections.abc import Iterator

from pipeline.interpretation import Interpretation, Measurements, PerLead, Statement
from pipeline.millimetres import in_mm
from pipeline.priority import Priority
from pipeline.recording import CHEST_LEADS, LEADS
from pipeline.territories import contiguous, territory

# Fourth Universal Definition of myocardial infarction (Thygesen 2018).
SHIFTED_MV, INVERTED_MV = 0.05, -0.1
CHEST_ELEVATED_MV = 0.1
# Tuned: 95 % of the normal training patients' records differ by less, in any one lead. Chest leads vary
# more, because their electrodes are never put in quite the same place.
LIMB_ST_CHANGE_MV, CHEST_ST_CHANGE_MV = 0.05, 0.1
T_CHANGE_MV = 0.15
COMPARED = tuple(lead for lead in LEADS if lead != "aVR")
UP, DOWN = 1, -1


def repolarization_changes(current: Interpretation, prior: Interpretation) -> Iterator[Statement]:
    now, before = current.measurements, prior.measurements
    risen, fallen = _new_shift(now, before, UP), _new_shift(now, before, DOWN)
    for code, leads, sign in (("new_st_elevation", risen, UP), ("new_st_depression", fallen, DOWN)):
        if leads:
            opening = (
                "More"
                if contiguous(lead for lead in leads if _is_shifted(before, lead, sign)) == leads
                else "New"
            )
            text = f"{opening} {territory(leads)} ST {'elevation' if sign == UP else 'depression'}"
            yield Statement.of(code, f"J point {_both(now.st_j_mv, before.st_j_mv, leads)}", leads, text=text)
    if not risen:
        yield from new_stemi(current, prior)
    # Seen backwards in time, a shift that has receded is a new one.
    receded = contiguous({*_new_shift(before, now, UP), *_new_shift(before, now, DOWN)} - {*risen, *fallen})
    if receded:
        # A transient STEMI is as urgent to see as a lasting one.
        after_stemi = prior.findings["stemi"].state == "present"
        evidence = f"J point {_both(now.st_j_mv, before.st_j_mv, receded)}"
        yield Statement.of(
            "st_shift_receded", evidence, receded, priority=None if after_stemi else Priority.ROUTINE
        )
    if leads := _newly_inverted(now, before):
        opening = "Deeper" if all(_t_mv(before, lead) <= INVERTED_MV for lead in leads) else "New"
        text = f"{opening} {territory(leads)} T-wave inversion"
        yield Statement.of(
            "new_t_inversion", f"T wave {_both(now.t_mv, before.t_mv, leads)}", leads, text=text
        )
    if leads := contiguous(lead for lead in _newly_inverted(before, now) if _t_mv(now, lead) > 0):
        yield Statement.of("t_inversion_gone", f"T wave {_both(now.t_mv, before.t_mv, leads)}", leads)


def new_stemi(current: Interpretation, prior: Interpretation) -> Iterator[Statement]:
    """However little the levels have moved, or can be compared."""
    stemi = current.findings["stemi"]
    if stemi.state == "present" and prior.findings["stemi"].state != "present":
        evidence = "No STEMI was found in the prior ECG"
        yield Statement.of("new_st_elevation", evidence, stemi.leads, text="STEMI criteria are newly met")


def same_shape(current: Interpretation, prior: Interpretation) -> Iterator[Statement]:
    """Where a STEMI is not ruled out, and no lead's ST or T has moved by more than is usual."""
    stemi = current.findings["stemi"]
    now = current.measurements
    before = prior.measurements
    leads = stemi.leads
    if (
        stemi.state != "indeterminate"
        or not leads
        or not set(leads) <= set(LEADS)
        or unmeasured_leads(now, before)
    ):
        return

    def is_same(lead: str) -> bool:
        pairs = zip(_st_mv(now, lead) or (), _st_mv(before, lead) or (), strict=False)
        most_mv = CHEST_ST_CHANGE_MV if lead in CHEST_LEADS and lead not in leads else LIMB_ST_CHANGE_MV
        is_level = all(abs(level - was) < most_mv for level, was in pairs)
        return is_level and abs(_t_mv(now, lead) - _t_mv(before, lead)) < T_CHANGE_MV

    if all(map(is_same, COMPARED)):
        levels = _both(now.st_j_mv, before.st_j_mv, leads)
        evidence = f"J point {levels}. Check that the prior is from before this illness"
        yield Statement.of("same_st_t", evidence, leads)


def unmeasured_leads(now: Measurements, before: Measurements) -> list[str]:
    return [lead for lead in COMPARED if not (_st_mv(now, lead) and _st_mv(before, lead))]


def _st_mv(measured: Measurements, lead: str) -> tuple[float, float] | None:
    """At the J point and 60 ms later. A J point that is marked early or late moves only the first."""
    j_mv, later_mv = measured.st_j_mv.get(lead), measured.st_j60_mv.get(lead)
    return None if j_mv is None else (j_mv, j_mv if later_mv is None else later_mv)


def _is_shifted(measured: Measurements, lead: str, sign: int) -> bool:
    least_mv = CHEST_ELEVATED_MV if sign == UP and lead in CHEST_LEADS else SHIFTED_MV
    levels = _st_mv(measured, lead)
    return levels is not None and all(sign * level >= least_mv for level in levels)


def _new_shift(now: Measurements, before: Measurements, sign: int) -> tuple[str, ...]:
    """The contiguous leads that are shifted now, and clearly further than before."""

    def has_moved(lead: str) -> bool:
        levels, earlier = _st_mv(now, lead), _st_mv(before, lead)
        least_mv = CHEST_ST_CHANGE_MV if lead in CHEST_LEADS else LIMB_ST_CHANGE_MV
        if levels is None or earlier is None:
            return False
        return all(sign * (level - was) >= least_mv for level, was in zip(levels, earlier, strict=True))

    return contiguous(lead for lead in COMPARED if _is_shifted(now, lead, sign) and has_moved(lead))


def _t_mv(measured: Measurements, lead: str) -> float:
    """NaN where it was not measured, which fails every comparison."""
    value = measured.t_mv.get(lead)
    return float("nan") if value is None else value


def _newly_inverted(now: Measurements, before: Measurements) -> tuple[str, ...]:
    """A T wave may come and go in V1 without meaning anything."""
    return contiguous(
        lead
        for lead in COMPARED
        if lead != "V1"
        and _t_mv(now, lead) <= INVERTED_MV
        and _t_mv(before, lead) - _t_mv(now, lead) >= T_CHANGE_MV
    )


def _both(now_mv: PerLead, before_mv: PerLead, leads: tuple[str, ...]) -> str:
    return ", ".join(
        f"{in_mm(now_mv[lead] or 0):+.1f} mm in {lead} (was {in_mm(before_mv[lead] or 0):+.1f})"
        for lead in leads
    )
