"""Changes of the QRS width and the QTc between two ECGs."""

from collections.abc import Iterator

from pipeline.interpretation import Interpretation, Measurements, Statement
from pipeline.priority import Priority

QRS_CHANGE_MS = 20
"""Tuned: well beyond the 12 ms within which 99 % of the normal training patients' records agree."""
WIDENED_QRS_MS = 110
"""AHA/ACCF/HRS recommendations, part III (Surawicz 2009)."""
# ICH E14.
QTC_CHANGE_MS, PROLONGED_QTC_MS = 60, 450
LESSER_QTC_CHANGE_MS = 30
"""Is enough where it makes the QTc long."""


def qrs_widening(now: Measurements, before: Measurements) -> Iterator[Statement]:
    if now.qrs_ms and before.qrs_ms and now.qrs_ms >= max(WIDENED_QRS_MS, before.qrs_ms + QRS_CHANGE_MS):
        yield Statement.of("qrs_wider", f"QRS {now.qrs_ms:.0f} ms, was {before.qrs_ms:.0f} ms")


def qtc_change(current: Interpretation, prior: Interpretation) -> Iterator[Statement]:
    """By Fridericia's formula where both have it, since Bazett's changes with the rate alone."""
    now, before = current.measurements, prior.measurements
    if now.qtc_fridericia_ms and before.qtc_fridericia_ms:
        qtc_ms, prior_ms, formula = now.qtc_fridericia_ms, before.qtc_fridericia_ms, "Fridericia"
    elif now.qtc_ms and before.qtc_ms:
        qtc_ms, prior_ms, formula = now.qtc_ms, before.qtc_ms, "Bazett"
    else:
        return
    long = any(each.code == "long_qtc" for each in (*current.statements, *prior.statements))
    change_ms = qtc_ms - prior_ms
    if abs(change_ms) < (LESSER_QTC_CHANGE_MS if long else QTC_CHANGE_MS):
        return
    evidence = f"QTc {qtc_ms:.0f} ms, was {prior_ms:.0f} ms, by {formula}"
    if change_ms < 0:
        yield Statement.of("qtc_shorter", evidence)
    else:
        yield Statement.of(
            "qtc_longer", evidence, priority=None if qtc_ms > PROLONGED_QTC_MS else Priority.ROUTINE
        )
