"""The step between reading an input and writing its outputs, in a de-identified run."""

from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

from gateway.batch.outputs import Unwritten
from gateway.batch.particulars import Particulars
from gateway.batch.summary import left_out_in_words
from gateway.research.allow_list import safe_age, safe_result, safe_subject
from gateway.research.pseudonyms import Pseudonyms, Source


def deidentified(pseudonyms: Pseudonyms, path: Path, ecgs: Sequence[Unwritten]) -> list[Unwritten]:
    safe = []
    for ecg, alias in zip(ecgs, pseudonyms.aliases(_sources(path, ecgs)), strict=True):
        known = ecg.particulars
        subject = safe_subject(alias, known.sex, is_scan_time=known.subject.is_scan_time)
        origins = dict(known.origins)
        if alias.acquired_at is None:
            origins.pop("acquired_at", None)
        particulars = Particulars(subject, safe_age(known.age_years), known.sex, origins)
        safe.append(Unwritten(safe_result(ecg.result, alias), particulars, ecg.final))
    return safe


def _sources(path: Path, ecgs: Sequence[Unwritten]) -> Iterator[Source]:
    seen: Counter[tuple[str, tuple[int, ...]]] = Counter()
    for ecg in ecgs:
        result = ecg.result
        yield Source(
            ecg.file_sha256,
            result.pages,
            ecg.particulars.person,
            ecg.particulars.subject.acquired_at,
            str(path),
            zip_member=result.source.partition("/")[2],
            copy=seen[ecg.file_sha256, result.pages],
            reason=result.reading.reason or "",
            identity_note=" ".join(ecg.particulars.notes),
            left_out=left_out_in_words(result),
        )
        seen[ecg.file_sha256, result.pages] += 1
