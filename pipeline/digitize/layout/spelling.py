"""Spells the names that the text network knows only as none of the twelve, such as V4R, V8 or "V4 10"."""

import re
from dataclasses import replace

import numpy as np

from pipeline.digitize.detect.label_network import LEAD_TOKENS
from pipeline.digitize.detect.labels import Box, Label, PageText, cut_line
from pipeline.digitize.rectify.lighting import PX_PER_MM
from pipeline.digitize.trace.row_path import Row
from pipeline.layouts import EXTRA_LEAD
from pipeline.page import Image
from pipeline.printed_header import LEGIBLE, SURE
from pipeline.recognizer import recognizer
from pipeline.recording import ADDED_LEADS

LONGEST_NAME = 7
"""In capital heights, with a gain after it."""
ROW_REACH_MM = 22
MOST_NAMES = 12
"""Bounds the time: each takes about 10 ms."""
MARGIN_PX = 16
"""Of the text network's crop, which the recognizer does better without."""
AS_DIGITS = str.maketrans("ASZ", "457")
WITH_GAIN = re.compile(r"(V[1-6])(?:5|10|20)")


def with_names_spelt(text: PageText, lit: Image, rows: list[Row]) -> PageText:
    levels_px = np.array([row.level_px for row in rows])
    lines = [
        label.line_px
        for label in text.labels
        if label.name == EXTRA_LEAD
        and label.line_px
        and label.line_px[2] - label.line_px[0] < LONGEST_NAME * (label.line_px[3] - label.line_px[1])
        and (np.abs(levels_px - label.middle_px) < ROW_REACH_MM * PX_PER_MM).any()
    ]
    labels = list(text.labels)
    for line in list(dict.fromkeys(lines))[:MOST_NAMES]:
        word, confidence = spelt(lit, line)
        own = [label for label in labels if label.line_px == line]
        if (added := added_name(word)) and confidence >= LEGIBLE:
            labels = [replace(label, added_lead=added) if label in own else label for label in labels]
        # A plain V4 stays in doubt: the recognizer may have passed over an R that was added by hand.
        elif (match := WITH_GAIN.fullmatch(word)) and confidence >= SURE:
            chances = (np.array(LEAD_TOKENS) == match[1]).astype(np.float32)
            labels = [label for label in labels if label not in own]
            labels.append(Label(line[0], own[0].middle_px, chances, line))
    return replace(text, labels=tuple(labels))


def spelt(lit: Image, line_px: Box) -> tuple[str, float]:
    """The letters and digits of a short line, in capitals, and the confidence of the weakest."""
    signs = [
        each
        for each in recognizer().read(cut_line(lit, line_px)[:, MARGIN_PX:-MARGIN_PX])
        if each.text.isalnum()
    ]
    return "".join(each.text for each in signs).upper(), min((each.confidence for each in signs), default=0)


def added_name(word: str) -> str | None:
    """The lead of ADDED_LEADS that a word names. C stands for V, as it does in C1 to C6."""
    name = "V" + word[1:2].translate(AS_DIGITS) + word[2:]
    return name if word[:1] in ("V", "C") and name in ADDED_LEADS else None
