"""Turns what a clinician gives at signing into an overread that does not contradict itself."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, get_args

from gateway.exports.result_json import statement_json
from gateway.record.errors import RefusedError
from gateway.record.results.corrected_intervals import Corrections, corrections, restated
from gateway.record.results.overreads import critical_codes, open_criticals, signed_version, titles
from gateway.record.results.rows import interpretation_of
from gateway.record.signing import statement_text
from pipeline.interpretation import Interpretation, State, Statement
from pipeline.priority import Priority
from pipeline.result import EcgResult
from pipeline.serial import compare
from pipeline.vocabulary import CHANGES, FINDINGS, STATEMENTS, term
from storage.overreads import Overread
from storage.records import Result
from storage.states import SIGNED

_CHANGE_OF = {"stemi": "new_st_elevation", "t_wave": "new_t_inversion"}
"""Whoever overrules the finding has also denied the change, which is measured apart from it."""
_SIGNED_FIELDS = ("statement", "priority", "findings", "measurements", "dismissed", "bundle_key")


@dataclass(frozen=True)
class Signing:
    """What the clinician gave. What they leave out stays as they last signed it, or as the machine has it."""

    findings: Mapping[str, State]
    dismissed: Collection[str]
    measurements: Corrections
    statement: str | None
    priority: Priority | None
    comment: str
    least_priority: Priority = Priority.ROUTINE


def overread_of(
    signing: Signing, current: Result, machine: EcgResult, prior: Result | None
) -> tuple[Overread, bool]:
    """Not signed yet. Also returns whether it departs from the findings and priority that stood.

    docs/signing.md has these rules as a table.
    """
    last = current.overread
    found = machine.interpretation
    _check(signing, current, found)
    text = last.statement if last else ""
    if signing.statement is not None:
        text = signing.statement

    states, unstated, has_changed_a_finding = _findings(signing, current, found, text)
    dismissed = _dismissed(signing, last, found, states)
    corrected = _corrected(signing, last, found)
    revised = _revised(machine, states, corrected, dismissed)

    is_reconsidered = has_changed_a_finding or bool(signing.dismissed)
    if last and not is_reconsidered and (text or _is_same_evidence(last, current, corrected)):
        derived = Priority(last.priority)
    else:
        derived = _beside_prior(revised, prior, dismissed)
    priority = (
        Priority(signing.priority) if signing.priority else max([derived, *_named(signing, text, last)])
    )
    if not text and _outranks(priority, derived):
        # Nothing else would say why the report is flagged.
        text = signing.comment

    statements = (
        _stated(text, revised.statements, found.statements, dismissed) if text else revised.statements
    )
    if text:
        outranked = _outranked(states, found, signing.findings, text, priority)
        states |= outranked
        unstated |= outranked.keys()

    overread = Overread(
        bundle_key=current.bundle_key,
        statement=text,
        comment="" if signing.comment == text else signing.comment,
        priority=priority,
        findings=states,
        unstated=sorted(unstated),
        statements=[statement_json(each) for each in _within(priority, states, statements)],
        dismissed=sorted(dismissed),
        measurements=corrected,
        seen=sorted({*critical_codes(found), *current.machine_critical, *(last.seen if last else ())}),
    )
    is_overruled = is_reconsidered or signing.priority not in (None, derived)
    if is_overruled and not (signing.comment or signing.statement):
        raise RefusedError("Say in the statement or the comment why you overrule the result.")
    if _adds_nothing(overread, current):
        raise RefusedError(f"ECG {current.ecg_id} is already confirmed. Change a finding or add a comment.")
    return overread, is_overruled


def _check(signing: Signing, current: Result, found: Interpretation) -> None:
    stated = {each.code for each in (*found.statements, *interpretation_of(current).statements)}
    if signing.findings.keys() - FINDINGS.keys() or not set(signing.findings.values()) <= set(
        get_args(State)
    ):
        raise RefusedError(
            f"Choose a finding from {', '.join(FINDINGS)}, and present, absent or indeterminate."
        )
    if signing.priority not in (None, *Priority):
        raise RefusedError(f"Choose a priority from {', '.join(sorted(Priority, reverse=True))}.")
    if unknown := set(signing.dismissed) - stated - CHANGES.keys():
        raise RefusedError(f"This ECG has no alarm {min(unknown)!a}.")
    unanswered = set(open_criticals(current)) - {*signing.findings, *signing.dismissed}
    # A client that shows only the signed result would sign these away unseen.
    if unanswered and not (signing.statement or signing.priority):
        raise RefusedError(
            f"The machine finds what the signed reading does not hold: {titles(sorted(unanswered))}."
            " Give that finding, dismiss it, or give a statement."
        )


def _findings(
    signing: Signing, current: Result, found: Interpretation, text: str
) -> tuple[dict[str, Any], set[str], bool]:
    """Their states, those that are left to the statement, and whether the signer has changed any."""
    last = current.overread
    signed = last.findings if last else {}
    if last and signed_version(current).status != current.status:
        # What could not be decided on the page as it was read then, the machine may have decided since.
        signed = {name: state for name, state in signed.items() if state != "indeterminate"}
    before = {name: signed.get(name, found.findings[name].state) for name in FINDINGS}
    changed = {name for name, state in signing.findings.items() if state != before[name]}
    if changed and text and signing.statement is None:
        raise RefusedError("The signed statement may contradict the changed finding. Give it again.")
    states = before | dict(signing.findings)
    own = {name for name in FINDINGS if states[name] != found.findings[name].state}
    own -= set(last.unstated if last else ()) - changed
    return *_agreeing_with_text(states, own, signing.findings, text), bool(changed)


def _dismissed(
    signing: Signing, last: Overread | None, found: Interpretation, states: Mapping[str, State]
) -> set[str]:
    """The codes of the statements and changes that are struck out."""
    # What has turned critical since is not what was dismissed.
    before = set(last.dismissed) - (set(critical_codes(found)) - set(last.seen)) if last else set()
    overruled = (name for name in _CHANGE_OF if states[name] == "absent" != found.findings[name].state)
    return {*signing.dismissed, *before, *map(_CHANGE_OF.__getitem__, overruled)}


def _corrected(signing: Signing, last: Overread | None, found: Interpretation) -> Corrections:
    before = last.measurements if last else {}
    return before | corrections(replace(found.measurements, **before), signing.measurements)


def _agreeing_with_text(
    states: dict[str, Any], own: set[str], given: Mapping[str, State], text: str
) -> tuple[dict[str, Any], set[str]]:
    """Beside a statement the machine rules nothing out: the report leaves that to the signer's words."""
    states = dict(states)
    unstated = set()
    for name, known in FINDINGS.items() if text else ():
        if statement_text.denies(text, name):
            if given.get(name) == "present":
                raise RefusedError(f"The statement denies what is marked as present: {known.title}.")
            states[name] = "absent"
        elif name not in own and states[name] != "present":
            if statement_text.states(text, known.title):
                states[name] = "present"
            elif statement_text.speaks_of(text, name):
                states[name] = "indeterminate"
        if name not in own and states[name] != "present":
            unstated.add(name)
    return states, unstated


def _revised(
    machine: EcgResult, states: Mapping[str, State], corrected: Corrections, dismissed: set[str]
) -> Interpretation:
    """The machine's interpretation with the signer's changes, and the priority that follows from them."""
    found = machine.interpretation
    measured = replace(found.measurements, **corrected)  # type: ignore[arg-type]
    has_block = "present" in (states["lbbb"], states["rbbb"])
    statements = restated(found.statements, measured, corrected, has_block=has_block)
    findings = {
        name: replace(each, state=states.get(name, each.state)) for name, each in found.findings.items()
    }
    revised = found.revised(
        findings, (each for each in statements if each.code not in dismissed), trusted=machine.reading.trusted
    )
    is_unchanged = findings == found.findings and revised.statements == found.statements
    return replace(found if is_unchanged else revised, measurements=measured)


def _beside_prior(revised: Interpretation, prior: Result | None, dismissed: set[str]) -> Priority:
    """A change makes it abnormal, no more: the review that a change may ask for is this one."""
    changes = compare(revised, interpretation_of(prior, with_leads=True)) if prior else ()
    has_changed = any(each.priority != Priority.ROUTINE and each.code not in dismissed for each in changes)
    return max([revised.priority, Priority.ABNORMAL if has_changed else Priority.ROUTINE])


def _outranked(
    states: Mapping[str, State], found: Interpretation, given: Collection[str], text: str, priority: Priority
) -> dict[str, State]:
    """New states for the machine's own findings that the signer's priority leaves no room for."""
    return {
        name: "absent" if name == "stemi" and priority == Priority.ROUTINE else "indeterminate"
        for name, known in FINDINGS.items()
        if states[name] == "present" == found.findings[name].state
        and _outranks(known.priority, priority)
        and not (name in given or statement_text.speaks_of(text, name))
    }


def _is_same_evidence(last: Overread, current: Result, corrected: Corrections) -> bool:
    return (last.bundle_key, last.measurements) == (current.bundle_key, corrected)


def _named(signing: Signing, text: str, last: Overread | None) -> Iterable[Priority]:
    """What the words call for. A statement that was signed before has had its priority."""
    ruled_out = {*signing.dismissed, *(name for name, state in signing.findings.items() if state == "absent")}
    is_new = last is None or last.statement != text
    return [signing.least_priority, *(statement_text.priorities_named(text, ruled_out) if is_new else ())]


def _stated(
    text: str, statements: Iterable[Statement], offered: Iterable[Statement], dismissed: set[str]
) -> list[Statement]:
    """The coded statements that the text itself makes."""
    wordings = {each.code: each.text for each in offered}
    kept = {
        each.code: each
        for each in statements
        if any(
            statement_text.states(text, words)
            for words in (each.text, wordings.get(each.code, each.text), term(each.code).title)
        )
    }
    added = [
        Statement.of(code, "")
        for code, known in STATEMENTS.items()
        if code not in {*kept, *dismissed, *statement_text.BY_DEGREE}
        and statement_text.states(text, known.title)
    ]
    return [*kept.values(), *added]


def _within(
    priority: Priority, states: Mapping[str, State], statements: Sequence[Statement]
) -> Sequence[Statement]:
    """A known infarct or block may be signed as merely abnormal. As routine it can only be a slip."""
    if priority == Priority.CRITICAL:
        return statements
    critical = [
        name
        for name in FINDINGS
        if states[name] == "present" and FINDINGS[name].priority == Priority.CRITICAL
    ]
    critical += [each.code for each in statements if each.priority == Priority.CRITICAL]
    if critical and priority == Priority.ROUTINE:
        raise RefusedError(f"A routine result cannot hold this: {titles(critical)}. Change one or the other.")
    return [
        replace(each, priority=Priority.ABNORMAL) if each.priority == Priority.CRITICAL else each
        for each in statements
    ]


def _adds_nothing(overread: Overread, current: Result) -> bool:
    last = current.overread
    if last is None or current.report_status not in SIGNED or current.ecg.recheck:
        return False
    return not overread.comment and all(
        getattr(overread, name) == getattr(last, name) for name in _SIGNED_FIELDS
    )


def _outranks(first: Priority, second: Priority) -> bool:
    """Abnormal and needs_review are flagged alike."""
    return first > second and (first == Priority.CRITICAL or second == Priority.ROUTINE)
