"""Priorities and statements against the conditions that a table states."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from rich.table import Table
from rich.text import Text

from pipeline.evaluation.statistics import Confusion, Proportion
from pipeline.interpretation import Interpretation, State
from pipeline.priority import Priority
from pipeline.vocabulary import FINDINGS, STATEMENTS

PRIORITIES = sorted(Priority, reverse=True)
LETHAL_RHYTHMS = frozenset({"high_grade_block", "vt", "vf", "asystole"})
DANGERS = LETHAL_RHYTHMS | {"stemi", "occlusion_pattern", "hyperkalaemia"}
AF_OR_FLUTTER = frozenset({"af", "flutter"})
GROUPS = {"any danger": DANGERS, "block, VT, VF or asystole": LETHAL_RHYTHMS}
# Conditions that the product states under another code.
_STATED_AS = {
    "vf": {"no_organized_beats", "vt"},
    "asystole": {"no_organized_beats"},
    "vt_run": {"vt_run", "vt"},
    "long_qt": {"long_qtc"},
    "bigeminy": {"pvc"},
    "second_degree_block": {"high_grade_block", "mobitz1"},
}


@dataclass(frozen=True)
class Outcome:
    """What is known of one ECG, and what the product made of it."""

    conditions: Mapping[str, bool]
    priority: Priority
    codes: frozenset[str]
    """Of the statements, and of the findings that are present."""
    stemi: State = "absent"

    @classmethod
    def of(cls, conditions: Mapping[str, bool], found: Interpretation) -> "Outcome":
        present = (name for name, finding in found.findings.items() if finding.state == "present")
        codes = frozenset({*present, *(each.code for each in found.statements)})
        return cls(conditions, found.priority, codes, found.findings["stemi"].state)

    def has(self, codes: Iterable[str]) -> bool:
        return any(self.conditions.get(code) for code in codes)


def priorities(outcomes: Sequence[Outcome], codes: Iterable[str]) -> Counter[Priority]:
    """Of the ECGs with any of these conditions."""
    return Counter(each.priority for each in outcomes if each.has(codes))


def named(outcomes: Sequence[Outcome], condition: str) -> Proportion | None:
    """None for a condition that the product has no word for."""
    codes = _STATED_AS.get(condition, {condition})
    if codes.isdisjoint({*FINDINGS, *STATEMENTS}):
        return None
    hits = [not codes.isdisjoint(each.codes) for each in outcomes if each.conditions.get(condition)]
    return Proportion(sum(hits), len(hits))


def confusion(outcomes: Sequence[Outcome], codes: frozenset[str]) -> Confusion:
    """For any of the codes. An ECG of which none of them is known is left out."""
    return Confusion.of(
        (each.has(codes), "absent" if codes.isdisjoint(each.codes) else "present")
        for each in outcomes
        if not codes.isdisjoint(each.conditions)
    )


def statement_confusions(outcomes: Sequence[Outcome]) -> dict[str, Confusion]:
    """For the statements that the table knows both ways."""
    wanted = {"af or flutter": AF_OR_FLUTTER} | {code: frozenset({code}) for code in STATEMENTS}
    found = {name: confusion(outcomes, codes) for name, codes in wanted.items()}
    return {name: each for name, each in found.items() if each.sensitivity.total and each.specificity.total}


def priority_tables(title: str, outcomes: Sequence[Outcome]) -> list[Table]:
    """None if no condition is stated."""
    stated = sorted(
        {code for each in outcomes for code, there in each.conditions.items() if there} - {"ordinary"}
    )
    if not stated:
        return []
    table = Table("Condition", "ECGs", *PRIORITIES, "Named", title=Text(title))
    for name, codes in (*GROUPS.items(), *((code, frozenset({code})) for code in stated)):
        if counts := priorities(outcomes, codes):
            hits = None if name in GROUPS else named(outcomes, name)
            table.add_row(
                Text(name), str(counts.total()), *(str(counts[each]) for each in PRIORITIES), str(hits or "-")
            )
    return [table]
