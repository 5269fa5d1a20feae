"""The samples as signal.csv and as a WFDB record."""

from functools import lru_cache

import numpy as np

from pipeline.recording import RATE_HZ, Recording

_LARGEST_SAMPLE = 32767
_WFDB_MISSING = -32768


def signal_csv(recording: Recording) -> bytes:
    rows = sample_cells(recording, "{}", "")
    lines = [",".join(("time_s", *recording.lead_names)), *map(",".join, rows), ""]
    return "\n".join(lines).encode()


def sample_cells(recording: Recording, filled: str, empty: str) -> list[list[str]]:
    """One row of text for each instant: seconds, then each lead in mV, put into the `filled` template."""
    samples = recording.all_samples_mv.T
    read = np.isfinite(samples)
    # Far fewer values than samples occur, and formatting is the slow part.
    values, places = np.unique(np.round(samples[read] * 1e4).astype(np.int64), return_inverse=True)
    cell = filled.replace("{}", "%.4f")
    cells = np.full((len(samples), 1 + samples.shape[1]), empty, object)
    cells[:, 1:][read] = np.array([cell % value for value in (values / 1e4).tolist()], object)[places]
    cells[:, 0] = _time_cells(len(samples), filled)
    return cells.tolist()


@lru_cache(2)
def _time_cells(count: int, filled: str) -> np.ndarray:
    """Nearly every recording is ten seconds long."""
    cell = filled.replace("{}", "%.3f")
    return np.array([cell % (index / RATE_HZ) for index in range(count)], object)


def whole_microvolts(recording: Recording) -> tuple[np.ndarray, int]:
    """16-bit samples, 0 where nothing was read, and the microvolts that one step stands for."""
    microvolts = np.nan_to_num(recording.all_samples_mv, posinf=0, neginf=0) * 1000
    step_uv = max(1, int(np.ceil(np.abs(microvolts).max(initial=0) / _LARGEST_SAMPLE)))
    return np.round(microvolts / step_uv).astype("<i2"), step_uv


def wfdb_files(recording: Recording, name: str = "signal") -> dict[str, bytes]:
    """The header and its format 16 signal file, by file name.

    Written here because the wfdb package writes only to disk and takes a second to import.
    """
    stored, step_uv = whole_microvolts(recording)
    stored[~np.isfinite(recording.all_samples_mv)] = _WFDB_MISSING
    lines = [f"{name} {len(stored)} {RATE_HZ} {stored.shape[1]}"]
    for lead, row in zip(recording.lead_names, stored, strict=True):
        checksum = int(row.sum(dtype=np.int64)) % 65536
        lines.append(f"{name}.dat 16 {1000 / step_uv:.10g}(0)/mV 16 0 {row[0]} {checksum} 0 {lead}")
    if recording.age_years is not None:
        lines.append(f"# Age: {recording.age_years:g}")
    if recording.sex:
        lines.append(f"# Sex: {recording.sex.title()}")
    if recording.resolution_mv:
        lines.append(f"# Paper resolution: {recording.resolution_mv:.6f} mV")
    if recording.doubtful_leads:
        lines.append(f"# Doubtful leads: {' '.join(recording.doubtful_leads)}")
    if recording.pacing_spikes_s:
        lines.append(f"# Pacing spikes: {' '.join(f'{at:.3f}' for at in recording.pacing_spikes_s)} s")
    return {f"{name}.hea": "\n".join([*lines, ""]).encode(), f"{name}.dat": stored.T.tobytes()}
