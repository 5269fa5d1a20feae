"""The figures of a filing run."""

from collections.abc import Callable, Sequence
from datetime import UTC

import numpy as np
from rich.table import Table

from gateway.evaluation.filing import Outcome
from pipeline.evaluation.statistics import Proportion
from pipeline.synthetic.headers.content import Identity

_CAPTURES = {"scan": "Scans", "bilevel": "Faxes", "photo": "Photos"}
Test = Callable[[Outcome], bool]


def filing_tables(outcomes: Sequence[Outcome]) -> list[Table]:
    shares = Table(
        "Pages",
        "Share that is",
        *_CAPTURES.values(),
        "All",
        title="Filing by print. All headers are simulated",
    )
    for pages, share, among, counts in _ROWS:
        chosen = [each for each in outcomes if among(each)]
        groups = [[each for each in chosen if each.read.page.capture == capture] for capture in _CAPTURES]
        shares.add_row(
            pages,
            share,
            *(str(Proportion(sum(map(counts, group)), len(group))) for group in [*groups, chosen]),
        )
    times = Table("CPU time", "Mean", "95th percentile")
    for title, seconds in (
        ("Reading the header", [each.read.reading_s for each in outcomes]),
        ("Finding its patient", [each.finding_s for each in outcomes]),
    ):
        times.add_row(
            title, f"{1000 * np.mean(seconds):.0f} ms", f"{1000 * np.percentile(seconds, 95):.0f} ms"
        )
    return [shares, times]


def is_sound(outcome: Outcome) -> bool:
    """All that is printed on it is its own patient's."""
    return outcome.read.page.trap == "none"


def can_be_filed(outcome: Outcome) -> bool:
    """A sound page that shows an ID, and a name or a birth date."""
    shown = _shown(outcome)
    has_second = any(each.family_name or each.birth_date for each in shown)
    return is_sound(outcome) and has_second and any(each.patient_id for each in shown)


def is_right(outcome: Outcome) -> bool:
    """In its patient's chart, and at the printed time if the page shows one."""
    printed_at = outcome.read.truth.cart.recorded_at
    is_on_time = printed_at is None or outcome.filed_at == printed_at.replace(tzinfo=UTC)
    return outcome.filed_for == outcome.read.page.patient.patient_id and is_on_time


def is_misfiled(outcome: Outcome) -> bool:
    return outcome.filed_for not in (None, outcome.read.page.patient.patient_id)


def is_misdated(outcome: Outcome) -> bool:
    """Given a time from its print that is not the printed time of recording."""
    printed_at = outcome.read.truth.cart.recorded_at
    return outcome.filed_at not in (None, printed_at and printed_at.replace(tzinfo=UTC))


def _is_proposed(outcome: Outcome) -> bool:
    return outcome.proposed == outcome.read.page.patient.patient_id


def _shown(outcome: Outcome) -> list[Identity]:
    truth = outcome.read.truth
    return [truth.cart.identity, *([truth.sticker.identity] if truth.sticker else [])]


_ROWS: tuple[tuple[str, str, Test, Test], ...] = (
    ("Plain, showing two identifiers", "in the right chart, at the printed time", can_be_filed, is_right),
    ("Plain, showing two identifiers", "at a wrong time", can_be_filed, is_misdated),
    ("Plain, with and without traps", "in a wrong chart", lambda _: True, is_misfiled),
    ("Plain and held", "rightly proposed first", lambda each: not each.filed_for, _is_proposed),
    ("Rightly named by their file", "held", is_sound, lambda each: each.is_held_when_rightly_named),
    ("Named for a twin or the next ID", "held", can_be_filed, lambda each: each.is_held_when_wrongly_named),
)
