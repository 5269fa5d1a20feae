"""A table of pages and what is known to be true of each."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from pipeline.datasets.conditions import conditions_of
from pipeline.datasets.tables import TableError, label, number, read_table
from pipeline.recording import LEADS, RATE_HZ, Samples
from pipeline.vocabulary import FINDINGS

MEASURES = ("heart_rate_bpm", "pr_ms", "qrs_ms", "qt_ms")
LONGEST_TRUTH_S = 600


@dataclass(frozen=True)
class KnownPage:
    name: str
    path: Path
    group: str
    capture: str
    twelve_leads: bool
    truth: Path | None
    values: Mapping[str, float | None]
    values_printed: bool
    labels: Mapping[str, bool | None]
    conditions: Mapping[str, bool] = field(default_factory=dict)
    speed_mm_s: float | None = None
    gains_mm_mv: tuple[float, float] | None = None
    """Limb and chest."""


def read_manifest(manifest: Path) -> list[KnownPage]:
    """Only the column `file` is required. Paths are relative to the manifest."""
    pages = [_page(row, manifest.parent) for row in read_table(manifest)]
    if not pages:
        raise TableError(f"{manifest.name} lists no pages")
    for page in pages:
        for path in (page.path, page.truth):
            if path and not path.is_file():
                raise TableError(f"{manifest.name} lists {path}, which is not a file")
    return pages


def read_truth(path: Path) -> Samples:
    """A signal in the form of signal.csv."""
    rows = read_table(path, required=("time_s",))
    times_s = np.array([number(row, "time_s") for row in rows], float)
    if not rows or not (np.all(times_s >= 0) and times_s.max() < LONGEST_TRUTH_S):
        raise TableError(f"{path.name} needs a time_s from 0 to {LONGEST_TRUTH_S} in every row")
    indices = np.round(times_s * RATE_HZ).astype(int)
    if len(set(indices)) != len(indices):
        raise TableError(f"{path.name} has more than {RATE_HZ} rows for a second")
    samples = np.full((len(LEADS), indices.max() + 1), np.nan, np.float32)
    columns = [lead.lower() for lead in LEADS]
    samples[:, indices] = np.array([[number(row, column) for row in rows] for column in columns], float)
    if np.isnan(samples).all():
        raise TableError(f"{path.name} holds no samples under the names {', '.join(LEADS)}")
    return samples


def _page(row: dict[str, str], folder: Path) -> KnownPage:
    return KnownPage(
        name=row["file"],
        path=folder / row["file"].replace("\\", "/"),
        group=row.get("group", "").lower() or "all",
        capture=row.get("capture", "").lower() or "any",
        twelve_leads=label(row, "twelve_leads") is not False,
        truth=folder / row["truth"].replace("\\", "/") if row.get("truth") else None,
        values={measure: number(row, measure) for measure in MEASURES},
        values_printed=row.get("values_from", "").lower() in ("", "printed"),
        labels={finding: label(row, finding) for finding in FINDINGS},
        conditions=conditions_of(row),
        speed_mm_s=number(row, "speed_mm_s"),
        gains_mm_mv=_gains(row.get("gain_mm_mv", "")),
    )


def _gains(cell: str) -> tuple[float, float] | None:
    """From "10", or "10/5" for limb and chest."""
    gains = [number({"gain_mm_mv": part}, "gain_mm_mv") for part in cell.split("/")]
    return (gains[0], gains[-1]) if gains[0] and gains[-1] else None
