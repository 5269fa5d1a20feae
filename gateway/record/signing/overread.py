"""Turns what a clinician gives at signing into an overread that does not contradict itself."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import get_args

from gateway.exports.result_json import statement_json
from gateway.record.errors import RefusedError
from gateway.record.results.overreads import critical_codes, open_criticals, titles
from gateway.record.results.rows import interpretation_of
from gateway.record.signing.assessment import Assessment, Signing, assess
from gateway.record.signing.case import Case
from gateway.record.signing.lines import Line, contradictions
from pipeline.interpretation import State, Statement
from pipeline.priority import Priority
from pipeline.vocabulary import CHANGES, FINDINGS, STATEMENTS
from storage.overreads import Overread
from storage.records import Result
from storage.states import SIGNED

_SIGNED_FIELDS = ("statement", "comment", "priority", "findings", "measurements", "dismissed", "bundle_key")


def overread_of(signing: Signing, case: Case) -> tuple[Overread, bool]:
    """Not signed yet. Also returns whether it departs from the findings and priority that stood."""
    current = case.current
    last = current.overread
    _check(signing, case)
    assessed = assess(signing, case)
    if contradiction := contradiction_in(assessed.lines):
        raise RefusedError(contradiction)
    priority = Priority(signing.priority) if signing.priority else assessed.proposed
    if priority is None:
        raise RefusedError(assessed.question)

    statement = "\n".join(line.text for line in assessed.lines if line.is_written)
    comment = case.standing_comment if signing.comment is None else signing.comment
    lines = [asdict(line) for line in assessed.lines] or None
    if not statement and assessed.proposed and _outranks(priority, assessed.proposed):
        # Nothing else would say why the report is flagged.
        statement = signing.comment or ""
        unstated = [name for name, state in assessed.states.items() if state != "present"]
        assessed = replace(assessed, unstated=unstated)
    seen = {*critical_codes(case.machine.interpretation), *current.machine_critical}
    overread = Overread(
        bundle_key=current.bundle_key,
        statement=statement,
        lines=lines,
        comment="" if comment == statement else comment,
        priority=priority,
        findings=assessed.states,
        unstated=sorted(assessed.unstated),
        statements=[statement_json(each) for each in _within(priority, assessed)],
        dismissed=sorted(assessed.dismissed),
        measurements=assessed.corrected,
        seen=sorted(seen.union(last.seen if last else ())),
    )
    is_overruled = _is_overruled(signing, current, assessed, priority)
    if is_overruled and not (signing.comment or signing.statement):
        raise RefusedError("Say in the statement or the comment why you overrule the result.")
    if not signing.comment and _adds_nothing(overread, current):
        raise RefusedError(f"ECG {current.ecg_id} is already confirmed. Change a line or add a comment.")
    return overread, is_overruled


def contradiction_in(lines: Sequence[Line]) -> str:
    """The first, in words for the signer. Empty if there is none."""
    for first, second in contradictions(lines):
        return f"“{first.text}” and “{second.text}” contradict each other. Remove one."
    return ""


def _check(signing: Signing, case: Case) -> None:
    current = case.current
    if signing.findings.keys() - FINDINGS.keys() or set(signing.findings.values()) - set(get_args(State)):
        raise RefusedError(
            f"Choose a finding from {', '.join(FINDINGS)}, and present, absent or indeterminate."
        )
    if signing.priority not in (None, *Priority):
        raise RefusedError(f"Choose a priority from {', '.join(sorted(Priority, reverse=True))}.")
    statements = (*case.machine.interpretation.statements, *interpretation_of(current).statements)
    known = {*CHANGES, *(each.code for each in statements), *(STATEMENTS if signing.measurements else ())}
    if unknown := set(signing.dismissed) - known:
        raise RefusedError(f"This ECG has no alarm {min(unknown)!a}.")
    unanswered = set(open_criticals(current)) - {*signing.findings, *signing.dismissed}
    # A client that shows only the signed result would sign these away unseen.
    if unanswered and not (signing.statement or signing.priority):
        raise RefusedError(
            f"The machine finds what the signed reading does not hold: {titles(sorted(unanswered))}."
            " Give that finding, dismiss it, or give a statement."
        )


def _is_overruled(signing: Signing, current: Result, assessed: Assessment, priority: Priority) -> bool:
    stood = interpretation_of(current).findings
    decided = assessed.states if signing.statement else signing.findings
    has_changed_a_finding = any(state != stood[name].state for name, state in decided.items())
    expected = assessed.proposed or current.priority
    return has_changed_a_finding or bool(signing.dismissed) or priority != expected


def _within(priority: Priority, assessed: Assessment) -> Sequence[Statement]:
    """The statements, none more urgent than the report.

    A known infarct or block may be signed as merely abnormal. As routine it can only be a slip.
    """
    if priority == Priority.CRITICAL:
        return assessed.statements
    if priority == Priority.ROUTINE:
        present = [Statement.of(name, "") for name, state in assessed.states.items() if state == "present"]
        held: Sequence[Line | Statement] = assessed.lines or [*present, *assessed.statements]
        if critical := "; ".join(each.text for each in held if each.priority == Priority.CRITICAL):
            raise RefusedError(f"A routine result cannot hold this: {critical}. Change one or the other.")
    lowered = min(priority, Priority.ABNORMAL)
    return [
        replace(each, priority=lowered) if _outranks(each.priority, priority) else each
        for each in assessed.statements
    ]


def _adds_nothing(overread: Overread, current: Result) -> bool:
    last = current.overread
    if last is None or current.report_status not in SIGNED or current.ecg.recheck:
        return False
    return all(getattr(overread, name) == getattr(last, name) for name in _SIGNED_FIELDS)


def _outranks(first: Priority, second: Priority) -> bool:
    """Abnormal and needs_review are flagged alike."""
    return first > second and (first == Priority.CRITICAL or second == Priority.ROUTINE)
