"""The known arrangements of leads on a page."""

import tomllib
from dataclasses import dataclass
from importlib.resources import files

EXTRA_LEAD = "extra"
"""A lead outside the standard twelve, such as V4R or V8."""
UNNAMED_LEAD = "?"
INVERTED_AVR = "-aVR"


@dataclass(frozen=True)
class Layout:
    rows: tuple[tuple[str, ...], ...]
    rarity: float = 0

    @property
    def columns(self) -> int:
        return len(self.rows[0])

    @property
    def shape(self) -> str:
        return f"{len(self.rows)}x{self.columns}"

    def name(self, strips: int = 0) -> str:
        return f"{self.shape}+{strips}" if strips else self.shape


def _load() -> tuple[Layout, ...]:
    entries = tomllib.loads(files(__package__).joinpath("layouts.toml").read_text("utf-8"))["layout"]
    return tuple(Layout(tuple(tuple(row.split()) for row in e["rows"]), e.get("rarity", 0)) for e in entries)


LAYOUTS = _load()
LAYOUT_NAMES = (
    "3x4",
    "3x4+1",
    "3x4+2",
    "3x4+3",
    "6x2",
    "6x2+1",
    "12x1",
    "6x1",
    "3x5",
    "3x5+1",
    "4x3",
    "4x3+1",
)
"""The layouts that a person can ask for. Standard or Cabrera order is still read from the page."""
