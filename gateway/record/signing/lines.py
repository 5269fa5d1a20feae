"""The lines of a reading, and which of them cannot stand together."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any, Literal

from pipeline.interpretation import State
from pipeline.priority import Priority

Modifier = Literal["possible", "no", "old", "new", "resolved"]
_STRONGEST_LAST = ("absent", "indeterminate", "present")


@dataclass(frozen=True)
class Line:
    """A coded line has a priority. A free one has only its text, and decides nothing."""

    text: str
    priority: Priority | None = None
    code: str = ""
    """Of the finding or statement that it makes, if it makes one."""
    modifier: Modifier | None = None
    territory: str = ""
    findings: Mapping[str, State] = field(default_factory=dict)
    affirms: Sequence[str] = ()
    denies: Sequence[str] = ()
    says: Mapping[str, str] = field(default_factory=dict)
    """Its answer to questions that have only one, such as what drives the atria."""
    is_machines: bool = False
    is_written: bool = True
    """False for a finding that was given beside the statement, and is not in its text."""

    @classmethod
    def stored(cls, values: Mapping[str, Any]) -> "Line":
        priority = values["priority"] and Priority(values["priority"])
        return cls(**{**values, "priority": priority})

    @property
    def is_free(self) -> bool:
        return self.priority is None

    def contradicts(self, other: "Line") -> bool:
        if self.is_machines and other.is_machines:
            return False
        if {*self.affirms} & {*other.denies} or {*self.denies} & {*other.affirms}:
            return True
        return any(other.says.get(question, answer) != answer for question, answer in self.says.items())


def contradictions(lines: Sequence[Line]) -> Iterator[tuple[Line, Line]]:
    coded = {line.text: line for line in lines if not line.is_free}
    return (pair for pair in combinations(coded.values(), 2) if pair[0].contradicts(pair[1]))


def gives_way(line: Line, picked: Line) -> bool:
    """Whether the editor takes out a line of the machine's as another is picked.

    A critical line is only replaced by one that is as urgent. To deny it, the signer removes it.
    """
    if not line.is_machines or picked.is_machines or picked.priority is None:
        return False
    if line.priority == Priority.CRITICAL and picked.priority != Priority.CRITICAL:
        return False
    return line.contradicts(picked) or line.code in picked.affirms


def findings_in(lines: Sequence[Line]) -> dict[str, State]:
    """The state of each finding that a line speaks of."""
    stated = [pair for line in lines for pair in line.findings.items()]
    return dict(sorted(stated, key=lambda pair: _STRONGEST_LAST.index(pair[1])))


def highest_priority(lines: Sequence[Line]) -> Priority:
    return max((line.priority for line in lines if line.priority), default=Priority.ROUTINE)
