"""The statement library. A line is coded only if the whole of it is one of these wordings."""

import re
import unicodedata
from collections.abc import Sequence

from gateway.config import Config
from gateway.config.statements import LibraryStatement
from gateway.record.signing.library.entries import entries_with
from gateway.record.signing.library.wordings import modified_lines, plain_line
from gateway.record.signing.lines import Line

_HYPHEN_IN_WORD = re.compile(r"(?<=\w)[-\u2010](?=\w)")
_MOST_FOUND = 30
_libraries: dict[str, "Library"] = {}


def wording_key(text: str) -> str:
    """Case, spacing and a last full stop do not count. Other signs do: "STEMI?" is not "STEMI"."""
    folded = unicodedata.normalize("NFKC", text).casefold()
    return " ".join(_HYPHEN_IN_WORD.sub(" ", folded).split()).removesuffix(".")


class Library:
    def __init__(self, site_statements: Sequence[LibraryStatement] = ()) -> None:
        self.entries = entries_with(site_statements)
        wordings = [(plain_line(each), list(each.synonyms)) for each in self.entries]
        wordings += [pair for each in self.entries for pair in modified_lines(each)]
        self._lines: dict[str, Line] = {}
        for line, others in wordings:
            for wording in (line.text, *others):
                self._lines.setdefault(wording_key(wording), line)
        self._words = [(key.replace(",", "").split(), line) for key, line in self._lines.items()]

    def line(self, text: str) -> Line | None:
        """The coded line that has this wording, in the library's own words."""
        return self._lines.get(wording_key(text))

    def search(self, typed: str) -> tuple[list[Line], list[Line]]:
        """The lines that begin as typed, word by word, best first; and those that only hold its words.

        The second kind may mean the opposite, as "sustained VT" finds "non-sustained VT".
        """
        wanted = wording_key(typed).replace(",", "").split()
        exact = self.line(typed)
        beginning = [exact] if exact else []
        holding = []
        for words, line in self._words:
            if len(words) >= len(wanted) and all(map(str.startswith, words, wanted)):
                beginning.append(line)
            elif not line.modifier and all(any(word.startswith(part) for word in words) for part in wanted):
                holding.append(line)
        likely = {line.text: line for line in beginning}
        others = {line.text: line for line in holding if line.text not in likely}
        return list(likely.values())[:_MOST_FOUND], list(others.values())[:_MOST_FOUND]


def library_of(config: Config) -> Library:
    site_statements = config.web.statements if config.web else ()
    key = repr(site_statements)
    if key not in _libraries:
        _libraries[key] = Library(site_statements)
    return _libraries[key]
