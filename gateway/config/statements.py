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
    priority: Priority
    group: Words = "This site"
    synonyms: tuple[Words, ...] = ()
    """Abbreviations and other wordings. They are searched, and a line that is one of them is coded."""
    findings: dict[FindingName, Literal["present", "absent", "indeterminate"]] = Field(default_factory=dict)
