"""What a caller can tell the pipeline."""

from dataclasses import dataclass

from pipeline.layouts import LAYOUT_NAMES, Layout, layouts_named

METHODS = ("default", "mishra", "lewis", "baydoun", "wang")


@dataclass(frozen=True)
class Limits:
    """Bounds on one file, set above real use. A file beyond one gives an unreadable result that names it."""

    max_file_bytes: int = 512 * 1024 * 1024
    """The size of the file on disk."""
    max_pixels: int = 120_000_000
    """Width times height of one page, checked before it is decoded. A3 at 600 dpi is 70 million."""
    max_pages: int = 100
    """The pages of a PDF or TIFF file, or the frames of a DICOM image."""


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
    """A person's corrections to the reading of a page. None leaves the matter to the digitizer.

    A hint outranks what is printed, holds for every page of the file, and has no effect on a digital
    recording. An unknown layout or turn, or a speed or gain outside 1 to 200, raises ValueError.
    """

    layout: str | None = None
    """Rows by columns, and rhythm strips, as in "3x4+1": one of `pipeline.layouts.LAYOUT_NAMES`."""
    speed_mm_s: float | None = None
    """The paper speed, usually 25 or 50."""
    limb_gain_mm_mv: float | None = None
    """The gain of I, II, III, aVR, aVL and aVF, usually 10."""
    chest_gain_mm_mv: float | None = None
    """The gain of V1 to V6."""
    rotation_deg: int | None = None
    """The clockwise turn (0, 90, 180 or 270) that makes the received page upright."""
    lead_boxes: tuple[LeadBox, ...] = ()
    """If given, these replace the layout: one box for each printed lead and strip."""

    @property
    def layouts(self) -> tuple[Layout, ...]:
        """The orders of leads that `layout` allows; empty if none was asked for."""
        return layouts_named(self.layout) if self.layout else ()

    def __post_init__(self) -> None:
        if self.layout is not None and self.layout not in LAYOUT_NAMES:
            raise ValueError(f"unknown layout {self.layout!r}; choose from {', '.join(LAYOUT_NAMES)}")
        if self.rotation_deg not in (None, 0, 90, 180, 270):
            raise ValueError(f"rotation_deg is {self.rotation_deg}; choose from 0, 90, 180 and 270")
        for name in ("speed_mm_s", "limb_gain_mm_mv", "chest_gain_mm_mv"):
            if (value := getattr(self, name)) is not None and not 1 <= value <= 200:
                raise ValueError(f"{name} is {value}; it must be from 1 to 200")
