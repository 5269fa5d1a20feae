"""Splits a signer's full name, which is kept as it was typed, into HL7's components."""

from typing import NamedTuple

_TITLES = {"dr", "dra", "dott", "med", "prof", "pr", "mr", "mrs", "ms", "miss", "doctor", "professor"}
_SUFFIXES = {"Jr", "Sr", "II", "III", "IV"}
_DEGREES = {
    "MD",
    "DO",
    "PhD",
    "MBBS",
    "MBChB",
    "MPH",
    "MSc",
    "FACC",
    "FESC",
    "FRCP",
    "MRCP",
    "NP",
    "PA",
    "PA-C",
    "RN",
}
"""Told from names such as Do by their capitals."""
_PARTICLES = {
    "al",
    "bin",
    "da",
    "de",
    "del",
    "den",
    "der",
    "di",
    "dos",
    "du",
    "el",
    "la",
    "le",
    "st",
    "ten",
    "ter",
    "van",
    "von",
    "zu",
}
"""Words with which a family name begins."""


class PersonName(NamedTuple):
    """In the order that follows the ID in the types XCN, CNN and PPN."""

    family: str
    given: str = ""
    middle: str = ""
    suffix: str = ""
    prefix: str = ""
    degree: str = ""


def split_name(full_name: str) -> PersonName:
    """Reads "Family, Given" and "Given Family". A single word is the family name, and no word is dropped."""
    words = full_name.replace(",", ", ").split()
    titles = []
    while len(words) > 1 and _bare(words[0]).lower() in _TITLES and not words[0].endswith(","):
        titles.append(words.pop(0))
    degrees = _take_last(words, _DEGREES)
    suffixes = _take_last(words, _SUFFIXES)
    family, _, first_names = " ".join(words).strip(", ").partition(",")
    if not first_names:
        words = family.split()
        start = next((n for n in range(1, len(words)) if _bare(words[n]).lower() in _PARTICLES), -1)
        if words and words[0] in _PARTICLES:
            start = 0
        family = " ".join(words[start:])
        first_names = " ".join(words[:start])
    given, _, middle = first_names.strip().partition(" ")
    return PersonName(family, given, middle, suffixes, " ".join(titles), degrees)


def _take_last(words: list[str], known: set[str]) -> str:
    """Removes the known words at the end. Of two words without a comma, the second is a family name."""
    taken: list[str] = []
    while len(words) > 1 and _bare(words[-1]) in known and (len(words) > 2 or words[0].endswith(",")):
        taken.insert(0, words.pop().rstrip(","))
    return " ".join(taken)


def _bare(word: str) -> str:
    return word.replace(".", "").rstrip(",")
