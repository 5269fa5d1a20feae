"""The known arrangements of leads on a page."""

import tomllib
from dataclasses import dataclass
from importlib.resources import files

EXTRA_LEAD = "extra"
"""A lead outside the standard twelve, such as V4R or V8, whose name is not known."""
UNNAMED_LEAD = "?"
INVERTED_AVR = "-aVR"


def is_at_chest_gain(lead: str) -> bool:
    return lead.startswith("V") or lead == EXTRA_LEAD


@dataclass(frozen=True)
class Layout:
    rows: tuple[tuple[str, ...], ...]
    rarity: float = 0
    most_strips: int = 0
    without_names: bool = False
    generated_share: int = 1
    """layouts.toml explains these four."""

    @property
    def columns(self) -> int:
        return len(self.rows[0])

    @property
    def shape(self) -> str:
        return f"{len(self.rows)}x{self.columns}"

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.name(strips) for strips in range(self.most_strips + 1))

    def name(self, strips: int = 0) -> str:
        return f"{self.shape}+{strips}" if strips else self.shape


def _load() -> tuple[Layout, ...]:
    entries = tomllib.loads(files(__package__).joinpath("layouts.toml").read_text("utf-8"))["layout"]
    return tuple(Layout(tuple(tuple(row.split()) for row in entry.pop("rows")), **entry) for entry in entries)


LAYOUTS = _load()
LAYOUT_NAMES = tuple(dict.fromkeys(name for layout in LAYOUTS for name in layout.names))
"""The layouts that a person can ask for. Standard or Cabrera order is still read from the page."""
MOST_COLUMNS = max(layout.columns for layout in LAYOUTS)
MOST_STRIPS = max(layout.most_strips for layout in LAYOUTS)


def layouts_named(name: str) -> tuple[Layout, ...]:
    return tuple(layout for layout in LAYOUTS if name in layout.names)
