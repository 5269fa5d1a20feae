"""Puts back the spaces that OCR drops beside a number."""

import re

from pipeline.cart_text.lines import TextLine

_LOST_SPACE = re.compile(
    r"(?<=\d{4})(?=[A-Z]?[a-z]{3})"  # 4417252Female
    r"|(?<=[- ]ID)(?=[A-Z]{1,4}-?\d{4})"  # Patient IDH4417252
    r"|(?<=\d{4})(?=[0-3]\d-[A-Za-z]{3}-\d\d)"  # 441725205-JUN-2025
    r"|(?<=\d[./](?:19|20)\d\d)(?=[0-2]\d(?:[.:]\d\d|\d\d[.:]\d\d))"  # 05.06.202510.22
)


def with_lost_spaces(line: TextLine) -> TextLine:
    for match in reversed(list(_LOST_SPACE.finditer(line.text))):
        line = line.part(0, match.start()).followed_by(line.part(match.start(), len(line.text)))
    return line
