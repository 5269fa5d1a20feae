"""Measurements, findings and caveats as the annotations of a DICOM waveform."""

import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from pydicom.dataset import Dataset

from gateway.exports.dicom.common import code, item, one_line
from gateway.exports.narrative import closing_lines, in_words, points, signed_headline, with_rate
from gateway.exports.result_json import result_document
from gateway.exports.wording import (
    Confirmation,
    caveats,
    comparison_lines,
    concept_of,
    ecg_time,
    origin,
)
from gateway.subject import Subject
from pipeline.interpretation import DISCLAIMER
from pipeline.recording import Recording, true_runs
from pipeline.result import EcgResult
from pipeline.vocabulary import LOCAL_SCHEME, term

_ALL_CHANNELS = [1, 0]
_TEXT_BYTES = 1024
_UNITS = {"bpm": ("/min", "per minute"), "ms": ("ms", "millisecond"), "deg": ("deg", "degree")}
# Viewers ignore the code and look for exactly these meanings. Without VRate, some halve the rate.
_MEASUREMENTS = {
    "heart_rate_bpm": ("8867-4", "LN", "VRate"),
    "rr_ms": ("2:16168", "MDC", "RR Interval"),
    "pr_ms": ("2:15872", "MDC", "PR Interval"),
    "qrs_ms": ("2:16156", "MDC", "QRS Duration"),
    "qt_ms": ("2:16160", "MDC", "QT Interval"),
    "qtc_ms": ("2:15876", "MDC", "QTc Interval"),
    "p_axis_deg": ("2:16128", "MDC", "P Axis"),
    "qrs_axis_deg": ("2:16132", "MDC", "QRS Axis"),
    "t_axis_deg": ("2:16136", "MDC", "T Axis"),
}


@dataclass(frozen=True)
class Group:
    """The leads and the stretch of samples that one multiplex group holds."""

    leads: tuple[str, ...]
    start: int
    end: int

    @property
    def length(self) -> int:
        return self.end - self.start


def annotations(
    result: EcgResult,
    recording: Recording,
    subject: Subject,
    groups: Sequence[Group],
    confirmation: Confirmation | None,
) -> list[Dataset]:
    parts = (part for text in _sentences(result, subject, confirmation) for part in _parts(text))
    sentences = [_text(part, _ALL_CHANNELS) for part in parts]
    return [*sentences, *_measurements(result), *_findings(result, groups), *_spans(recording, groups)]


def _sentences(result: EcgResult, subject: Subject, confirmation: Confirmation | None) -> Iterator[str]:
    """Viewers show text and skip coded findings, so each finding is also said here, in few lines."""
    yield signed_headline(result, subject, confirmation)
    yield from (in_words(each) for each in with_rate(points(result, confirmation), result))
    if compared := comparison_lines(subject):
        yield f"{compared[0]} {'; '.join(compared[1:])}"
    yield from (f"{label}: {listed}" for label, listed in closing_lines(result, confirmation))
    if confirmation and confirmation.comment:
        yield f"Comment: {confirmation.comment}"
    notes = caveats(result, subject, confirmation)
    moment, is_scan_time = ecg_time(result, subject)
    if moment is None and subject.is_deidentified:
        notes.append("The time of the recording is not known; the one given is a dummy.")
    elif moment is None or is_scan_time:
        notes.append(
            f"The time given is that of {'the scan' if moment else 'processing'}, not of the recording."
        )
    if notes:
        yield " ".join(notes)
    yield f"{DISCLAIMER} {origin(result.reading)} Samples of exactly 0 were not recorded. QTc is Bazett's."


def _measurements(result: EcgResult) -> Iterator[Dataset]:
    values = result_document(result)["measurements"]
    for name, concept in _MEASUREMENTS.items():
        if values[name] is not None:
            unit, meaning = _UNITS[name.rsplit("_", 1)[1]]
            yield item(
                ReferencedWaveformChannels=_ALL_CHANNELS,
                ConceptNameCodeSequence=code(*concept),
                NumericValue=str(values[name]),
                MeasurementUnitsCodeSequence=code(unit, "UCUM", meaning),
            )


def _findings(result: EcgResult, groups: Sequence[Group]) -> Iterator[Dataset]:
    interpretation = result.interpretation
    present = [
        (term(name).concept, each.leads)
        for name, each in interpretation.findings.items()
        if each.state == "present"
    ]
    for concept, leads in present + [(concept_of(each), each.leads) for each in interpretation.statements]:
        if concept.scheme == LOCAL_SCHEME:  # No archive knows it. The text says the same.
            continue
        deciding = [n for lead, _, place in _places(groups) if lead in leads for n in place]
        yield item(
            ReferencedWaveformChannels=deciding or _ALL_CHANNELS,
            ConceptNameCodeSequence=code("121071", "DCM", "Finding"),
            ConceptCodeSequence=code(concept.value, concept.scheme, concept.meaning),
        )


def _spans(recording: Recording, groups: Sequence[Group]) -> Iterator[Dataset]:
    """Where each padded channel holds signal. Coded, because viewers would print text twelve times over."""
    places: dict[tuple[int, int, int], list[int]] = {}
    for lead, group, place in _places(groups):
        read = np.isfinite(recording.lead(lead)[group.start : group.end])
        for start, end in [] if read.all() else true_runs(read):
            places.setdefault((place[0], start + 1, end), []).extend(place)
    for (_, first, last), channels in places.items():
        yield item(
            ReferencedWaveformChannels=channels,
            ConceptNameCodeSequence=code("121143", "DCM", "Waveform Acquired"),
            TemporalRangeType="SEGMENT",
            ReferencedSamplePositions=[first, last],
        )


def _places(groups: Sequence[Group]) -> Iterator[tuple[str, Group, tuple[int, int]]]:
    for group_number, group in enumerate(groups, 1):
        for channel_number, lead in enumerate(group.leads, 1):
            yield lead, group, (group_number, channel_number)


def _parts(text: str) -> list[str]:
    """A long statement takes several annotations, so that none of it is cut off."""
    if len(text.encode()) <= _TEXT_BYTES:
        return [text]
    return textwrap.wrap(text, _TEXT_BYTES // max(len(letter.encode()) for letter in text))


def _text(text: str, channels: list[int]) -> Dataset:
    return item(ReferencedWaveformChannels=channels, UnformattedTextValue=one_line(text, _TEXT_BYTES))
