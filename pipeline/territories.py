"""Which leads face the same wall of the heart."""

from collections.abc import Iterable, Mapping
from itertools import pairwise

from pipeline.recording import ADDED_LEADS, CHEST_LEADS, LEADS, POSTERIOR_LEADS, RIGHT_LEADS

INFERIOR = ("II", "III", "aVF")
HIGH_LATERAL = ("I", "aVL")
SEPTAL = ("V1", "V2", "V3")
CONTIGUOUS = (
    HIGH_LATERAL,
    ("II", "aVF"),
    ("III", "aVF"),
    ("II", "III"),
    *pairwise(CHEST_LEADS),
    *pairwise(RIGHT_LEADS),
    *pairwise(POSTERIOR_LEADS),
)
_JOINED_NAMES = {
    "anterior and lateral": "anterolateral",
    "inferior and lateral": "inferolateral",
    "anterior and inferior and lateral": "anterolateral and inferior",
}


def in_order(leads: Iterable[str]) -> tuple[str, ...]:
    return tuple(sorted(set(leads), key=(LEADS + ADDED_LEADS).index))


def contiguous(leads: Iterable[str]) -> tuple[str, ...]:
    """Those of the leads that have a neighbour among them."""
    given = set(leads)
    return in_order(lead for pair in CONTIGUOUS if given.issuperset(pair) for lead in pair)


def strongest_pair(values: Mapping[str, float]) -> float:
    """The highest value that two contiguous leads both reach."""
    return max((min(values[a], values[b]) for a, b in CONTIGUOUS if a in values and b in values), default=0.0)


def territory(leads: Iterable[str]) -> str:
    given = set(leads)
    walls = {
        "anterior": given & {*SEPTAL, "V4"},
        "inferior": given & set(INFERIOR),
        "lateral": given & {*HIGH_LATERAL, "V5", "V6"},
        "posterior": given & set(POSTERIOR_LEADS),
        "right ventricular": given & set(RIGHT_LEADS),
    }
    named = " and ".join(wall for wall, facing in walls.items() if facing)
    return _JOINED_NAMES.get(named, named)


def opposite(leads: Iterable[str]) -> set[str]:
    """The leads in which an elevation in these would show as reciprocal depression."""
    given = set(leads)
    mirrors = {*HIGH_LATERAL, *SEPTAL} if given & set(INFERIOR) else set()
    if given - set(INFERIOR):
        mirrors |= set(INFERIOR)
    return mirrors - given
