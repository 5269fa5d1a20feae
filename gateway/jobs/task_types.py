"""What passes between the daemon and a worker process."""

from dataclasses import dataclass, field
from pathlib import Path

from gateway.identity.claims.claim import Claim
from pipeline.options import Hints
from pipeline.recording import Sex
from pipeline.result import EcgResult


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
