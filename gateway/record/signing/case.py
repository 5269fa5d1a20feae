"""What a signer has before them, and the lines that their reading starts from."""

from dataclasses import dataclass, replace
from functools import cached_property

from gateway.exports.narrative import in_report_order
from gateway.exports.wording import STEMI_OPEN
from gateway.record.results import priors
from gateway.record.results.rows import interpretation_of
from gateway.record.signing.library import Library, wording_key
from gateway.record.signing.library.wordings import ABNORMAL, SAYS_BY_CODE
from gateway.record.signing.lines import Line, findings_in
from pipeline.interpretation import Interpretation, State, Statement
from pipeline.priority import Priority
from pipeline.result import EcgResult
from pipeline.vocabulary import FINDINGS, within_sentence
from storage.records import Result
from storage.states import SIGNED


@dataclass(frozen=True)
class Case:
    current: Result
    machine: EcgResult
    prior: Result | None
    library: Library

    @cached_property
    def machine_lines(self) -> list[Line]:
        return self._lines_of(self.machine.interpretation)

    @cached_property
    def standing_lines(self) -> list[Line]:
        """All that was last signed, or else the machine's."""
        last = self.current.overread
        if last is None:
            return self.machine_lines
        if last.lines is not None:
            return [Line.stored(each) for each in last.lines]
        # Signed without a statement, or by a release that did not keep lines.
        signed = interpretation_of(self.current)
        reported = [line for line in self._lines_of(signed) if line.code not in last.unstated]
        found = self.machine.interpretation.findings
        reported += [
            self.finding_line(name, "absent")
            for name, each in signed.findings.items()
            if each.state == "absent" != found[name].state and name not in last.unstated
        ]
        written = [self._coded(text, _by_wording(reported)) for text in last.statement.splitlines() if text]
        codes = {line.code for line in written if line.code}
        stated = findings_in(written)
        rest = [line for line in reported if line.code not in codes and not stated.keys() & line.findings]
        return [*written, *(replace(line, is_written=False) for line in rest)]

    @property
    def standing_comment(self) -> str:
        """A comment may speak of the patient whose chart it was written in, and so stays there."""
        last = self.current.overread
        return last.comment if last and self.current.report_status in SIGNED else ""

    def written(self, text: str) -> Line:
        """One line of a statement, coded if it is a wording of this ECG or of the library."""
        return self._coded(text, self._own_wordings)

    def machine_line(self, statement: Statement) -> Line:
        code = statement.code
        is_doubt = statement.priority == Priority.NEEDS_REVIEW
        findings: dict[str, State] = {}
        if code in FINDINGS:
            findings[code] = "indeterminate" if is_doubt else "present"
        says = {} if is_doubt else SAYS_BY_CODE.get(code, {})
        if statement.priority > Priority.ROUTINE:
            says = says | ABNORMAL
        known = self.library.line(statement.text) or Line("")
        return Line(
            statement.text,
            statement.priority,
            code,
            findings=findings,
            affirms=tuple(dict.fromkeys((code, *known.affirms))),
            says=says | {**known.says},
            is_machines=True,
        )

    def finding_line(self, name: str, state: State) -> Line:
        """For a finding that is given beside the statement."""
        title = FINDINGS[name].title
        if state == "absent":
            text = "No STEMI" if name == "stemi" else f"No {within_sentence(title)}"
            return Line(text, Priority.ROUTINE, findings={name: state}, denies=(name,), is_written=False)
        stated = Statement.of(name, "")
        if state == "indeterminate":
            text = STEMI_OPEN if name == "stemi" else f"Possible {within_sentence(title)}"
            stated = Statement.of(name, "", text=text, priority=Priority.NEEDS_REVIEW)
        is_machines = self.machine.interpretation.findings[name].state == state
        return replace(self.machine_line(stated), is_machines=is_machines, is_written=False)

    @cached_property
    def _own_wordings(self) -> dict[str, Line]:
        return _by_wording([*self.machine_lines, *self.standing_lines])

    def _lines_of(self, interpretation: Interpretation) -> list[Line]:
        findings = dict(interpretation.findings)
        if self.current.status == "unreadable":
            findings = {name: each for name, each in findings.items() if each.state == "present"}
        return [self.machine_line(each) for each in in_report_order(findings, interpretation.statements)]

    def _coded(self, text: str, own: dict[str, Line]) -> Line:
        key = wording_key(text)
        line = own.get(key) or self.library.line(text) or self._change_line(key)
        return replace(line, text=text, is_written=True) if line else Line(text)

    def _change_line(self, key: str) -> Line | None:
        for change in priors.changes_in(self.current):
            if wording_key(change.text) == key:
                # The review that a change asks for is this one.
                priority = min(change.priority, Priority.ABNORMAL)
                return Line(change.text, priority, says=ABNORMAL if priority > Priority.ROUTINE else {})
        return None


def _by_wording(lines: list[Line]) -> dict[str, Line]:
    return {wording_key(line.text): line for line in lines if not line.is_free}
