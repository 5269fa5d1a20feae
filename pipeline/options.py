"""What a caller can tell the pipeline."""

from dataclasses import dataclass

from pipeline.layouts import LAYOUT_NAMES

METHODS = ("default", "mishra", "lewis", "baydoun", "wang")


@dataclass(frozen=True)
class Limits:
    """Bounds on one file, set above real use: A3 at 600 dpi is 70 million pixels."""

    max_file_bytes: int = 512 * 1024 * 1024
    max_pixels: int = 120_000_000
    max_pages: int = 100


@dataclass(frozen=True)
class LeadBox:
    """Where one lead is printed, as fractions of the width and height of the straightened page."""

    lead: str
    left: float
    top: float
    right: float
    bottom: float


@dataclass(frozen=True)
class Hints:
    """A person's corrections to the reading of a page. None leaves the matter to the digitizer."""

    layout: str | None = None
    """One of LAYOUT_NAMES."""
    speed_mm_s: float | None = None
    limb_gain_mm_mv: float | None = None
    chest_gain_mm_mv: float | None = None
    rotation_deg: int | None = None
    """The clockwise turn (0, 90, 180 or 270) that makes the received page upright."""
    lead_boxes: tuple[LeadBox, ...] = ()
    """If given, these replace the layout: one box for each printed lead and strip."""

    def __post_init__(self) -> None:
        if self.layout is not None and self.layout not in LAYOUT_NAMES:
            raise ValueError(f"unknown layout {self.layout!r}; choose from {', '.join(LAYOUT_NAMES)}")
        if self.rotation_deg not in (None, 0, 90, 180, 270):
            raise ValueError(f"rotation_deg is {self.rotation_deg}; choose from 0, 90, 180 and 270")
        for name in ("speed_mm_s", "limb_gain_mm_mv", "chest_gain_mm_mv"):
            if (value := getattr(self, name)) is not None and not 1 <= value <= 200:
                raise ValueError(f"{name} is {value}; it must be from 1 to 200")
