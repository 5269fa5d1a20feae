"""Headers from text as it would lie on a page, without any picture."""

import numpy as np

from pipeline.cart_text.fields import header_in
from pipeline.cart_text.lines import TextLine
from pipeline.cart_text.wording import wording_with

PITCH_MM, ROW_MM, CAPITAL_MM = 1.8, 4.2, 2.4


def header_of(text, confidence=0.99, words=None):
    """Three spaces make a column. A sign after `~` is hard to read."""
    lines = []
    for row, typed in enumerate(text.splitlines()):
        plain = typed.replace("~", "") if "Hz" not in typed else typed
        confidences = np.full(len(plain), confidence)
        if plain != typed:
            confidences[
                [len(typed[:at].replace("~", "")) for at, sign in enumerate(typed) if sign == "~"]
            ] = 0.6
        middles = np.column_stack([PITCH_MM * np.arange(len(plain)), np.full(len(plain), ROW_MM * row)])
        if plain.strip():
            lines.append(TextLine(plain, confidences, middles, CAPITAL_MM, np.array([1.0, 0])).stripped())
    return header_in(lines, wording_with(words))
