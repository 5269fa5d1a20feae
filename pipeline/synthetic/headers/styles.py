"""How one cart prints its header and footer: after a make, or with habits mixed freely."""

import tomllib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from importlib.resources import files
from random import Random
from typing import Any

from pipeline.synthetic.headers.columns import Band, Lettering
from pipeline.synthetic.headers.wording import Wording, random_wording
from pipeline.synthetic.names import LANGUAGES
from pipeline.synthetic.pages.drawing import Font
from pipeline.synthetic.pages.fonts import TYPEFACES

MIXED = "mixed"
MAKES = ("ge", "philips", "mortara", "schiller", "nihon_kohden", "edan", "lifepak", MIXED)
_CAPITAL_MM = (1.9, 2.8)
"""8 to 11 points, as on real print-outs."""
_MEASUREMENTS = (
    "[rate_bpm]\t{rate_bpm} bpm",
    "[pr_ms]\t{pr_ms} ms",
    "[qrs_ms]\t{qrs_ms} ms",
    "QT/QTc\t{qt_ms}/{qtc_ms} ms",
    "[axes_deg]\t{axes_deg}",
)
_FILTERS = (
    "{high_pass_hz}-{low_pass_hz} Hz",
    "{high_pass_hz} - {low_pass_hz}Hz  AC {mains_hz}Hz",
    "HP {high_pass_hz} Hz  LP {low_pass_hz} Hz  Notch {mains_hz} Hz",
    "{low_pass_hz} Hz",
)
_DECOYS = ("physician", "technician", "room", "ward", "device", "record", "incident", "visit")


@dataclass(frozen=True)
class Style:
    make: str
    wording: Wording
    lettering: Lettering
    header: Sequence[Band]
    footer: Sequence[Band]
    on_grid: bool
    """Whether the grid runs under the header and footer, as on thermal paper."""
    default_age_years: int | None


def random_style(seed: int, make: str | None = None, language: str | None = None) -> Style:
    """Each of `MAKES` is as likely as the next, but for the mixed one, which takes four pages in eleven."""
    rng = Random(f"style {seed}")
    make = make or rng.choice((*MAKES, MIXED, MIXED, MIXED))
    if make == MIXED:
        wording = random_wording(language or rng.choice(LANGUAGES), rng)
        header, footer = _mixed_bands(rng)
        typefaces = list(TYPEFACES)
    else:
        habits = _makes()[make]
        wording = _wording_of_make(habits, language or rng.choice(habits["languages"]), rng)
        header = _bands(habits["header"])
        footer = _bands(habits["footer"])
        typefaces = habits["typefaces"]
    lettering = Lettering(
        random_lettering_font(typefaces, _CAPITAL_MM, rng),
        line_pitch=rng.uniform(1.5, 1.9),
        tab_gap_mm=rng.choice((2, 3, rng.uniform(3, 14))),
        empty_labels=rng.random() < 0.6,
    )
    default_age = rng.choice((None, 40, 50))
    return Style(make, wording, lettering, header, footer, rng.random() < 0.4, default_age)


def random_lettering_font(typefaces: Sequence[str], capital_mm: tuple[float, float], rng: Random) -> Font:
    typeface = TYPEFACES[rng.choice(typefaces)]
    path = typeface.bold if rng.random() < 0.3 else typeface.regular
    return Font(path, rng.uniform(*capital_mm), stretch=rng.choice((1, 1, rng.uniform(0.8, 1.05))))


@cache
def _makes() -> dict[str, Any]:
    return tomllib.loads(files(__package__).joinpath("makes.toml").read_text("utf-8"))


def _bands(tables: list[dict[str, list[str]]]) -> list[Band]:
    return [{float(left): lines for left, lines in table.items()} for table in tables]


def _wording_of_make(habits: dict[str, Any], language: str, rng: Random) -> Wording:
    wording = random_wording(language, rng)
    forms = dict(habits["wording"])
    if rng.random() < 0.2:  # The site has chosen its own.
        del forms["date_form"], forms["clock_form"]
    words = {**wording.words, **habits["words"]} if language == "en" else wording.words
    return replace(wording, words=words, **forms)


def _mixed_bands(rng: Random) -> tuple[list[Band], list[Band]]:
    person = _mixed_person(rng)
    time = rng.choice((["recorded_at"], ["recorded_at"], ["recorded_at.date", "recorded_at.clock"]))
    in_footer = []
    if rng.random() < 0.25:
        in_footer += time
    else:
        person += time
    if rng.random() < 0.15:
        person.remove("patient_id")
        in_footer.append("patient_id")
    elif rng.random() < 0.15:
        in_footer.append("patient_id")
    decoys = rng.sample(_DECOYS, rng.randrange(5))
    arrangement = rng.choice(("beside", "beside", "table", "above", "in a row", "unlabelled"))
    findings = [_MEASUREMENTS, ["{statements}", "[compared] {compared}", "<confirmed> {confirmed}"]]
    header: list[Band] = []
    if rng.random() < 0.4:
        header.append({rng.uniform(0, 90): ["{hospital}"], 170: ["[title]"]})
    if arrangement in ("above", "in a row"):
        keys = person + decoys
        per_row = rng.randint(4, 6)
        for start in range(0, len(keys), per_row):
            cells = [_entry(key, arrangement) for key in keys[start : start + per_row]]
            header.append(_spread(cells, rng))
        header.append(_spread(findings, rng))
    else:
        decoy_arrangement = "beside" if arrangement == "unlabelled" else arrangement
        columns = [[line for key in person for line in _entry(key, arrangement)], *findings]
        decoy_lines = [line for key in decoys for line in _entry(key, decoy_arrangement)]
        if rng.random() < 0.5:
            columns[0] = [*columns[0], *decoy_lines[:2]]
        else:
            header.append(_spread([[line] for line in decoy_lines], rng))
        if rng.random() < 0.25:
            rng.shuffle(columns)
        header.insert(rng.choice((len(header), max(len(header) - 1, 0))), _spread(columns, rng))
    footer = [["{scale}  " + rng.choice(_FILTERS)], *(_entry(key, "beside") for key in in_footer)]
    if rng.random() < 0.3:
        footer.append(["<printed> {printed}"])
    rng.shuffle(footer)
    return header, [_spread(footer, rng)]


def _mixed_person(rng: Random) -> list[str]:
    name = rng.choice((["name"], ["name"], ["family_name", "given_name"]))
    keys = rng.choice(([*name, "patient_id"], ["patient_id", *name]))
    shares = {"birth_date": 0.8, "age_years": 0.6, "sex": 0.85, "order_number": 0.4}
    rest = [key for key, share in shares.items() if rng.random() < share]
    rng.shuffle(rest)
    return keys + rest


def _entry(key: str, arrangement: str) -> list[str]:
    """The template's lines for one value and its label."""
    label = "<clock>" if key == "recorded_at.clock" else f"<{key.partition('.')[0]}>"
    value = f"{{{key}}}"
    if arrangement == "unlabelled" and key != "order_number":
        return [value]
    if arrangement == "above":
        return [label, value]
    return [label + ("\t" if arrangement == "table" else " ") + value]


def _spread(columns: Sequence[Sequence[str]], rng: Random) -> Band:
    pitch_mm = rng.uniform(190, 250) / max(len(columns), 1)
    return {index * pitch_mm: lines for index, lines in enumerate(columns)}
