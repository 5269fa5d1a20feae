"""What triage finds, beside what that costs in alarms."""

from collections.abc import Callable, Sequence

from rich.table import Table
from rich.text import Text

from pipeline.evaluation.conditions import DANGERS, Outcome
from pipeline.evaluation.statistics import Proportion
from pipeline.priority import Priority

ASKS: dict[str, Callable[[Outcome], bool]] = {
    "Called STEMI": lambda each: each.stemi == "present",
    "Called or not ruled out": lambda each: each.stemi != "absent",
    "Critical or for review": lambda each: each.priority >= Priority.NEEDS_REVIEW,
}
WITH_STEMI = "With a STEMI"
WITHOUT_STEMI = "Without a STEMI"
DANGEROUS = "With any danger"


def alarm_burden(
    labels: Sequence[bool | None], outcomes: Sequence[Outcome]
) -> dict[str, dict[str, Proportion]]:
    """By kind of ECG, if there are any, and then by ASKS. `labels` says whether each shows a STEMI."""
    pairs = list(zip(labels, outcomes, strict=True))
    kinds = {
        WITH_STEMI: [each for label, each in pairs if label],
        DANGEROUS: [each for _, each in pairs if each.has(DANGERS)],
        WITHOUT_STEMI: [each for label, each in pairs if label is False],
        "Normal": [each for _, each in pairs if each.has({"normal"})],
    }
    return {
        kind: {name: Proportion(sum(map(asks, own)), len(own)) for name, asks in ASKS.items()}
        for kind, own in kinds.items()
        if own
    }


def burden_tables(what: str, labels: Sequence[bool | None], outcomes: Sequence[Outcome]) -> list[Table]:
    """None if no ECG has a STEMI label."""
    if all(label is None for label in labels):
        return []
    table = Table("ECGs", *ASKS, title=Text(f"Sensitivity and alarm burden on {what}"))
    for kind, shares in alarm_burden(labels, outcomes).items():
        table.add_row(kind, *map(str, shares.values()))
    return [table]
