"""The library's statements: the standard ones, and those that a site adds."""

import re
import tomllib
from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import Any, get_args

from pydantic import Field

from gateway.config.statements import LibraryStatement
from gateway.record.signing.lines import Modifier
from pipeline.priority import Priority

TERRITORIES = (
    "anterior",
    "inferior",
    "lateral",
    "posterior",
    "septal",
    "anteroseptal",
    "anterolateral",
    "inferolateral",
    "inferoposterior",
    "high lateral",
    "right ventricular",
)
_REMARKS = ("Summary", "Comparison", "Quality", "Advice")
"""The groups that name nothing in the trace, and so have no codes or modifiers."""


class Entry(LibraryStatement):
    code: str = ""
    territory: str = ""
    modifiers: tuple[Modifier, ...] = ()
    topic: str = Field(default="", exclude=True)
    """What its "no" denies."""
    says: dict[str, str] = Field(default_factory=dict, exclude=True)


def entries_with(site_statements: Sequence[LibraryStatement]) -> list[Entry]:
    """The site's come first. One with the text of a standard statement changes that one."""
    standard = {each.text.casefold(): each for each in _standard()}
    own = []
    for each in site_statements:
        replaced = standard.pop(each.text.casefold(), ())
        own.append(Entry(**dict(replaced) | each.model_dump(exclude_unset=True)))
    return [*own, *standard.values()]


@cache
def _standard() -> tuple[Entry, ...]:
    groups = tomllib.loads(Path(__file__).with_name("statements.toml").read_text(encoding="utf-8"))
    entries: list[Entry] = []
    for group, listed in groups.items():
        for values in listed:
            forms = values.pop("in_territory", ())
            if group not in _REMARKS:
                values = _defaults(values, {each.code for each in entries}) | values
            entry = Entry(**values, group=group)
            entries += [entry, *_in_territories(entry, forms)]
    return tuple(entries)


def _defaults(values: dict[str, Any], earlier_codes: set[str]) -> dict[str, Any]:
    """The first statement with a code is the general one: its "no" denies all that have the code."""
    own_code = re.sub(r"\W+", "_", values["text"].casefold())
    code = values.get("code", own_code)
    modifiers = get_args(Modifier)
    if values["priority"] == Priority.CRITICAL:
        modifiers = tuple(each for each in modifiers if each != "old")
    return {
        "code": "" if "present" in values.get("findings", {}).values() else own_code,
        "topic": own_code if code in earlier_codes else code,
        "modifiers": modifiers,
    }


def _in_territories(entry: Entry, forms: Sequence[str]) -> Iterator[Entry]:
    """A denial has no territory: "no anterior STEMI" would leave the finding open."""
    for territory in TERRITORIES if forms else ():
        text, *synonyms = (form.format(territory) for form in forms)
        changes = {
            "text": text[0].upper() + text[1:],
            "synonyms": tuple(synonyms),
            "territory": territory,
            "modifiers": tuple(each for each in entry.modifiers if each != "no"),
        }
        yield entry.model_copy(update=changes)
