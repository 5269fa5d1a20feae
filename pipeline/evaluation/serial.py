"""Scores serial comparison on patients with several records. Their order is not known, so both are tried."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import permutations

from pipeline.datasets.records import Record
from pipeline.evaluation.statistics import Proportion
from pipeline.interpretation import Interpretation
from pipeline.priority import Priority
from pipeline.serial import ATRIAL, compare

NORMAL_TO_REVIEW = "Serial: a change to review between two normal records"
CHANGE_FOUND = "Serial: a new block, AF or flutter is called new"
OLD_CALLED_NEW = "Serial: an old block, AF or flutter is called new"


def score_serial(records: Sequence[Record], results: Sequence[Interpretation]) -> dict[str, Proportion]:
    """Leaves out each check that no pair of records bears on."""
    by_patient = defaultdict(list)
    for record, found in zip(records, results, strict=True):
        by_patient[record.patient].append((record, found))
    outcomes: dict[str, list[bool]] = defaultdict(list)
    for own in by_patient.values():
        for (record, found), (prior, found_before) in permutations(own, 2):
            changes = {each.code: each.priority for each in compare(found, found_before)}
            if record.conditions.get("normal") and prior.conditions.get("normal"):
                outcomes[NORMAL_TO_REVIEW].append(Priority.NEEDS_REVIEW in changes.values())
            before = _labels(prior)
            for code, now in _labels(record).items():
                if now and before[code] is not None:
                    outcomes[OLD_CALLED_NEW if before[code] else CHANGE_FOUND].append(code in changes)
    return {check: Proportion(sum(each), len(each)) for check, each in sorted(outcomes.items())}


def _labels(record: Record) -> dict[str, bool | None]:
    atrial = [record.conditions.get(code) for code in ATRIAL]
    return {
        "new_lbbb": record.labels["lbbb"],
        "new_rbbb": record.labels["rbbb"],
        "new_af": any(atrial) or (None if None in atrial else False),
    }
