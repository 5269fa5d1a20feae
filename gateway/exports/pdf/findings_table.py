"""The findings, statements and notes above the traces, most urgent first."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache

from reportlab.lib.colors import Color
from reportlab.lib.units import mm
from reportlab.pdfgen.canvas import Canvas

from gateway.exports import wording
from gateway.exports.pdf.fonts import wrapped
from gateway.exports.pdf.page import AMBER, BODY_BOTTOM, BODY_TOP, FAINT_INK, INK, RED, RIGHT, draw_line
from gateway.subject import Subject
from pipeline.interpretation import Finding, Statement, prominence
from pipeline.priority import Priority
from pipeline.result import EcgResult
from pipeline.vocabulary import FINDINGS, term

_LEFT, _NOTE_LEFT, _STATE_LEFT, _EVIDENCE_LEFT = 78, 99, 124, 153
# Letters of the notes or the comment: about three lines.
_LONGEST_REMARK = 560
# Letters that stay legible in the first column.
_LONGEST_TITLE = 36
_MORE_THAN_FITS = 4000
_SIZES = (8.5, 8, 7.5, 7, 6.5)
_SMALLEST_SIZE = 5.5
_CUT_SHORT = "The full text is in the stored result."
_ON_THE_NEXT_PAGE = "The full text is on the next page."


@dataclass(frozen=True)
class _Row:
    """A finding or statement, or with an empty `state` a note that takes the state's room too."""

    title: str
    state: str
    text: str
    colour: Color
    bold: bool = False

    @property
    def left(self) -> float:
        return _EVIDENCE_LEFT if self.state else _NOTE_LEFT

    @property
    def is_statement(self) -> bool:
        """The signer's, whose whole text is bold."""
        return self.bold and not self.state


def draw_findings(
    canvas: Canvas, result: EcgResult, subject: Subject, confirmation: wording.Confirmation | None
) -> bool:
    """As room runs out, the least urgent things lose their evidence, and never their names.

    Returns False if text was cut short. For a signed report the caller then adds a page.
    """
    changes, statement = wording.changes(subject), confirmation.statement if confirmation else ""
    prior = [wording.compared_with(subject.comparison)] if subject.comparison else []
    prior += [f"{each.text}." for each in changes if each.priority == Priority.ROUTINE]
    remarks = [
        _Row("Reading", "", statement and wording.in_one_line(statement), INK, bold=True),
        _Row("Prior", "", " ".join(prior), INK),
        _Row("Note", "", " ".join(wording.caveats(result, subject, confirmation)), AMBER),
        _Row("Comment", "", confirmation.comment if confirmation else "", INK),
    ]
    cut_short = _ON_THE_NEXT_PAGE if confirmation else _CUT_SHORT
    shortened = [
        replace(row, text=f"{row.text[:_LONGEST_REMARK]}… {cut_short}")
        if len(row.text) > _LONGEST_REMARK
        else row
        for row in remarks
    ]
    statements = [
        *result.interpretation.statements,
        *(each for each in changes if each.priority != Priority.ROUTINE),
    ]
    arrangements = _arrangements(wording.stated_findings(result, confirmation), statements)
    for rows, (opening, *closing), size in itertools.product(arrangements, (remarks, shortened), _SIZES):
        table = [row for row in (opening, *rows, *closing) if row.text or row.state]
        if _bottom(table, size) <= BODY_BOTTOM:
            _draw(canvas, table, size, cut_short)
            return [opening, *closing] == remarks
    _draw(canvas, table, _SMALLEST_SIZE, cut_short)
    return False


def _arrangements(findings: Mapping[str, Finding], statements: list[Statement]) -> Iterator[list[_Row]]:
    """From a row for everything, to only a list of names."""
    ranked = sorted(
        [*_raised_findings(findings), *_statements(statements)],
        key=lambda pair: prominence(pair[0]),
        reverse=True,
    )
    rows = [row for _, row in ranked]
    absent = [
        _Row(FINDINGS[name].title, wording.STATE_WORDS["absent"], finding.evidence, FAINT_INK)
        for name, finding in findings.items()
        if finding.state == "absent"
    ]
    yield rows + absent
    absent = [_Row("Not detected", "", "; ".join(row.title for row in absent), FAINT_INK)] if absent else []
    for kept in range(len(rows), -1, -1):
        names = [
            f"{row.title} ({row.state})" if row.state == wording.STATE_WORDS["indeterminate"] else row.title
            for row in rows[kept:]
        ]
        yield [*rows[:kept], *([_Row("Also", "", "; ".join(names), INK)] if names else []), *absent]


def _raised_findings(findings: Mapping[str, Finding]) -> Iterator[tuple[Statement, _Row]]:
    for name, finding in findings.items():
        if finding.state != "absent":
            stated = Statement.of(
                name, "", priority=None if finding.state == "present" else Priority.NEEDS_REVIEW
            )
            state = wording.STATE_WORDS[finding.state]
            yield stated, _Row(FINDINGS[name].title, state, finding.evidence, *_style(stated))


def _statements(statements: list[Statement]) -> Iterator[tuple[Statement, _Row]]:
    for each in statements:
        state = (
            "noted" if each.priority == Priority.ROUTINE else wording.PRIORITY_TITLES[each.priority].lower()
        )
        title = each.text if len(each.text) <= _LONGEST_TITLE else term(each.code).title
        yield each, _Row(title, state, each.evidence, *_style(each))


def _style(statement: Statement) -> tuple[Color, bool]:
    return RED if statement.priority == Priority.CRITICAL else INK, wording.stands_out(statement)


@lru_cache(maxsize=512)
def _lines(row: _Row, size: float) -> list[str]:
    return wrapped(row.text[:_MORE_THAN_FITS], size, (RIGHT - row.left) * mm, bold=row.is_statement)


def _spacing_mm(size: float) -> tuple[float, float]:
    """From line to line, and what is added between rows."""
    return size * 1.2 / mm, (size - 4.5) * 0.35


def _bottom(rows: list[_Row], size: float) -> float:
    leading, gap = _spacing_mm(size)
    return BODY_TOP + (sum(len(_lines(row, size)) for row in rows) - 1) * leading + len(rows) * gap


def _draw(canvas: Canvas, rows: list[_Row], size: float, cut_short: str) -> None:
    leading, gap = _spacing_mm(size)
    overflows = _bottom(rows, size) > BODY_BOTTOM
    y = BODY_TOP + 1.0
    for row in rows:
        for index, line in enumerate(_lines(row, size)):
            if overflows and y > BODY_BOTTOM + 1 - leading:
                draw_line(canvas, cut_short, _LEFT, y, size, RIGHT - _LEFT, AMBER, bold=True)
                return
            if index == 0:
                draw_line(canvas, row.title, _LEFT, y, size, _STATE_LEFT - _LEFT - 1, row.colour, row.bold)
                draw_line(
                    canvas,
                    row.state,
                    _STATE_LEFT,
                    y,
                    size,
                    _EVIDENCE_LEFT - _STATE_LEFT - 1,
                    row.colour,
                    row.bold,
                )
            draw_line(canvas, line, row.left, y, size, RIGHT - row.left, row.colour, row.is_statement)
            y += leading
        y += gap
