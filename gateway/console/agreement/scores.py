"""Pairs what the machine said with what was signed, and scores each finding and priority from the pairs."""

from collections.abc import Mapping, Sequence
from enum import IntEnum
from functools import cache

import numpy as np

from gateway.console.agreement.schemas import Score, Share, Verdict
from gateway.record.signing.labels import label_codes
from pipeline.evaluation.statistics import Confusion, Proportion
from pipeline.interpretation import State
from pipeline.priority import Priority
from pipeline.vocabulary import term
from storage.outcomes import OTHERS

STATES: tuple[State, ...] = ("absent", "present", "indeterminate")
PRIORITY_CODES = {
    "critical": ("Critical", Priority.CRITICAL),
    "at_least_needs_review": ("Needs review, or critical", Priority.NEEDS_REVIEW),
    "at_least_abnormal": ("Anything but routine", Priority.ABNORMAL),
}
"""A priority is scored as "this or higher". Each has its title and its lowest priority."""
Readings = tuple[Sequence[Mapping[str, str]], np.ndarray]
"""The different readings, and which of them each ECG has."""


class Pairing(IntEnum):
    """The machine's state, then the signer's: three times the place of one in STATES, plus the other's."""

    NO_NO = 0
    NO_YES = 1
    NO_OPEN = 2
    YES_NO = 3
    YES_YES = 4
    YES_OPEN = 5
    OPEN_NO = 6
    OPEN_YES = 7
    OPEN_OPEN = 8
    UNSIGNED = 9

    @property
    def states(self) -> tuple[State, State]:
        machine, signed = divmod(self, len(STATES))
        return STATES[machine], STATES[signed]


VERDICTS: dict[Verdict, tuple[Pairing, ...]] = {
    "disagreed": (Pairing.NO_YES, Pairing.OPEN_YES, Pairing.YES_NO),
    "true_positive": (Pairing.YES_YES,),
    "false_negative": (Pairing.NO_YES, Pairing.OPEN_YES),
    "false_positive": (Pairing.YES_NO,),
    "true_negative": (Pairing.NO_NO, Pairing.OPEN_NO),
    "left_open": (Pairing.NO_OPEN, Pairing.YES_OPEN, Pairing.OPEN_OPEN),
    "unsigned": (Pairing.UNSIGNED,),
}


@cache
def titles() -> dict[str, str]:
    """Of all that is scored, by code: the priorities, then the findings and statements."""
    priorities = {code: title for code, (title, _) in PRIORITY_CODES.items()}
    return priorities | {code: term(code).title for code in label_codes()}


def pairings(
    machine_level: np.ndarray, signed_level: np.ndarray, machine: Readings, signed: Readings
) -> np.ndarray:
    """A row for each ECG, and a column for each of `titles`."""
    by_machine = _states(machine_level, machine)
    # To ask for review is the machine's way of not ruling out a critical ECG.
    is_for_review = machine_level == Priority.NEEDS_REVIEW.level
    by_machine[is_for_review, list(titles()).index("critical")] = STATES.index("indeterminate")
    return len(STATES) * by_machine + _states(signed_level, signed)


def scores(paired: np.ndarray) -> dict[str, Score]:
    return {
        code: _score(code, np.bincount(column, minlength=len(Pairing)).tolist())
        for code, column in zip(titles(), paired.T, strict=True)
    }


def share(proportion: Proportion) -> Share:
    return Share.model_validate(proportion)


def _states(level: np.ndarray, readings: Readings) -> np.ndarray:
    different, index = readings
    codes = {code: place for place, code in enumerate(label_codes())}
    stated = np.zeros((len(different), len(codes)), np.int8)
    for row, reading in zip(stated, different, strict=True):
        row[:] = STATES.index(reading.get(OTHERS, "absent"))
        for code in reading.keys() & codes.keys():
            row[codes[code]] = STATES.index(reading[code])
    reached = level[:, None] >= [lowest.level for _, lowest in PRIORITY_CODES.values()]
    return np.hstack([reached.astype(np.int8), stated[index]])


def _score(code: str, counts: list[int]) -> Score:
    of = {verdict: sum(counts[each] for each in paired) for verdict, paired in VERDICTS.items()}
    confusion = Confusion(
        true_positives=of["true_positive"],
        false_positives=of["false_positive"],
        false_negatives=of["false_negative"],
        true_negatives=of["true_negative"],
        indeterminate=counts[Pairing.OPEN_NO] + counts[Pairing.OPEN_YES],
    )
    not_flagged = confusion.true_negatives + confusion.false_negatives
    return Score(
        code=code,
        title=titles()[code],
        true_positives=confusion.true_positives,
        false_negatives=confusion.false_negatives,
        not_ruled_out=counts[Pairing.OPEN_YES],
        false_positives=confusion.false_positives,
        true_negatives=confusion.true_negatives,
        left_open=of["left_open"],
        flagged_and_left_open=counts[Pairing.YES_OPEN],
        sensitivity=share(confusion.sensitivity),
        specificity=share(confusion.specificity),
        positive_predictive_value=share(confusion.precision),
        negative_predictive_value=share(Proportion(confusion.true_negatives, not_flagged)),
        undecided=share(confusion.indeterminate_rate),
    )
