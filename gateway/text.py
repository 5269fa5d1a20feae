"""Text from outside, made safe to store and show."""

import re

_BEFORE_FORMULA = re.compile(r"""(^|[;\t\r\n])(?=[\s"]*[=+\-@])""")
"""Where the list separator is a semicolon, a spreadsheet begins a new cell there."""


def one_line(text: str) -> str:
    """Text that every database, terminal and message can hold: no control characters or lone surrogates."""
    printable = (" " if character < " " or "\x7f" <= character <= "\x9f" else character for character in text)
    return " ".join("".join(printable).encode(errors="replace").decode().split())


def inert(value: object) -> object:
    """A cell for a CSV file. A spreadsheet would run text that starts like a formula."""
    return _BEFORE_FORMULA.sub(r"\1'", value) if isinstance(value, str) else value
