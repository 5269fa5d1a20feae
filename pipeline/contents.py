"""What a file holds beside its ECGs, and how its pages go together."""

from dataclasses import dataclass
from typing import Literal

Box = tuple[float, float, float, float]
"""Left, top, right and bottom, as fractions of a page."""

BLANK_REASON = "The page is blank."
DOCUMENT_REASON = "No trace was found on the page."
TOP_OF_PAGE: Box = (0, 0, 1, 0.3)


@dataclass(frozen=True)
class LeftOut:
    """A page, or a file in a container, that is no part of any result."""

    kind: Literal["blank", "document", "file", "note"]
    """A note, such as a sidecar or an e-mail's text, only accompanies the scans. A file is of unknown use."""
    reason: str
    page: int | None = None
    name: str = ""
    """Of a file. It may name a patient."""


@dataclass(frozen=True)
class PageView:
    """How to show a received page to a person who wants to know whose it is."""

    page: int
    rotation_deg: int = 0
    """The clockwise turn that makes it upright."""
    header_box: Box = TOP_OF_PAGE
    """Where the upright page names its patient."""


@dataclass(frozen=True)
class Grouping:
    """A person's word on the pages that are to be read."""

    joined: bool | None = None
    """Whether they are one ECG. None joins only the halves whose beats match."""
    ecg_pages: tuple[int, ...] = ()
    """These hold an ECG, even if no trace is found on them."""
