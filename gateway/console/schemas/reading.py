"""What the editor asks about lines that are not signed yet, and is answered."""

from typing import Annotated

from pydantic import AfterValidator, Field

from gateway.console.schemas.requests import Body, CorrectedValues
from gateway.console.schemas.responses import Answer
from gateway.record.permissions import MAX_COMMENT
from gateway.text import one_line
from pipeline.priority import Priority


def _some_text(text: str) -> str:
    if not one_line(text):
        raise ValueError("a line needs some text")
    return one_line(text)


class Statement(Body):
    statement: str = Field(max_length=MAX_COMMENT)


class MatchedLine(Answer):
    text: str
    priority: Priority | None
    """Null for a free line: one that is not, as a whole, a wording of the library."""
    words: str
    """The library's own wording of it."""
    findings: dict[str, str]


class Typed(Body):
    text: str = Field(max_length=MAX_COMMENT)


class Offer(Answer):
    text: str
    priority: Priority


class Offers(Answer):
    likely: list[Offer]
    """The coded lines that begin as typed, the best first."""
    others: list[Offer]
    """Those that only hold its words."""


class Draft(Body):
    version: int
    lines: list[Annotated[str, AfterValidator(_some_text)]]
    measurements: CorrectedValues = Field(default_factory=dict)
    dismiss_alarms: list[str] = Field(default_factory=list)


class PreviewLine(Answer):
    text: str
    priority: Priority | None
    """Null for a free line."""
    code: str
    place: int | None
    """Among the lines that were given. Null for one that a corrected measurement has brought."""
    is_contradicted: bool
    gives_way: bool
    """It is the machine's, and the last line that was given takes its place."""


class Preview(Answer):
    lines: list[PreviewLine]
    priority: Priority | None
    """What the coded lines and the corrections propose. Null if the signer must choose."""
    question: str
    """Then, why."""
    contradiction: str
    """Why these lines cannot be signed, if that is so."""
    unstated: list[str]
    """The findings whose lines were removed. The report will not speak of them."""
