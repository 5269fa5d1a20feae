"""Compares a printed name with a person's, in either order and with or without its spaces."""

import re
import tomllib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cache
from importlib.resources import files

from anyascii import anyascii
from rapidfuzz import fuzz
from rapidfuzz.distance import OSA

from gateway.identity.demographics import Person

FURTHER_WORD = -2
"""The closeness of a name that is printed with a word that the person's lacks."""
_TITLES = {"mr", "mrs", "ms", "miss", "mme", "mlle", "herr", "frau", "sr", "sra", "sig", "jr", "dr", "prof"}
_PARTICLES = {
    "da",
    "das",
    "de",
    "del",
    "della",
    "der",
    "di",
    "do",
    "dos",
    "du",
    "la",
    "le",
    "van",
    "von",
    "y",
}
_DIGITS_AS_LETTERS = str.maketrans("015", "ois")
_SAME_SHAPE_OR_SOUND = (("ae", "a"), ("oe", "o"), ("ue", "u"), ("rn", "m"), ("l", "i"))
_LETTERS_PER_SLIP = 4
_MOST_SLIPS = 2
_SHORTEST_CUT_WORD = 8
_SHORTEST_CUT_NAME = 14
"""No cart has room for fewer letters."""
_SHORTEST_ENDING = 4
_FRAGMENT_SCORE = 85
_GARBLED_SCORE = 75
_EXACT_SCORE = 100
_LONG_FORM_COST = 3
"""More than any slips in a given name."""


class Fit(IntEnum):
    """How well a printed name fits a person, from the worst."""

    DIFFERENT = 0
    OTHER_FAMILY_NAME = 1
    OTHER_GIVEN_NAME = 2
    UNCLEAR = 3
    """A fragment, a given name alone, or the name among several further words."""
    FAMILY_NAME_ONLY = 4
    SIMILAR = 5
    """The given name is a letter or two away: a slip, or a twin."""
    SAME = 6
    """But for accents, a short form, an initial or a slip in the family name."""


@dataclass(frozen=True, order=True)
class NameMatch:
    fit: Fit
    closeness: float = 0
    """0 for the whole name letter for letter, and less for each liberty. It tells twins apart."""


def name_key(*parts: str) -> str:
    """The same for a name in any order and case, with or without its accents."""
    return " ".join(sorted(_loose(word) for word in _words(" ".join(parts))))


def keys_of(printed: str) -> set[str]:
    """Those of the printed name, and of it without one word, which may be a middle name."""
    return {name_key(*words) for words in _without_one_word(_words(printed), least=2)} | {name_key(printed)}


def without_initials(printed: str) -> str:
    """Unless it has no given name but an initial."""
    words = [word for word in _words(printed) if len(word) > 1]
    return " ".join(words) if len(words) > 1 else printed


def has_foreign_word(printed: str, person: Person) -> bool:
    """One that is not, letter for letter, in the person's name. A long name's last word may be cut off."""
    own = {*map(_loose, _words(f"{person.family_name} {person.given_name} {person.middle_name}"))}
    words = [*map(_loose, _words(printed))]
    if (
        words
        and len("".join(words)) >= _SHORTEST_CUT_NAME
        and any(each.startswith(words[-1]) for each in own)
    ):
        words.pop()
    return not own.issuperset(words)


def bears_family_name(printed: str, person: Person) -> bool:
    """Or what slips and a cart's narrow field have left of it."""
    family = "".join(_words(person.family_name))[:_SHORTEST_CUT_WORD]
    return fuzz.partial_ratio(family, "".join(_words(printed))) >= _GARBLED_SCORE


def match_name(printed: str, person: Person) -> NameMatch:
    words = _words(printed)
    family = _words(person.family_name)
    given = _words(person.given_name)
    middle = _words(person.middle_name)
    if not given and len(family) > 1:
        # A source without a caret or a comma gives the whole name as the family name.
        halves = [(family[:1], family[1:]), (family[-1:], family[:-1]), (family, given)]
        return max(_match(words, one, other, middle) for one, other in halves)
    return _match(words, family, given, middle) if words and family else NameMatch(Fit.UNCLEAR)


def _match(words: list[str], family: list[str], given: list[str], middle: list[str]) -> NameMatch:
    letters = "".join(words)
    best = max(_splits(letters, words, family, given, middle), default=NameMatch(Fit.DIFFERENT))
    if best.fit < Fit.SAME and given:
        # A middle name or a second family name that the feed lacks. All of the feed's name must be there.
        for fewer in _without_one_word(words, least=2):
            rest = max(_splits("".join(fewer), fewer, family, given, middle), default=best)
            if rest.fit == Fit.SAME and rest.closeness > -1:
                best = max(best, NameMatch(Fit.SAME, rest.closeness + FURTHER_WORD))
    if best.fit >= Fit.UNCLEAR:
        return best
    least_score = _EXACT_SCORE if best.fit == Fit.OTHER_GIVEN_NAME else _FRAGMENT_SCORE
    # Maria del Carmen Garcia Lopez may be the feed's Maria Garcia.
    holds_whole_name = given and {*map(_loose, [*family, *given])} <= {*map(_loose, words)}
    if holds_whole_name or _is_fragment(letters, family, given + middle, least_score):
        return NameMatch(Fit.UNCLEAR)
    is_given_there = any(_loose(word) in map(_loose, given) for word in words)
    return max(best, NameMatch(Fit.OTHER_FAMILY_NAME if is_given_there else Fit.DIFFERENT))


def _splits(
    letters: str, words: list[str], family: list[str], given: list[str], middle: list[str]
) -> Iterator[NameMatch]:
    """A match for each way to cut the letters into a family name that fits, and a rest."""
    between_words = {len("".join(words[:count])) for count in range(len(words) + 1)}
    for cut in range(len(letters) + 1):
        for family_part, rest in ((letters[:cut], letters[cut:]), (letters[cut:], letters[:cut])):
            is_last = letters.endswith(family_part) and len(letters) >= _SHORTEST_CUT_NAME
            cost = _family_cost(family_part, family, may_be_cut=is_last)
            # An initial beside the family name is no slip in it.
            if cost is None or (cost >= 1 and not rest and len(words) > len(family)):
                continue
            fit, given_cost = _given_fit(rest, given, middle)
            if fit == Fit.OTHER_GIVEN_NAME and rest in words and _is_long_form(rest, given):
                fit, given_cost = Fit.SIMILAR, _LONG_FORM_COST
            # Inside a word, a cut needs both halves to bear it out: SMITHSON is no SMITH.
            if cut in between_words or (fit >= Fit.SIMILAR and (len(rest) > 2 or not cost)):
                yield NameMatch(fit, -cost - given_cost)


def _family_cost(part: str, family: list[str], *, may_be_cut: bool) -> float | None:
    """None if it is another name."""
    whole = "".join(family)
    names = [word for word in family if word not in _PARTICLES] or family
    # Many who have two family names go by one of them.
    forms = {names[0]: 1.0, names[-1]: 1.0, "".join(names): 0.5, whole: 0.0}
    costs = [cost + slips for form, cost in forms.items() if (slips := _slips(part, form)) is not None]
    least_cut = 3 if may_be_cut else _SHORTEST_CUT_WORD
    if len(part) >= least_cut and _loose(whole).startswith(_loose(part)):
        costs.append(1)
    return min(costs, default=None)


def _given_fit(part: str, given: list[str], middle: list[str]) -> tuple[Fit, float]:
    if not part:
        return Fit.FAMILY_NAME_ONLY, 0
    if not given:
        return Fit.FAMILY_NAME_ONLY, 1
    first = "".join(given)
    whole = first + "".join(middle)
    slips = [each for form in (first, whole) if (each := _slips(part, form)) is not None]
    if slips and min(slips) < 1:
        return Fit.SAME, min(slips)
    if _is_short_form(part, given, middle):
        return Fit.SAME, 1
    if slips:
        return Fit.SIMILAR, 1 + min(slips)
    return Fit.OTHER_GIVEN_NAME, 0


def _is_long_form(word: str, given: list[str]) -> bool:
    """Whether the feed has the short form, or the same name with its last letter missing."""
    first = "".join(given)
    return _is_short_form(first, [word], []) or (len(first) > 2 and _loose(word).startswith(_loose(first)))


def _is_short_form(part: str, given: list[str], middle: list[str]) -> bool:
    names = [*given, *middle]
    initials = "".join(name[0] for name in names)
    part_loosely = _loose(part)
    first = _loose("".join(given))
    # One letter less makes Paula Paul, and Daniela Daniel.
    is_other_name = len(part_loosely) == len(first) - 1 < _SHORTEST_CUT_WORD
    is_beginning = _loose("".join(names)).startswith(part_loosely) and not is_other_name
    is_ending = first.endswith(part_loosely) and _SHORTEST_ENDING <= len(part_loosely) < len(first) - 1
    is_with_initials = part in (initials, given[0] + initials[1:], "".join(given) + initials[len(given) :])
    return (
        is_beginning or is_ending or is_with_initials or part in (*names, *_short_forms().get(given[0], ()))
    )


def _slips(printed: str, name: str) -> float | None:
    """0 for the same letters, a quarter for the same shapes, else how many are wrong. None for too many."""
    if printed == name:
        return 0
    allowed = min((len(name) + 1) // _LETTERS_PER_SLIP, _MOST_SLIPS)
    distance = min(OSA.distance(_loose(printed), _loose(name)), OSA.distance(printed, name))
    return max(distance, 0.25) if distance <= allowed else None


def _is_fragment(letters: str, family: list[str], given: list[str], least_score: int) -> bool:
    """What a sticker or the paper's edge has left of the name, or too little to tell."""
    orders = ("".join([*family, *given]), "".join([*given, *family]))
    return len(letters) < 3 or any(
        len(letters) < len(name) and fuzz.partial_ratio(letters, name) >= least_score for name in orders
    )


def _without_one_word(words: Sequence[str], least: int) -> list[list[str]]:
    return [[*words[:index], *words[index + 1 :]] for index in range(len(words)) if len(words) > least]


def _words(name: str) -> list[str]:
    plain = re.sub("['`]", "", anyascii(name).lower().translate(_DIGITS_AS_LETTERS))
    words = re.findall("[a-z]+", plain)
    return [word for word in words if word not in _TITLES] or words


@cache
def _short_forms() -> dict[str, list[str]]:
    return tomllib.loads((files(__package__) / "short_forms.toml").read_text(encoding="utf-8"))


def _loose(word: str) -> str:
    """Müller, Mueller and Muller are one name, and OCR takes l for I and rn for m."""
    for spelling, plain in _SAME_SHAPE_OR_SOUND:
        word = word.replace(spelling, plain)
    return word
