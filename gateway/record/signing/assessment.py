"""What follows from a signer's lines and corrections. The editor shows this, and a signature stores it."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

from gateway.record.errors import RefusedError
from gateway.record.results.corrected_intervals import Corrections, corrections, restated, verdicts
from gateway.record.results.overreads import critical_codes, open_criticals, signed_version, titles
from gateway.record.results.rows import interpretation_of
from gateway.record.signing.case import Case
from gateway.record.signing.lines import Line, findings_in, highest_priority
from pipeline.interpretation import Interpretation, State, Statement
from pipeline.priority import Priority
from pipeline.serial import COVERS, compare
from pipeline.vocabulary import CHANGES, FINDINGS

_CHANGE_DENIED_WITH = {
    "stemi": "new_st_elevation",
    "st_elevation": "new_st_elevation",
    "st_depression": "new_st_depression",
    "t_wave": "new_t_inversion",
    "t_wave_inversion": "new_t_inversion",
    "long_qtc": "qtc_longer",
    "wide_qrs": "qrs_wider",
}
"""These changes are measured apart from the findings, and so would outlast a denial."""
_FREE_TEXT = "Choose the priority: free text is sent as written, and decides nothing."


@dataclass(frozen=True)
class Signing:
    """What the clinician gave. What they leave out stays as they last signed it, or as the machine has it."""

    findings: Mapping[str, State] = field(default_factory=dict)
    dismissed: Collection[str] = ()
    measurements: Corrections = field(default_factory=dict)
    statement: str | None = None
    priority: Priority | None = None
    comment: str | None = None


@dataclass(frozen=True)
class Assessment:
    states: dict[str, State]
    statements: Sequence[Statement]
    dismissed: set[str]
    corrected: Corrections
    proposed: Priority | None
    """None if the signer must choose."""
    question: str = ""
    """Then, why."""
    unstated: Collection[str] = ()
    lines: Sequence[Line] = ()
    """Empty without a statement."""
    places: Sequence[int | None] = ()
    """Of each line, among those that were given. None for one that a correction has brought."""


def assess(signing: Signing, case: Case) -> Assessment:
    """docs/signing.md has these rules as tables. Lines that contradict each other are not refused here."""
    last = case.current.overread
    before = last.measurements if last else {}
    fresh = corrections(replace(case.machine.interpretation.measurements, **before), signing.measurements)
    if signing.statement or (signing.statement is None and last and last.statement):
        return _from_lines(signing, case, before | fresh, fresh)
    return _from_findings(signing, case, before | fresh)


def _from_findings(signing: Signing, case: Case, corrected: Corrections) -> Assessment:
    """Without a statement, the machine's result stands as far as it is not overruled."""
    current = case.current
    last = current.overread
    found = case.machine.interpretation
    signed = {name: last.findings[name] for name in FINDINGS if name not in last.unstated} if last else {}
    if last and signed_version(current).status != current.status:
        # What could not be decided on the page as it was read then, the machine may have decided since.
        signed = {name: state for name, state in signed.items() if state != "indeterminate"}
    stood = {name: signed.get(name, found.findings[name].state) for name in FINDINGS}
    states = stood | dict(signing.findings)
    overruled = [name for name in FINDINGS if states[name] == "absent" != found.findings[name].state]
    dismissed = {*signing.dismissed, *_dismissed_before(case), *_changes_denied(overruled)}
    revised = _revised(case, states, corrected, dismissed)
    proposed = max(revised.priority, _asked_by_changes(revised, case, dismissed))
    is_unchanged = last and (last.bundle_key, last.measurements) == (current.bundle_key, corrected)
    if last and is_unchanged and states == stood and not (signing.dismissed or last.statement):
        proposed = Priority(last.priority)
    return Assessment(states, revised.statements, dismissed, corrected, proposed)


def _from_lines(signing: Signing, case: Case, corrected: Corrections, fresh: Corrections) -> Assessment:
    given = _given_lines(signing, case)
    placed = list(_following(given, case, corrected, fresh, signing.dismissed))
    lines = [line for _, line in placed]
    states, unstated = _findings(lines, case)
    dismissed = {*signing.dismissed, *_dismissed_before(case), *_changes_contradicted(lines, case)}
    revised = _revised(case, states, corrected, ())
    signed = replace(revised, statements=tuple(_statements(lines, revised.statements)))

    question = _question(signing, case, lines, revised)
    proposed = max(highest_priority(lines), _asked_by_changes(signed, case, dismissed))
    if not unstated and all(line.is_machines for line in lines):
        # The machine's doubts about the page stand with the rest of its reading.
        is_settled = case.machine.reading.trusted and not signed.undecided
        proposed = max(proposed, Priority.ROUTINE if is_settled else Priority.NEEDS_REVIEW)
    last = case.current.overread
    if last and [line.text for line in given] == [line.text for line in case.standing_lines]:
        was_chosen = last.priority != highest_priority(given) or any(line.is_free for line in given)
        brought = [line for line in lines if line not in given]
        if was_chosen or lines == given:
            proposed = max(Priority(last.priority), highest_priority(brought))
    return Assessment(
        states,
        signed.statements,
        dismissed,
        corrected,
        None if question else proposed,
        question,
        unstated,
        lines,
        [place for place, _ in placed],
    )


def _given_lines(signing: Signing, case: Case) -> list[Line]:
    """The statement's, and one for each finding that is given beside it."""
    if signing.statement is None:
        lines = list(case.standing_lines)
        stood = interpretation_of(case.current).findings
        if any(state != stood[name].state for name, state in signing.findings.items()):
            raise RefusedError("The signed statement may contradict the changed finding. Give it again.")
    else:
        lines = [case.written(text) for text in signing.statement.splitlines() if text]
    stated = findings_in(lines)
    for name, state in signing.findings.items():
        if name not in stated:
            lines.append(case.finding_line(name, state))
        elif stated[name] != state:
            title = FINDINGS[name].title
            raise RefusedError(f"The statement contradicts the finding that is given as {state}: {title}.")
    return lines


def _following(
    given: Sequence[Line], case: Case, corrected: Corrections, fresh: Corrections, dismissed: Collection[str]
) -> Iterator[tuple[int | None, Line]]:
    """The lines, each with its place, once those that rest on a corrected value are made anew."""
    measured = replace(case.machine.interpretation.measurements, **corrected)  # type: ignore[arg-type]
    affirmed = {topic for line in given if line.modifier != "possible" for topic in line.affirms}
    decided = verdicts(measured, fresh, affirmed)
    brought = [
        case.machine_line(each)
        for code, each in decided.items()
        if each and code not in {*affirmed, *dismissed}
    ]
    yield from ((None, line) for line in brought if line.priority == Priority.CRITICAL)
    for place, line in enumerate(given):
        if line.is_machines and line.code in dismissed:
            continue
        if not (line.is_machines and line.code in decided):
            yield place, line
        elif verdict := decided[line.code]:
            yield place, replace(case.machine_line(verdict), is_written=line.is_written)
    yield from ((None, line) for line in brought if line.priority != Priority.CRITICAL)


def _findings(lines: Sequence[Line], case: Case) -> tuple[dict[str, State], set[str]]:
    """Their states, and those that the report leaves unstated. Silence denies nothing."""
    stated = findings_in(lines)
    offered = findings_in([*case.machine_lines, *case.standing_lines])
    has_own_words = not all(line.is_machines for line in lines)
    states = {name: each.state for name, each in case.machine.interpretation.findings.items()}
    unstated = set()
    for name in FINDINGS.keys() - stated.keys():
        is_removed = offered.get(name, "absent") != "absent"
        if is_removed:
            states[name] = "indeterminate"
        if is_removed or has_own_words:
            unstated.add(name)
    return states | stated, unstated


def _statements(lines: Sequence[Line], machines: Sequence[Statement]) -> Iterator[Statement]:
    """One for each code, from its most urgent line. The machine's evidence goes only with its own lines."""
    evidenced = {each.code: each for each in machines}
    seen = set(FINDINGS)
    for line in sorted(lines, key=lambda line: line.priority or Priority.ROUTINE, reverse=True):
        if line.code and line.code not in seen:
            seen.add(line.code)
            stated = Statement.of(line.code, "", text=line.text, priority=line.priority)
            known = evidenced.get(line.code)
            if known and line.is_machines and known.text.casefold() == line.text.casefold():
                stated = replace(stated, evidence=known.evidence, leads=known.leads)
            yield stated


def _question(signing: Signing, case: Case, lines: Sequence[Line], revised: Interpretation) -> str:
    """Why no priority can be proposed, if that is so."""
    if signing.statement is None:
        return ""
    if any(line.is_free for line in lines):
        return _FREE_TEXT
    if highest_priority(lines) == Priority.CRITICAL or _is_called_normal(lines):
        return ""
    found = critical_codes(replace(revised, findings=case.machine.interpretation.findings))
    unweighed = open_criticals(case.current) if case.current.overread else found
    answered = {*signing.dismissed, *(topic for line in lines for topic in (*line.affirms, *line.denies))}
    if passed_over := [code for code in unweighed if code in found and code not in answered]:
        return f"Choose the priority: no line speaks of what the machine finds ({titles(passed_over)})."
    return ""


def _is_called_normal(lines: Sequence[Line]) -> bool:
    return any(line.says.get("overall") == "normal" for line in lines)


def _changes_contradicted(lines: Sequence[Line], case: Case) -> Iterator[str]:
    """The codes of the machine's changes since the prior that these lines leave no room for."""
    if _is_called_normal(lines) or any(line.says.get("change") == "none" for line in lines):
        yield from CHANGES.keys() - {"as_before", "not_compared"}
    affirmed = {topic for line in lines for topic in line.affirms}
    removed = {line.code for line in case.machine_lines} - affirmed
    yield from _changes_denied([*removed, *(topic for line in lines for topic in line.denies)])
    for line in lines:
        if line.modifier in ("new", "possible"):
            yield "as_before"
        if line.modifier in ("old", "possible"):
            yield from (change for change, topics in COVERS.items() if {*topics} & {*line.affirms})


def _changes_denied(topics: Collection[str]) -> set[str]:
    return {_CHANGE_DENIED_WITH[topic] for topic in topics if topic in _CHANGE_DENIED_WITH}


def _dismissed_before(case: Case) -> set[str]:
    last = case.current.overread
    if last is None:
        return set()
    # What has turned critical since is not what was dismissed.
    return set(last.dismissed) - (set(critical_codes(case.machine.interpretation)) - set(last.seen))


def _revised(
    case: Case, states: Mapping[str, State], corrected: Corrections, dismissed: Collection[str]
) -> Interpretation:
    """The machine's interpretation with the signer's changes, and the priority that follows from them."""
    found = case.machine.interpretation
    measured = replace(found.measurements, **corrected)  # type: ignore[arg-type]
    present = [name for name, state in states.items() if state == "present"]
    statements = restated(found.statements, measured, corrected, present)
    findings = {
        name: replace(each, state=states.get(name, each.state)) for name, each in found.findings.items()
    }
    kept = (each for each in statements if each.code not in dismissed)
    revised = found.revised(findings, kept, trusted=case.machine.reading.trusted)
    is_unchanged = findings == found.findings and revised.statements == found.statements
    return replace(found if is_unchanged else revised, measurements=measured)


def _asked_by_changes(signed: Interpretation, case: Case, dismissed: set[str]) -> Priority:
    """A change makes it abnormal, no more: the review that a change may ask for is this one."""
    changes = compare(signed, interpretation_of(case.prior, with_leads=True)) if case.prior else ()
    has_changed = any(each.priority != Priority.ROUTINE and each.code not in dismissed for each in changes)
    return Priority.ABNORMAL if has_changed else Priority.ROUTINE
