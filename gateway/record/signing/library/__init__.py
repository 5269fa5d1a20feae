"""The statement library: the standard statements, and those that a site adds."""

import tomllib
from functools import cache
from pathlib import Path

from gateway.config import Config
from gateway.config.statements import LibraryStatement


def entries(config: Config) -> list[LibraryStatement]:
    """The site's come first. One with the text of a standard statement replaces it."""
    standard = {each.text.casefold(): each for each in _standard()}
    own = []
    for each in config.web.statements if config.web else ():
        replaced = standard.pop(each.text.casefold(), None)
        kept = replaced.model_dump() if replaced else {}
        own.append(LibraryStatement(**kept | each.model_dump(exclude_unset=True)))
    return [*own, *standard.values()]


@cache
def _standard() -> tuple[LibraryStatement, ...]:
    groups = tomllib.loads(Path(__file__).with_name("statements.toml").read_text(encoding="utf-8"))
    return tuple(LibraryStatement(**each, group=group) for group, listed in groups.items() for each in listed)
