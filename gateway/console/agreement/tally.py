"""Counts a set of ECGs: agreement, alarms, filing and times."""

from collections.abc import Collection

import numpy as np

from gateway.console.agreement.facts import Facts
from gateway.console.agreement.schemas import Share, Tally, Times, Workload
from gateway.console.agreement.scores import PRIORITY_CODES, scores, share
from pipeline.evaluation.statistics import Proportion
from pipeline.priority import Priority
from pipeline.vocabulary import FINDINGS


def tally(facts: Facts, shown: Collection[str] | None = None) -> Tally:
    """`shown` are the codes of the findings to give; by default the four, and whichever else were made."""
    is_signed = facts.is_signed
    scored = scores(facts.pairings)
    if shown is None:
        made = (
            code
            for code, each in scored.items()
            if each.sensitivity.total or each.false_positives or each.flagged_and_left_open
        )
        shown = {*FINDINGS, *made} - PRIORITY_CODES.keys()
    is_critical = facts.machine_level == Priority.CRITICAL.level
    is_same = facts.machine_level == facts.signed_level
    return Tally(
        signed=_count(is_signed),
        unsigned=_count(~is_signed),
        unsigned_critical=_count(is_critical & ~is_signed),
        same_priority=_share(is_same, among=is_signed),
        false_alarms=_share(is_critical & ~is_same, among=is_signed & facts.is_live),
        priority_counts=_priority_counts(facts),
        priorities=[scored[code] for code in PRIORITY_CODES],
        findings=[each for code, each in scored.items() if code in shown],
        of_signed=_workload(facts, is_signed),
        of_all=_workload(facts, np.ones_like(is_signed)),
    )


def _priority_counts(facts: Facts) -> dict[Priority, dict[Priority, int]]:
    priorities = sorted(Priority, reverse=True)
    counts = {}
    for machine in priorities:
        signed_level = facts.signed_level[facts.machine_level == machine.level]
        counts[machine] = {signed: _count(signed_level == signed.level) for signed in priorities}
    return counts


def _workload(facts: Facts, among: np.ndarray) -> Workload:
    live = among & facts.is_live
    return Workload(
        critical=_share(facts.machine_level == Priority.CRITICAL.level, live),
        needs_review=_share(facts.machine_level == Priority.NEEDS_REVIEW.level, live),
        escalated=_share(facts.was_escalated, live),
        unreadable=_share(facts.was_unreadable, among),
        held=_share(facts.was_held, among),
        filed_by_print=_share(facts.was_filed_by_print, among),
        to_ehr=_times(facts.to_ehr_s[live]),
        to_acknowledgement=_times(facts.to_acknowledgement_s[live]),
        to_signature=_times(facts.to_signature_s[live]),
    )


def _count(chosen: np.ndarray) -> int:
    return int(np.count_nonzero(chosen))


def _share(chosen: np.ndarray, among: np.ndarray) -> Share:
    return share(Proportion(_count(chosen & among), _count(among)))


def _times(seconds: np.ndarray) -> Times:
    known = seconds[~np.isnan(seconds)]
    if not len(known):
        return Times(count=0, median_s=None, p90_s=None)
    # By nearest rank, as on the page of critical results.
    p90_s = np.quantile(known, 0.9, method="inverted_cdf")
    return Times(count=len(known), median_s=round(np.median(known), 2), p90_s=round(p90_s, 2))
