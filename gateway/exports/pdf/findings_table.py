"""The reading and the notes above the traces."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache

from reportlab.lib.colors import Color
from reportlab.lib.units import mm
from reportlab.pdfgen.canvas import Canvas

from gateway.exports import narrative, wording
from gateway.exports.pdf.fonts import wrapped
from gateway.exports.pdf.page import AMBER, BODY_BOTTOM, BODY_TOP, FAINT_INK, INK, RED, RIGHT, draw_line
from gateway.subject import Subject
from pipeline.interpretation import Statement
from pipeline.priority import Priority
from pipeline.result import EcgResult

_LEFT = 78
_NOTE_LEFT = 99
_EVIDENCE_LEFT = 143
# Letters of the notes or the comment: about three lines.
_LONGEST_REMARK = 560
_MORE_THAN_FITS = 4000
_SIZES = (8.5, 8, 7.5, 7, 6.5)
_SMALLEST_SIZE = 5.5
_CUT_SHORT = "The full text is on a later page."


@dataclass(frozen=True)
class _Row:
    """A finding with its evidence, or a note with its label."""

    title: str
    text: str
    colour: Color
    bold: bool = False
    left: float = _NOTE_LEFT

    @property
    def is_statement(self) -> bool:
        """The signer's, whose whole text is bold."""
        return self.bold and self.left == _NOTE_LEFT


def draw_findings(
    canvas: Canvas, result: EcgResult, subject: Subject, confirmation: wording.Confirmation | None
) -> bool:
    """As room runs out, the least urgent things lose their evidence, and never their names.

    Returns False if text was cut short. The caller then adds a page.
    """
    changes = wording.changes(subject)
    statement = confirmation.statement if confirmation else ""
    prior = [wording.compared_with(subject.comparison)] if subject.comparison else []
    prior += [f"{each.text}." for each in changes if each.priority == Priority.ROUTINE]
    remarks = [
        _Row("Reading", statement and wording.in_one_line(statement), INK, bold=True),
        _Row("Prior", " ".join(prior), INK),
        *(_Row(label, listed, FAINT_INK) for label, listed in narrative.closing_lines(result, confirmation)),
        _Row("Comment", confirmation.comment if confirmation else "", INK),
        _Row("Note", " ".join(wording.caveats(result, subject, confirmation)), AMBER),
        _Row("Cart's words", wording.cart_words(result), FAINT_INK),
    ]
    shortened = [
        replace(row, text=f"{row.text[:_LONGEST_REMARK]}… {_CUT_SHORT}")
        if len(row.text) > _LONGEST_REMARK
        else row
        for row in remarks
    ]
    found = narrative.points(result, confirmation)
    if statement:
        found = [each for each in found if each.evidence or each.text not in statement]
    else:
        found = narrative.with_rate(found, result)
    found += [each for each in changes if each.priority != Priority.ROUTINE]
    for rows, (opening, *closing), size in itertools.product(
        _arrangements(found), (remarks, shortened), _SIZES
    ):
        table = [row for row in (opening, *rows, *closing) if row.text or row.left == _EVIDENCE_LEFT]
        if _bottom(table, size) <= BODY_BOTTOM:
            _draw(canvas, table, size)
            return [opening, *closing] == remarks
    _draw(canvas, table, _SMALLEST_SIZE)
    return False


def _arrangements(found: list[Statement]) -> Iterator[list[_Row]]:
    """From a row for everything, to only a list of names."""
    rows = [
        _Row(
            each.text,
            each.evidence,
            RED if each.priority == Priority.CRITICAL else INK,
            wording.stands_out(each),
            _EVIDENCE_LEFT,
        )
        for each in found
    ]
    for kept in range(len(rows), -1, -1):
        yield [*rows[:kept], _Row("Also", "; ".join(row.title for row in rows[kept:]), INK)]


@lru_cache(maxsize=512)
def _lines(row: _Row, size: float) -> list[tuple[str, str]]:
    """The title and the text, side by side."""
    titles = wrapped(row.title, size, (row.left - _LEFT - 1) * mm, bold=row.bold)
    texts = wrapped(row.text[:_MORE_THAN_FITS], size, (RIGHT - row.left) * mm, bold=row.is_statement)
    return list(itertools.zip_longest(titles, texts, fillvalue=""))


def _spacing_mm(size: float) -> tuple[float, float]:
    """From line to line, and what is added between rows."""
    return size * 1.2 / mm, (size - 4.5) * 0.35


def _bottom(rows: list[_Row], size: float) -> float:
    leading, gap = _spacing_mm(size)
    return BODY_TOP + (sum(len(_lines(row, size)) for row in rows) - 1) * leading + len(rows) * gap


def _draw(canvas: Canvas, rows: list[_Row], size: float) -> None:
    leading, gap = _spacing_mm(size)
    overflows = _bottom(rows, size) > BODY_BOTTOM
    y = BODY_TOP + 1.0
    for row in rows:
        for title, text in _lines(row, size):
            if overflows and y > BODY_BOTTOM + 1 - leading:
                draw_line(canvas, _CUT_SHORT, _LEFT, y, size, RIGHT - _LEFT, AMBER, bold=True)
                return
            draw_line(canvas, title, _LEFT, y, size, row.left - _LEFT - 1, row.colour, row.bold)
            draw_line(canvas, text, row.left, y, size, RIGHT - row.left, row.colour, row.is_statement)
            y += leading
        y += gap
