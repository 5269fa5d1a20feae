"""What passes between the daemon and a worker process."""

from dataclasses import dataclass, field
from pathlib import Path

from gateway.identity.claims.claim import Claim
from pipeline.contents import Grouping, LeftOut
from pipeline.options import Hints
from pipeline.recording import Sex
from pipeline.result import EcgResult
from storage.states import PageKind


@dataclass(frozen=True)
class Task:
    path: Path
    """The original, or with `triage_only` a stored result."""
    triage_only: bool = False
    age_years: float | None = None
    sex: Sex | None = None
    method: str = "default"
    hints: Hints = field(default_factory=Hints)
    pages: tuple[int, ...] | None = None
    grouping: Grouping = field(default_factory=Grouping)
    left_out: tuple[LeftOut, ...] = ()
    """What is known of the rest of its file and container, for the results to mention."""


@dataclass(frozen=True)
class FoundPage:
    number: int
    kind: PageKind
    thumbnail: bytes
    """An upright JPEG."""


@dataclass(frozen=True)
class FoundEcg:
    result: EcgResult
    """Without its sheet, which only the bundle holds."""
    bundle: bytes
    content_hash: str = ""
    """Of the decoded pages or samples, so the same in any wrapper. Empty if nothing could be decoded."""
    claims: tuple[Claim, ...] = ()
    """Barcodes and the print on its own pages."""
    cover_claims: tuple[Claim, ...] = ()
    """Barcodes on the cover sheets that belong to it."""
    pages: tuple[FoundPage, ...] = ()
    """Its own. The first ECG of a file also brings those that were left out."""
