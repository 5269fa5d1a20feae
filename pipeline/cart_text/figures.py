"""The cart's own measurements, and the speed, gain and filters that it states."""

import re
from collections.abc import Iterator, Sequence

from pipeline.cart_text.dates import with_digits
from pipeline.cart_text.labelling import SEVERAL_FIGURES, Entry
from pipeline.cart_text.lines import TextLine
from pipeline.cart_text.wording import folded
from pipeline.printed_header import Label, PrintedNumber

_AXIS = (-180, 360)
_PLAUSIBLE = {
    "heart_rate_bpm": (10, 350),
    "rr_ms": (170, 6000),
    "pr_ms": (40, 700),
    "qrs_ms": (30, 300),
    "qt_ms": (120, 900),
    "qtc_ms": (150, 900),
    "p_axis_deg": _AXIS,
    "qrs_axis_deg": _AXIS,
    "t_axis_deg": _AXIS,
    "speed_mm_s": (5, 200),
    "gain_mm_mv": (1, 40),
    "limb_gain_mm_mv": (1, 40),
    "high_pass_hz": (0.01, 2),
    "low_pass_hz": (15, 500),
    "notch_hz": (50, 60),
}
_WHOLE_NUMBER = re.compile(r"(?:(?<!\d)-)?(?<![\d.,])\d+(?![.,]?\d)")
_MARKED_RATE = re.compile(r"\u2665 ?(\d{2,3})\b|^(\d{2,3}) ?(?:bpm|/min|lpm)$")
_NUMBER = r"(?<![\d.,])(\d*\. ?\d+|\d*,\d+|0, \d+|\d+)"
_BAND = r" ?(?:hz)? ?[-~] ?"
_SETTINGS = {
    "speed_mm_s": rf"{_NUMBER} ?mm ?/ ?s",
    "gain_mm_mv": rf"{_NUMBER} ?mm ?/ ?mv",
    "limb_gain_mm_mv": rf"{_NUMBER}(?: ?/ ?|, )\d+(?:[.,]\d+)? ?mm ?/ ?mv",
    "high_pass_hz": rf"(?<![\d.,])(0?[.,] ?\d+|1(?:[.,]0)?)(?:{_BAND}\d+(?:[.,]0)? ?hz| ?hz)",
    "low_pass_hz": r"(?<![\d.,])(?!50|60)(\d{2,3})(?:[.,]0)? ?hz",
    "notch_hz": r"(?:ac ?:? ?|notch ?:? ?)(50|60)(?!\d)|(?<![\d.,~-])(50|60) ?(?:hz|~)",
}


def measurements_in(entries: Sequence[Entry]) -> dict[str, PrintedNumber]:
    return _agreed([pair for entry in entries for pair in _measurements(entry)])


def settings_in(lines: Sequence[TextLine]) -> dict[str, PrintedNumber]:
    found = []
    for line in lines:
        text = with_digits(folded(line.text))
        for name, pattern in _SETTINGS.items():
            found += [(name, _number(line, match, "none")) for match in re.finditer(pattern, text)]
    return _agreed(found)


def _measurements(entry: Entry) -> Iterator[tuple[str, PrintedNumber]]:
    text = with_digits(folded(entry.value.text))
    names = SEVERAL_FIGURES.get(entry.kind or "", (entry.kind or "",))
    if names[0] not in _PLAUSIBLE:
        if entry.kind != "other_measurement" and (match := _MARKED_RATE.search(text)):
            yield "heart_rate_bpm", _number(entry.value, match, "none")
        return
    numbers = list(_WHOLE_NUMBER.finditer(text))
    # With one of several missing, there is no telling which.
    if len(numbers) >= len(names):
        for name, match in zip(names, numbers, strict=False):
            yield name, _number(entry.value, match, "own")


def _number(line: TextLine, match: re.Match[str], label: Label) -> PrintedNumber:
    group = match.lastindex or 0
    part = line.part(*match.span(group))
    value = float(match[group].replace(" ", "").replace(",", "."))
    return PrintedNumber(text=part.text, place=part.place, confidence=part.weakest, label=label, value=value)


def _agreed(found: Sequence[tuple[str, PrintedNumber]]) -> dict[str, PrintedNumber]:
    """Each figure that is plausible, and is not also printed with another value."""
    agreed = {}
    for name, (least, most) in _PLAUSIBLE.items():
        numbers = [number for each, number in found if each == name and least <= number.value <= most]
        numbers = [number for number in numbers if number.label == "own"] or numbers
        if len({number.value for number in numbers}) == 1:
            agreed[name] = max(numbers, key=lambda number: number.confidence)
    return agreed
