"""What a version puts into a chart. Two versions are the same report if their entries are equal."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime

from gateway.record.outbox.messages import RESULTS, TAKEN, chart_of
from gateway.record.results.overreads import critical_codes, signed_version
from gateway.record.results.priors import pressing_changes
from gateway.record.results.rows import OVERALL, PER_LEAD, interpretation_of
from pipeline.priority import Priority
from storage.addressee import AddressedPatient, Addressee
from storage.outbox import Message
from storage.records import Result
from storage.states import SIGNED, Change

_BY_HAND = (Change.CORRECTED, Change.REVERTED)


@dataclass(frozen=True)
class Entry:
    """All that a clinician would act on. Scores, evidence and which ECG is the prior are left out."""

    patient: AddressedPatient
    order: tuple[str, str]
    visit: tuple[str, object]
    acquired_at: datetime | None
    trace: object
    priority: str
    findings: dict[str, str]
    statements: set[str]
    changes: set[str]
    signed_text: str
    signature: int | None = field(compare=False)
    """A plain confirmation changes nothing else, and not every destination wants to hear of it."""

    def is_same(self, other: "Entry", *, with_signature: bool) -> bool:
        return self == other and (self.signature == other.signature or not with_signature)


def entry_of(row: Result, addressee: Addressee) -> Entry:
    """The entry that this version makes when it is sent to this addressee."""
    overread = row.overread
    return Entry(
        patient=_patient_as_filed(row),
        order=(addressee.accession, addressee.placer_number),
        visit=(addressee.visit, addressee.details.get("account")),
        acquired_at=row.acquired_at,
        trace=_trace(signed_version(row)),
        priority=row.priority,
        findings={each.name: each.state for each in row.findings},
        statements={each.code for each in row.statements},
        changes=pressing_changes(row),
        signed_text=overread.statement if overread else "",
        signature=overread.id if overread and row.report_status in SIGNED else None,
    )


def repeats_danger(message: Message, sent_before: Sequence[Message]) -> bool:
    """Whether the chart already has all that makes this message critical.

    `sent_before` are the ECG's earlier messages to the same destination, oldest first.
    """
    row = message.result
    # A chart from which the ECG was withdrawn has been told to disregard it.
    held_versions = [each.version for each in row.ecg.results[: row.version] if each.addressee is None]
    taken = [
        each
        for each in sent_before
        if each.kind in RESULTS
        and each.state in TAKEN
        and each.result.version > max(held_versions, default=0)
    ]
    if not taken or chart_of(taken[-1]) is not chart_of(message):
        return False
    told = taken[-1].result
    if not row.priority == told.priority == Priority.CRITICAL:
        return False
    return {*critical_codes(interpretation_of(row))} <= {*critical_codes(interpretation_of(told))}


def _patient_as_filed(row: Result) -> AddressedPatient:
    """The details that the ECG was last assigned with, before any signature.

    Later ones come from the hospital's own systems, which need not be told of them.
    """
    assert row.addressee
    filed = [
        each
        for each in row.ecg.results[: signed_version(row).version]
        if each.report_number == row.report_number
    ]
    assigned = [each for each in filed if each.change == Change.ASSIGNED]
    last = [row, *filed[:1], *assigned][-1]
    assert last.addressee
    return last.addressee.patient


def _trace(row: Result) -> object:
    """Tells one reading of the page from another, by what was measured on it."""
    # A point that was moved by hand need not change any measurement.
    edits = sum(each.change in _BY_HAND for each in row.ecg.results[: row.version])
    scale = (row.layout, row.speed_mm_s, row.limb_gain_mm_mv, row.chest_gain_mm_mv)
    intervals = [getattr(row, name) for name in OVERALL]
    amplitudes = {each.lead: [getattr(each, name) for name in PER_LEAD] for each in row.leads}
    return row.status, row.reason, row.method, scale, intervals, amplitudes, edits
