"""What is printed on a generated page, in millimetres from its top left corner."""

from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

Option = TypeVar("Option")
Box = tuple[float, float, float, float]
"""Left, top, right, bottom."""


@dataclass(frozen=True, eq=False)
class Curve:
    """A pen stroke that runs from left to right."""

    x_mm: NDArray[np.float64]
    y_mm: NDArray[np.float64]
    baseline_mm: NDArray[np.float64] | None
    """Under each point, the baseline of its lead. None for a calibration pulse."""
    row: int = 0


@dataclass(frozen=True)
class Bar:
    box_mm: Box
    is_separator: bool
    dash_mm: float = 0


@dataclass(frozen=True)
class Font:
    path: str
    height_mm: float
    """Of a capital letter."""
    stretch: float = 1
    spacing: float = 0
    """Extra room after each letter, in capital heights."""
    subscript_drop: float = 0
    """Likewise; at 0 a subscript is a small capital."""
    hand_path: str | None = None
    """The font of what is added by hand."""


@dataclass(frozen=True)
class Text:
    pieces: tuple[tuple[str, str], ...]
    """Each is some characters and the token that the text network should give for them."""
    left_mm: float
    baseline_mm: float
    font: Font


@dataclass
class Drawing:
    width_mm: float
    height_mm: float
    grid_mm: Box
    curves: list[Curve] = field(default_factory=list)
    bars: list[Bar] = field(default_factory=list)
    texts: list[Text] = field(default_factory=list)


def pick(rng: np.random.Generator, *options: Option) -> Option:
    return options[rng.integers(len(options))]


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))
