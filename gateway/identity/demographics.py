"""Whether two sets of name, birth date and sex can be one person's."""

import re
import unicodedata

from gateway.identity.claims.claim import Claim
from storage.register import Patient

Person = Patient | Claim
_SOMEONE_ELSE = 2
"""One difference may be a correction, or a marriage."""


def has_details(who: Person) -> bool:
    return bool(who.family_name or who.given_name or who.birth_date or who.sex)


def disagreement(first: Person, second: Person) -> str | None:
    """The detail in which they cannot both be right, if there is one."""
    if _differ(first.birth_date, second.birth_date):
        return "birth date"
    if _differ(first.sex, second.sex):
        return "sex"
    return "name" if _shared_words(first, second) == 0 else None


def corroborates(first: Person, second: Person) -> bool:
    """Nothing disagrees, and the birth date or the whole name agrees."""
    same_birth = first.birth_date is not None and first.birth_date == second.birth_date
    same_name = bool(_name_words(first)) and _name_words(first) == _name_words(second)
    return not disagreement(first, second) and (same_birth or same_name)


def is_someone_else(first: Person, second: Person) -> bool:
    shared = _shared_words(first, second)
    fewest = min(len(_name_words(first)), len(_name_words(second)))
    names = _SOMEONE_ELSE if shared == 0 else int(shared is not None and shared < fewest)
    return (
        names + _differ(first.birth_date, second.birth_date) + _differ(first.sex, second.sex) >= _SOMEONE_ELSE
    )


def _differ(first: object, second: object) -> bool:
    return bool(first and second and first != second)


def _shared_words(first: Person, second: Person) -> int | None:
    """None if a name is missing, or the two are in different scripts."""
    ours, theirs = _name_words(first), _name_words(second)
    if not (ours and theirs) or "".join(ours).isascii() != "".join(theirs).isascii():
        return None
    if "".join(ours) == "".join(theirs):
        return len(ours)
    return len({*ours} & {*theirs})


def _name_words(who: Person) -> list[str]:
    letters = unicodedata.normalize("NFKD", f"{who.family_name} {who.given_name}".casefold())
    return re.findall(r"[^\W_]+", "".join(letter for letter in letters if not unicodedata.combining(letter)))
