"""A clinician's corrections of the rate, intervals and axes, and what follows from them."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

from gateway.record.errors import RefusedError
from pipeline import interval_rules
from pipeline.interpretation import Measurements, Statement
from pipeline.vocabulary import term

Corrections = Mapping[str, float | None]
"""None stands for what cannot be measured, such as a PR interval in atrial fibrillation."""

_AXIS = (-180, 360)
PLAUSIBLE = {
    "heart_rate_bpm": (10, 400),
    "rr_ms": (150, 6000),
    "pr_ms": (40, 1000),
    "qrs_ms": (30, 400),
    "qt_ms": (120, 1200),
    "qtc_ms": (150, 1200),
    "qtc_fridericia_ms": (150, 1200),
    "p_axis_deg": _AXIS,
    "qrs_axis_deg": _AXIS,
    "t_axis_deg": _AXIS,
}
"""Wide enough for any living heart. They catch a slip of the keys, or seconds given for milliseconds."""
_ROOTS = {"qtc_ms": 2, "qtc_fridericia_ms": 3}
_FIGURE = re.compile(r"\d ?(?:ms|bpm)\b|\baxis\b", re.IGNORECASE)


def corrections(present: Measurements, given: Corrections) -> dict[str, float | None]:
    """Those of `given` that change something, with the rate, RR and QTc that follow from them."""
    for name in given.keys() - PLAUSIBLE.keys():
        raise RefusedError(f"There is no measurement {name!a}. Choose from {', '.join(PLAUSIBLE)}.")
    changed = {
        name: _checked(name, value)
        for name, value in given.items()
        if _whole(value) != _whole(getattr(present, name)) or (value is not None and _whole(value) is None)
    }
    for one, other in (("heart_rate_bpm", "rr_ms"), ("rr_ms", "heart_rate_bpm")):
        if one in changed and other not in changed:
            changed[other] = _whole(60_000 / value) if (value := changed[one]) else None
    now = replace(present, **changed)  # type: ignore[arg-type]
    if changed.keys() & {"qt_ms", "qrs_ms"} and now.qt_ms and now.qrs_ms and now.qt_ms <= now.qrs_ms:
        raise RefusedError(f"A QT of {now.qt_ms:g} ms cannot hold a QRS of {now.qrs_ms:g} ms.")
    derived = _corrected_qts(now, changed)
    return {name: value for name, value in derived.items() if value != getattr(present, name)} | changed


def restated(
    statements: Sequence[Statement], measured: Measurements, corrected: Corrections, present: Iterable[str]
) -> Iterator[Statement]:
    """The statements that rest on a corrected value are made anew from it. `present` names findings."""
    decided = verdicts(measured, corrected, {*present, *(each.code for each in statements)})
    for each in statements:
        if each.code not in decided:
            is_stale = without_stale_figures(each.text, corrected) != each.text
            text = term(each.code).title if is_stale else each.text
            yield replace(each, text=text, evidence=without_stale_figures(each.evidence, corrected))
    yield from filter(None, decided.values())


def without_stale_figures(evidence: str, corrected: Corrections) -> str:
    """Evidence that quotes the machine's own times would contradict the corrected ones beside it."""
    return "" if corrected and _FIGURE.search(evidence) else evidence


def verdicts(measured: Measurements, corrected: Corrections, held: set[str]) -> dict[str, Statement | None]:
    """Each code that the corrections decide, with its statement if it holds beside the codes `held`."""
    decided: dict[str, Statement | None] = {}
    rate = measured.heart_rate_bpm or 0
    qrs_ms = measured.qrs_ms or 0
    if "heart_rate_bpm" in corrected:
        decided |= dict.fromkeys(("bradycardia", "tachycardia"))
    if "heart_rate_bpm" in corrected and rate:
        decided |= dict.fromkeys(("rate_unknown", "cart_rate"))
        if extreme := interval_rules.extreme_rate(rate):
            decided[extreme.code] = extreme
        if "sinus" in held:
            decided["sinus"] = interval_rules.sinus_rhythm(rate)
    if "pr_ms" in corrected:
        decided["first_degree_block"] = interval_rules.first_degree_block(measured.pr_ms or 0)
    if "qrs_ms" in corrected:
        is_explained = held & {"lbbb", "rbbb", "paced", "pre_excitation", "vt"}
        decided["wide_qrs"] = None if is_explained else interval_rules.wide_qrs(qrs_ms)
    if corrected.keys() & {"heart_rate_bpm", "qrs_ms"}:
        decided["wide_complex_tachycardia"] = interval_rules.wide_complex_tachycardia(
            rate, qrs_ms, is_conducted="sinus" in held
        )
    if corrected.keys() & {"qrs_ms", *_ROOTS}:
        decided["long_qtc"] = interval_rules.long_qtc(measured, qrs_ms)
    return decided


def _corrected_qts(now: Measurements, changed: Corrections) -> dict[str, float | None]:
    given = [name for name in _ROOTS if name in changed]
    if not (given or changed.keys() & {"qt_ms", "rr_ms"}):
        return {}
    rr_s = (now.rr_ms or 0) / 1000
    qt_ms = now.qt_ms
    if given:
        # The other formula must agree with the QTc that was given, whatever the QT.
        qt_ms = (changed[given[0]] or 0) * rr_s ** (1 / _ROOTS[given[0]])
    return {
        name: _whole(qt_ms / rr_s ** (1 / root)) if qt_ms and rr_s else None for name, root in _ROOTS.items()
    }


def _checked(name: str, value: float | None) -> float | None:
    least, most = PLAUSIBLE[name]
    if value is not None and not least <= value <= most:
        raise RefusedError(f"{name} must be between {least} and {most}.")
    return _whole(value)


def _whole(value: float | None) -> int | None:
    return round(value) if value is not None and abs(value) < float("inf") else None
