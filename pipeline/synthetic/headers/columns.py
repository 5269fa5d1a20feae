"""Fills templates and sets them in columns.

A header or footer is a stack of bands. A band maps each column's distance from the left margin, in mm, to its
lines. In a line, `{key}` is a value, `<key>` a label with its colon, and `[key]` one without. `{key.form}` is
the same value in another form. Tabs line up the cells of a column, and a value may run over several lines.
Two spaces or a tab end a phrase. One that lacks a value is left out, but for its `<label>` in some styles.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

from pipeline.synthetic.headers.wording import Wording
from pipeline.synthetic.pages.drawing import Box, Font, Text
from pipeline.synthetic.pages.lettering import Pieces
from pipeline.synthetic.pages.typesetting import text_width_mm

Band = Mapping[float, Sequence[str]]
FIXED_TEXT = "other"
_SLOT = re.compile(r"(\{[\w.]+\}|<\w+>|\[\w+\])")
_PHRASE = re.compile(r".+?(?: {2,}|$)")
_COLUMN_GAP_MM = 5


@dataclass(frozen=True)
class Lettering:
    font: Font
    line_pitch: float
    """In capital heights."""
    tab_gap_mm: float
    empty_labels: bool
    """Whether a label is printed though it has no value."""


@dataclass
class Block:
    """Text that is set, measured from its own top left corner. Each piece's token is its value's key."""

    texts: list[Text] = field(default_factory=list)
    width_mm: float = 0
    height_mm: float = 0

    def at(self, left_mm: float, top_mm: float) -> list[Text]:
        return [
            replace(text, left_mm=text.left_mm + left_mm, baseline_mm=text.baseline_mm + top_mm)
            for text in self.texts
        ]

    def add(self, other: "Block", left_mm: float, top_mm: float) -> None:
        self.texts.extend(other.at(left_mm, top_mm))
        self.width_mm = max(self.width_mm, left_mm + other.width_mm)
        self.height_mm = max(self.height_mm, top_mm + other.height_mm)


def set_bands(
    bands: Sequence[Band], values: Mapping[str, str], wording: Wording, lettering: Lettering, width_mm: float
) -> Block:
    """No column runs into the next. Text that would be too wide is set narrower, and then smaller."""
    while True:
        block = Block()
        for band in bands:
            top = block.height_mm + (lettering.font.height_mm / 2 if block.texts else 0)
            free_from = 0.0
            for wanted_left, lines in band.items():
                rows = [row for line in lines for row in _fill(line, values, wording, lettering.empty_labels)]
                column = _set_column(rows, lettering)
                if column.texts:
                    left = max(wanted_left, free_from)
                    block.add(column, left, top)
                    free_from = left + column.width_mm + _COLUMN_GAP_MM
        if block.width_mm <= width_mm:
            return block
        font = lettering.font
        smaller = replace(font, stretch=font.stretch * 0.94, height_mm=font.height_mm * 0.97)
        lettering = replace(lettering, font=smaller, tab_gap_mm=lettering.tab_gap_mm * 0.8)
        bands = [{left * 0.97: lines for left, lines in band.items()} for band in bands]


def piece_boxes(texts: Sequence[Text]) -> Iterator[tuple[str, str, Box]]:
    """The characters and token of each piece of the texts, and the box around its capitals."""
    for text in texts:
        left = text.left_mm
        for characters, token in text.pieces:
            right = left + text_width_mm(characters, text.font)
            yield characters, token, (left, text.baseline_mm - text.font.height_mm, right, text.baseline_mm)
            left = right


def plain_text(pieces: Pieces) -> str:
    return "".join(characters for characters, _ in pieces)


def _fill(line: str, values: Mapping[str, str], wording: Wording, empty_labels: bool) -> list[list[Pieces]]:
    """The rows of cells that a line of the template gives: none if it has nothing to say."""
    keys = _keys(line)
    if keys and not any(values.get(key) for key in keys) and not (empty_labels and "<" in line):
        return []
    if len(keys) == 1 and "\n" in values.get(keys[0], ""):
        parts = values[keys[0]].split("\n")
        return [row for part in parts for row in _fill(line, {keys[0]: part}, wording, empty_labels)]
    cells = [_without_gaps(cell, values, empty_labels) for cell in line.split("\t")]
    return [[_fill_cell(cell, values, wording) for cell in cells]]


def _keys(template: str) -> list[str]:
    return [slot[1:-1] for slot in _SLOT.findall(template) if slot.startswith("{")]


def _without_gaps(cell: str, values: Mapping[str, str], empty_labels: bool) -> str:
    kept = []
    for phrase in _PHRASE.findall(cell):
        if all(values.get(key) for key in _keys(phrase)):
            kept.append(phrase)
        elif empty_labels:
            kept.extend(f"{slot}    " for slot in _SLOT.findall(phrase) if slot.startswith("<"))
    return "".join(kept).rstrip()


def _fill_cell(cell: str, values: Mapping[str, str], wording: Wording) -> Pieces:
    pieces = []
    for part in _SLOT.split(cell):
        key = part[1:-1]
        if not _SLOT.fullmatch(part):
            pieces.append((part, FIXED_TEXT))
        elif part.startswith("{"):
            pieces.append((values[key], key.partition(".")[0]))
        else:
            colon = wording.after_label if part.startswith("<") else ""
            pieces.append((wording.words[key] + colon, FIXED_TEXT))
    return tuple(piece for piece in pieces if piece[0])


def _set_column(rows: list[list[Pieces]], lettering: Lettering) -> Block:
    font = lettering.font
    pitch_mm = font.height_mm * lettering.line_pitch
    block = Block(height_mm=len(rows) * pitch_mm)
    left = 0.0
    for index in range(max(map(len, rows), default=0)):
        next_left = left
        for number, row in enumerate(rows):
            if index >= len(row) or not row[index]:
                continue
            block.texts.append(Text(row[index], left, number * pitch_mm + font.height_mm, font))
            right = left + text_width_mm(plain_text(row[index]), font)
            block.width_mm = max(block.width_mm, right)
            if index + 1 < len(row):
                next_left = max(next_left, right + lettering.tab_gap_mm)
        left = next_left
    return block
