"""`[[web.statements]]`: what a site adds to the statement editor's library."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from gateway.config.values import Table, one_of
from gateway.text import one_line
from pipeline.priority import Priority
from pipeline.vocabulary import FINDINGS


def _words(text: str) -> str:
    if not any(character.isalnum() for character in text):
        raise ValueError("give at least one word")
    return one_line(text)


Words = Annotated[str, Field(max_length=200), AfterValidator(_words)]
FindingName = Annotated[str, AfterValidator(lambda name: one_of(name, FINDINGS))]


class LibraryStatement(Table):
    text: Words
    """Up to 200 characters."""
    priority: Priority
    """What it proposes."""
    group: Words = "This site"
    """A further word to find it by."""
    synonyms: tuple[Words, ...] = ()
    """Abbreviations and other wordings, which are searched and coded too."""
    findings: dict[FindingName, Literal["present", "absent", "indeterminate"]] = Field(default_factory=dict)
    """`present`, `absent` or `indeterminate` for any of `stemi`, `lbbb`, `rbbb` and `t_wave`."""
