"""The table of labels, words and month names, with a site's additions, as patterns that forgive OCR."""

import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from importlib.resources import files

from anyascii import anyascii
from rapidfuzz.distance import Levenshtein
from rapidfuzz.process import extractOne

SiteWords = Mapping[str, Sequence[str]]
"""Further entries, by the name of a list in wording.toml."""
_LOOKALIKES = {"i": "[il1|]", "l": "[il1|]", "o": "[o0]"}
_BETWEEN_LETTERS = r"[\s.,'/()_+-]{0,3}"
_AS_LETTERS = str.maketrans("l1|0", "iiio")
_LAST_LATIN_LETTER = "\u024f"
_KEPT_SIGNS = {"\u00b0": "o", "\u2665": "\u2665"}
"""The degree sign stands for the o of "No". The heart is how some carts mark their rate."""
_SHORTEST_MISREAD_LABEL = 7
_LEAST_LIKENESS = 0.77
"""One slip in seven letters, and two in nine."""
_WORD_START = re.compile(r"(?<![a-z])[a-z01]")
_LABEL_LETTER = re.compile(rf"{_BETWEEN_LETTERS}([a-z\d|])")


def folded(text: str) -> str:
    """In lower case without accents, and sign for sign, so that a match lies at the same place in both."""
    return "".join(map(_folded_sign, text))


@cache
def _folded_sign(sign: str) -> str:
    if sign.isalpha() and sign > _LAST_LATIN_LETTER:
        return "?"
    return _KEPT_SIGNS.get(sign) or anyascii(sign).lower()[:1] or " "


@dataclass(frozen=True)
class Wording:
    entries: Mapping[str, Sequence[str]]

    def labels_in(self, text: str) -> Iterator[tuple[int, int, str]]:
        """The start, stop and kind of the longest label that begins at each word of a folded text."""
        for word in _WORD_START.finditer(text):
            letters = ""
            stop = word.start()
            longest = None
            while letters in self._label_beginnings and (letter := _LABEL_LETTER.match(text, stop)):
                letters += letter[1].translate(_AS_LETTERS)
                stop = letter.end()
                if letters in self._label_kinds and not text[stop : stop + 1].isalpha():
                    longest = (word.start(), stop, self._label_kinds[letters])
            if longest:
                yield longest

    def misread_label(self, words: str) -> str | None:
        """The kind of the long label that these folded words are, but for a slip or two."""
        letters = _letters(words).translate(_AS_LETTERS)
        if len(letters) < _SHORTEST_MISREAD_LABEL:
            return None
        scorer = Levenshtein.normalized_similarity
        found = extractOne(letters, self._label_kinds.keys(), scorer=scorer, score_cutoff=_LEAST_LIKENESS)
        return self._label_kinds[found[0]] if found else None

    @cached_property
    def _label_kinds(self) -> dict[str, str]:
        """By their letters alone. A site's label replaces the same one of another kind."""
        entries = [(entry, kind) for kind in _table()["labels"] for entry in self.entries[kind]]
        entries.sort(key=lambda pair: pair[0] not in _shipped()[pair[1]])
        return {_letters(entry).translate(_AS_LETTERS): kind for entry, kind in entries}

    @cached_property
    def _label_beginnings(self) -> set[str]:
        return {letters[:length] for letters in self._label_kinds for length in range(len(letters))}

    def pattern(self, name: str) -> re.Pattern[str]:
        """Any entry of one list, as whole words."""
        return _whole_words(tuple(self.entries[name]))

    @cached_property
    def clinical(self) -> re.Pattern[str]:
        beginnings = "|".join(re.escape(folded(entry)) for entry in self.entries["clinical"])
        return re.compile(rf"(?<![a-z])(?:{beginnings})")

    @cached_property
    def not_a_name(self) -> re.Pattern[str]:
        return _whole_words((*self.entries["place"], *self.entries["not_a_name"]))

    @cached_property
    def months(self) -> str:
        """A pattern for the name of any month."""
        return _alternatives((entry for name in _table()["months"] for entry in self.entries[name]), "")

    def month_number(self, text: str) -> int:
        names = enumerate(_table()["months"], start=1)
        return next(number for number, name in names if self.pattern(name).fullmatch(text))


def wording_with(site_words: SiteWords | None = None) -> Wording:
    """Raises ValueError for a list that the table does not have."""
    return _wording(tuple((name, tuple(entries)) for name, entries in (site_words or {}).items()))


@cache
def _wording(additions: tuple[tuple[str, tuple[str, ...]], ...]) -> Wording:
    entries = dict(_shipped())
    for name, added in additions:
        if name not in entries:
            raise ValueError(f"there is no list {name!r}; choose from {', '.join(entries)}")
        entries[name] = [*entries[name], *added]
    return Wording(entries)


@cache
def _table() -> dict[str, dict[str, list[str]]]:
    return tomllib.loads((files(__package__) / "wording.toml").read_text(encoding="utf-8"))


@cache
def _shipped() -> dict[str, list[str]]:
    return {name: entries for part in _table().values() for name, entries in part.items()}


@cache
def _whole_words(entries: tuple[str, ...]) -> re.Pattern[str]:
    return re.compile(rf"(?<![a-z])(?:{_alternatives(entries)})(?![a-z])")


def _alternatives(entries: Iterable[str], between: str = _BETWEEN_LETTERS) -> str:
    """Longest first, so that "juillet" is not taken for "juil"."""
    spellings = set(map(_letters, entries)) - {""}
    longest_first = sorted(spellings, key=lambda letters: (-len(letters), letters))
    return "|".join(
        between.join(_LOOKALIKES.get(each, each) for each in letters) for letters in longest_first
    )


def _letters(entry: str) -> str:
    return re.sub("[^a-z0-9]", "", folded(entry))
