"""A reading as labels: the state of each finding and statement, for counting and for training."""

from functools import cache

from gateway.record.results.overreads import signed_version
from gateway.record.signing.library.entries import entries_with
from gateway.record.signing.lines import Line
from pipeline.interpretation import State
from pipeline.vocabulary import FINDINGS, STATEMENTS
from storage.overreads import Overread
from storage.records import Result


@cache
def label_codes() -> tuple[str, ...]:
    """The findings, and those statements that a signer can make. The rest are the machine's own remarks."""
    signable = {entry.code for entry in entries_with(())}
    return (*FINDINGS, *(code for code in STATEMENTS if code in signable))


def states_of(row: Result) -> dict[str, State]:
    """What this version's report holds. A statement that it does not make is absent."""
    made = {each.code for each in row.statements}
    found = {each.name: each.state for each in row.findings if not each.alarm_priority}
    states: dict[str, State] = dict.fromkeys(label_codes(), "absent")
    states |= dict.fromkeys(made & states.keys(), "present")
    return states | {name: found.get(name, "indeterminate") for name in FINDINGS}  # type: ignore[return-value]


def signed_states(row: Result) -> dict[str, State]:
    """Of a version with an overread. `indeterminate` is for what the signer left open.

    A reading that is coded throughout lists what the ECG shows, so what it leaves out is absent. Free text
    may say anything, so beside it only what a coded line affirms or denies is known.
    """
    overread = row.overread
    assert overread
    lines = [Line.stored(each) for each in overread.lines or ()]
    is_complete = not _has_free_text(overread, lines) and signed_version(row).status != "unreadable"
    unstated: State = "absent" if is_complete else "indeterminate"
    denied = {*overread.dismissed, *(topic for line in lines for topic in line.denies)}
    doubted = {topic for line in lines if line.modifier == "possible" for topic in line.affirms}
    affirmed = {line.code for line in lines if line.modifier != "possible"}

    states = states_of(row)
    for code, state in states.items():
        if code in FINDINGS:
            states[code] = unstated if code in overread.unstated else state
        elif code in doubted - affirmed:
            states[code] = "indeterminate"
        elif state == "absent" and code not in denied:
            states[code] = unstated
    return states


def _has_free_text(overread: Overread, lines: list[Line]) -> bool:
    """Releases up to 1.1 kept a statement without its coded lines."""
    return any(line.is_free for line in lines) or bool(overread.statement and not lines)
