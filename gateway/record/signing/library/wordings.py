"""The coded lines that a library statement gives, alone and with each modifier."""

from collections.abc import Iterator
from dataclasses import replace

from gateway.record.signing.library.entries import Entry
from gateway.record.signing.lines import Line, Modifier
from pipeline.interpretation import State
from pipeline.priority import Priority
from pipeline.vocabulary import FINDINGS, term, within_sentence

SAYS_BY_CODE = {
    "sinus": {"atria": "sinus"},
    "af": {"atria": "fibrillation"},
    "flutter": {"atria": "flutter"},
    "svt": {"atria": "tachycardia", "rate": "fast"},
    "bradycardia": {"rate": "slow"},
    "tachycardia": {"rate": "fast"},
    "lbbb": {"bundle": "left"},
    "rbbb": {"bundle": "right"},
    "long_qtc": {"qt": "long"},
}
ABNORMAL = {"overall": "abnormal"}
_EPITHETS = ("Acute ", "Changes of ")
"""Dropped after a modifier: "Resolved inferior STEMI", "Possible hyperkalaemia"."""


def plain_line(entry: Entry) -> Line:
    present = [name for name, state in entry.findings.items() if state == "present"]
    open_or_present = [name for name, state in entry.findings.items() if state != "absent"]
    affirms = tuple(dict.fromkeys(filter(None, (entry.topic, entry.code, *open_or_present))))
    says = dict(ABNORMAL) if affirms and entry.priority > Priority.ROUTINE else {}
    for code in (entry.code, *present):
        says |= SAYS_BY_CODE.get(code, {})
    return Line(
        entry.text,
        entry.priority,
        entry.code,
        territory=entry.territory,
        findings=entry.findings,
        affirms=affirms,
        denies=tuple(name for name, state in entry.findings.items() if state == "absent"),
        says=says | entry.says,
    )


def modified_lines(entry: Entry) -> Iterator[tuple[Line, list[str]]]:
    """Each with its other wordings."""
    stem = entry.text
    for epithet in _EPITHETS:
        stem = stem.removeprefix(epithet)
    for modifier in entry.modifiers:
        text = f"{modifier.capitalize()} {within_sentence(stem)}"
        line = replace(_modified(entry, modifier), text=text, modifier=modifier)
        yield line, [f"{modifier} {name}" for name in (entry.text, *entry.synonyms)]


def _modified(entry: Entry, modifier: Modifier) -> Line:
    line = plain_line(entry)
    if modifier == "old":
        return line
    if modifier == "new":
        return replace(line, priority=max(entry.priority, Priority.ABNORMAL), says=ABNORMAL | {**line.says})
    if modifier == "possible":
        return _doubted(line, entry)
    denied: dict[str, State] = {entry.topic: "absent"} if entry.topic in FINDINGS else {}
    was_critical = modifier == "resolved" and entry.priority == Priority.CRITICAL
    priority = Priority.ABNORMAL if was_critical else Priority.ROUTINE
    return Line("", priority, territory=entry.territory, findings=denied, denies=(entry.topic,))


def _doubted(line: Line, entry: Entry) -> Line:
    known = term(entry.code)
    # A SNOMED CT code would assert it. Only what is critical has a code of ours for the doubt.
    has_code = not known.snomed or known.priority == entry.priority == Priority.CRITICAL
    return replace(
        line,
        priority=min(entry.priority, Priority.NEEDS_REVIEW),
        code=entry.code if has_code else "",
        findings={name: "indeterminate" for name, state in entry.findings.items() if state == "present"},
        denies=(),
        says=ABNORMAL if entry.priority > Priority.ROUTINE else {},
    )
