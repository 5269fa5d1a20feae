"""The words that carts print, and the fonts they print them in."""

import string
from dataclasses import dataclass

import numpy as np

from pipeline.digitize.detect.label_network import GAIN_TOKENS, SPEED_NUMBERS
from pipeline.layouts import EXTRA_LEAD, INVERTED_AVR
from pipeline.recording import ADDED_LEADS, CHEST_LEADS
from pipeline.synthetic.pages.drawing import Font, log_uniform, pick
from pipeline.synthetic.pages.fonts import HANDWRITING_FONT, random_font_path
from pipeline.synthetic.pages.typesetting import BY_HAND, SMALL, STRUCK_OUT

Pieces = tuple[tuple[str, str], ...]
REPORT_TEXT = (
    "Sinus rhythm|Vent. rate|BPM|PR interval|QRS duration|QT/QTc|P-R-T axes|ms|Abnormal ECG|Name:|ID:|"
    "Male|Female|yr|Unconfirmed|Technician|Referred by|Room|Page 1 of 1|Filter|Lead Off|Inferior infarct|"
    "RV5/SV1|mV|mmHg|cm|kg|Diagnosis Information|HR|Left axis deviation|Herzfrequenz|Seite|AC50|"
    "0.05-150 Hz|50 Hz|25 Hz|0.5~25Hz|100Hz|60~|40 Hz|10 s|4*2.5s+1r|2 x 5 s|12SL|1mV|20 ms|5 s|CID:|EID|"
    "Version|V1.25|LVH|Interpretation|Date:|SYNC|AUTO|REST"
)
REPORT_WORDS = REPORT_TEXT.split("|")


@dataclass(frozen=True)
class Spelling:
    """How a cart writes the names of the leads."""

    bipolar: tuple[str, str, str] = ("I", "II", "III")
    augmented: str = "aV"
    chest: str = "V"


STANDARD_SPELLING = Spelling()


def random_font(rng: np.random.Generator) -> Font:
    stretch = log_uniform(rng, 0.65, 1.4) if rng.random() < 0.4 else 1
    spacing = pick(rng, *[0] * 7, rng.uniform(0, 0.35), rng.uniform(0, 0.35), rng.uniform(0.3, 0.7))
    return Font(
        random_font_path(rng),
        log_uniform(rng, 1.6, 4.2),
        stretch,
        spacing,
        pick(rng, 0, rng.uniform(0.1, 0.4), rng.uniform(0.1, 0.4)),
        pick(rng, HANDWRITING_FONT, None),
    )


def random_spelling(rng: np.random.Generator) -> Spelling:
    return Spelling(
        pick(
            rng,
            *[("I", "II", "III")] * 9,
            *[("L1", "L2", "L3")] * 2,
            ("D1", "D2", "D3"),
            ("DI", "DII", "DIII"),
        ),
        pick(rng, *["aV"] * 7, "AV", "AV", "V", "V", f"aV{SMALL}", "av"),
        pick(rng, *["V"] * 9, f"V{SMALL}", f"V{SMALL}", f"V{SMALL}", "v", "C", "C"),
    )


def lead_name(lead: str, rng: np.random.Generator, spelling: Spelling) -> Pieces:
    if lead == EXTRA_LEAD:
        return ((_other_name(rng), lead),)
    if lead in ADDED_LEADS:
        return ((lead, EXTRA_LEAD),)
    if lead in CHEST_LEADS:
        return ((spelling.chest + lead[1], lead),)
    if lead in STANDARD_SPELLING.bipolar:
        return ((spelling.bipolar[len(lead) - 1], lead),)
    sign = pick(rng, *["-"] * 6, "- ") if lead == INVERTED_AVR else ""
    return ((sign + spelling.augmented + lead[-1], lead),)


def _other_name(rng: np.random.Generator) -> str:
    """A lead outside the twelve: printed so, or a printed name that someone has changed."""
    name = pick(rng, "V3R", "V4R", "V4R", "V4r", "V3r", "V5R", "V6R", "V7", "V8", "V9")
    struck = pick(rng, *CHEST_LEADS) + STRUCK_OUT
    by_hand = "".join(BY_HAND + character for character in name)
    added_to = f"{pick(rng, *CHEST_LEADS[2:])}{BY_HAND}R"
    return pick(rng, name, name, name, name, struck, f"{struck} {by_hand}", by_hand, added_to)


def scale_statement(speed_mm_s: float, gains_mm_mv: tuple[float, float], rng: np.random.Generator) -> Pieces:
    form = pick(rng, "{:g}", "{:g}", "{:g}", "{:.1f}", "{:.1f}", "{:.2f}")
    point = pick(rng, ".", ".", ".", ",")
    space = pick(rng, "", " ")
    gap = " " * int(rng.integers(1, 5))

    def number(value: float, tokens: dict[str, float]) -> tuple[str, str]:
        text = f"{value:g}" if value % 1 else form.format(value)
        return text.replace(".", point), next(token for token in tokens if tokens[token] == value)

    per_s = (space + pick(rng, "mm/s", "mm/s", "mm/s", "mm/sec", "mm/S", "mm/sek"), "mm/s")
    per_mv = (space + pick(rng, "mm/mV", "mm/mV", "mm/mV", "mm/mv"), "mm/mV")
    speed = [(pick(rng, "", "", "", "Speed: ", "Speed:"), "other"), number(speed_mm_s, SPEED_NUMBERS), per_s]
    limb, chest = (number(gain, GAIN_TOKENS) for gain in gains_mm_mv)
    if rng.random() < (0.6 if limb != chest else 0.04):
        gain = [limb, (pick(rng, "/", "/", "/", " / ", ", ", ", "), "other"), chest, per_mv]
    elif limb != chest or rng.random() < 0.15:
        gain = [("Limb: ", "other"), limb, per_mv, (gap + "Chest: ", "other"), chest, per_mv]
    else:
        gain = [(pick(rng, "", "", "", "Voltage: ", "Gain:"), "other"), limb, per_mv]
    first, second = (speed, gain) if rng.random() < 0.7 else (gain, speed)
    between = (pick(rng, "", "", ",", ";") + gap, "other")
    before = [*filler(rng, 1), (gap, "other")] if rng.random() < 0.4 else []
    return (*before, *first, between, *second, (gap, "other"), *filler(rng, int(rng.integers(0, 3))))


def filler(rng: np.random.Generator, words: int) -> Pieces:
    def word() -> str:
        kind = rng.random()
        if kind < 0.4:
            return pick(rng, *REPORT_WORDS)
        if kind < 0.55:
            values = (
                pick(
                    rng,
                    f"{rng.uniform(0, 3):.3f}",
                    f"{rng.integers(1, 100) * 5}",
                    f"{rng.uniform(0, 30):.1f}",
                )
                for _ in range(2)
            )
            return pick(rng, "/", "/", "-", "~", " ").join(values) + pick(
                rng, "", " mV", " mV", "mV", " ms", " mmHg", "Hz"
            )
        if kind < 0.85:
            # Numbers that look like a speed or a gain but for their unit.
            number = pick(
                rng, 5, 10, 20, 25, 50, 100, 250, 500, "2.5", "12.5", "0.25", "5.0", *rng.integers(0, 500, 4)
            )
            unit = pick(rng, "", "s", "s", "Hz", "Hz", "ms", "mV", "mm", "mmHg", "/min", "sec", "yrs", "s+1r")
            return f"{pick(rng, '', '', '', '4*', '2x', '0.5-', 'Rate: ')}{number}{pick(rng, '', ' ')}{unit}"
        letters = pick(rng, string.ascii_lowercase, string.ascii_uppercase, string.digits + "-/:.")
        return "".join(pick(rng, *letters) for _ in range(rng.integers(3, 10)))

    return ((" ".join(word() for _ in range(words)), "other"),)
