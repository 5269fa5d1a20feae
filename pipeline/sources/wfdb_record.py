"""WFDB records: a text header and the signal files beside it."""

import re
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pipeline.errors import UnreadableError
from pipeline.options import Limits
from pipeline.recording import Recording, Sex
from pipeline.sources.carts.cart import CHECKSUM_FAILS, distrusted
from pipeline.sources.channels import Channel, lead_named, mv_per_unit, recording_from
from pipeline.sources.refusals import CUT_OFF, check_bytes, check_duration, refusing_damage
from pipeline.text_encoding import decode_text, text_lines

_MAX_HEADER_BYTES = 1 << 20
_OLDEST_YEARS = 130
# PTB-XL hides ages of 90 and over behind this number.
_VERY_OLD = 300
_DECIMAL = re.compile(r"\d{1,3}\.\d+")
_SEXES: dict[str, Sex] = {"m": "male", "male": "male", "f": "female", "female": "female"}


def signal_files(header: Path) -> list[Path]:
    """The files that a header names as its samples."""
    names = dict.fromkeys(line.split()[0] for line in _lines(header)[0][1:])
    return [header.parent / name for name in names if Path(name).name == name]


def read(path: Path, limits: Limits, pages: Sequence[int] | None) -> Iterator[Recording]:
    yield _recording(path, limits)


def is_complete(data: bytes, limits: Limits) -> bool:
    return True


def _recording(path: Path, limits: Limits) -> Recording:
    import wfdb  # Brings pandas with it, which listing a record's files does not need.

    with refusing_damage(), tempfile.TemporaryDirectory() as scratch:
        lines, comments = _lines(path)
        record_name = _stage(path, lines, Path(scratch), limits)
        header = wfdb.rdheader(record_name)
        if header.n_sig != len(lines) - 1:
            raise UnreadableError(CUT_OFF)
        check_duration((header.sig_len or 0) / header.fs)
        record = wfdb.rdrecord(record_name, physical=False)
        is_damaged = _checksum_fails(header, record.d_signal)
        record.dac(return_res=32, inplace=True)
        channels = []
        for index, line in enumerate(lines[1:]):
            scale = mv_per_unit(record.units[index])
            if scale and _states_gain(line):
                samples = np.asarray(record.p_signal[:, index] * scale, np.float32)
                channels.append(Channel(lead_named(record.sig_name[index] or ""), samples, record.fs))
        recording = replace(
            recording_from(channels),
            age_years=_age(comments),
            sex=_sex(comments),
            acquired_at=header.base_datetime,
        )
        recording = _with_our_remarks(recording, comments)
        return distrusted(recording, CHECKSUM_FAILS) if is_damaged else recording


def _with_our_remarks(recording: Recording, comments: str) -> Recording:
    """What this gateway notes in a header, so that its own records are judged as their ECGs were."""
    remarks = dict(re.findall(r"(?m)^# ([A-Za-z ]+): (.*)$", comments))
    resolution_mv, *_ = [*map(float, _DECIMAL.findall(remarks.get("Paper resolution", ""))), 0]
    spikes_s = sorted(map(float, _DECIMAL.findall(remarks.get("Pacing spikes", ""))))
    doubtful = {*recording.doubtful_leads, *remarks.get("Doubtful leads", "").split()}
    return replace(
        recording,
        resolution_mv=resolution_mv,
        doubtful_leads=tuple(lead for lead in recording.lead_names if lead in doubtful),
        pacing_spikes_s=tuple(at for at in spikes_s if at < recording.duration_s),
    )


def _checksum_fails(header: Any, stored: np.ndarray) -> bool:
    """Writers put 0 for a sum that they did not take. A skewed or averaged signal is not read as stored."""
    if any(header.skew) or set(header.samps_per_frame) != {1}:
        return False
    sums = stored.sum(axis=0, dtype=np.int64).tolist()
    return any(
        stated and (stated - found) % 2**16 for stated, found in zip(header.checksum, sums, strict=True)
    )


def _lines(header: Path) -> tuple[list[str], str]:
    """The record and signal lines, and the comments."""
    with header.open("rb") as file:
        lines = text_lines(decode_text(file.read(_MAX_HEADER_BYTES), "cp1252"))
    comments = "\n".join(line for line in lines if line.startswith("#"))
    return [line for line in lines if not line.startswith("#")], comments


def _stage(path: Path, lines: list[str], scratch: Path, limits: Limits) -> str:
    """Lays the record out as the wfdb package needs it: under plain names, with an ASCII header.

    Left to itself that package drops the µ of µV, and takes parts of some paths for URLs.
    """
    record_name, rest = lines[0].split(maxsplit=1)
    if "/" in record_name:
        raise UnreadableError("The WFDB record has several segments. Give the header of one segment.")
    links = {}
    for index, file in enumerate(signal_files(path)):
        if file.is_file():
            check_bytes(file.stat().st_size, limits)
            links[file.name] = f"signal{index}.dat"
            (scratch / links[file.name]).symlink_to(file.resolve())
    staged = [f"record {rest}"]
    for line in lines[1:]:
        name, rest = line.split(maxsplit=1)
        if name not in links:
            raise UnreadableError("A signal file of the WFDB record is missing. Put it beside the header.")
        staged.append(f"{links[name]} {rest}")
    text = re.sub("[\N{MICRO SIGN}\N{GREEK SMALL LETTER MU}]", "u", "\n".join(staged))
    (scratch / "record.hea").write_text(text + "\n", encoding="ascii", errors="replace")
    return str(scratch / "record")


def _states_gain(signal_line: str) -> bool:
    """A gain that is missing or 0 marks an uncalibrated signal, for which wfdb would assume one."""
    fields = signal_line.split()
    return len(fields) > 2 and float(re.split(r"[(/]", fields[2])[0]) != 0


def _age(comments: str) -> float | None:
    found = re.search(r"(?:^#|[<,;])\s*age>?\s*[:=]\s*(\d+(?:\.\d+)?)", comments, re.I | re.M)
    found = found or re.search(r"\bsex\b.*\bage\s*[:=]\s*(\d+)", comments, re.I)
    if not found:
        return None
    age = float(found[1])
    if age == _VERY_OLD:
        return 90.0
    return age if age <= _OLDEST_YEARS else None


def _sex(comments: str) -> Sex | None:
    found = re.search(r"\b(?:sex|gender)>?[ \t]*[:=][ \t]*(\w+)", comments, re.I)
    return _SEXES.get(found[1].lower()) if found else None
