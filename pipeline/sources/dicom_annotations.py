"""What a cart wrote beside its DICOM waveform: its statements, its measurements and the pacing spikes."""

import re
from collections.abc import Iterator
from contextlib import suppress

from pydicom.dataset import Dataset

from pipeline.recording import Recording
from pipeline.sources.carts.cart import number, with_cart_measurements, with_cart_reading
from pipeline.sources.dicom_tags import first_item, tag_text

# In LOINC, MDC and SCPECG. Makers' own codes are known by their wording.
_RATE_CODES = ("8867-4", "2:16770", "5.10.2.5-1")
_RATE_WORDS = re.compile(r"vrate|(heart|vent\w*\.?) rate", re.IGNORECASE)
_RR_CODES = ("2:16168", "5.10.2.1-3")
# In the order of CART_MEASUREMENTS: the code in MDC and in SCPECG, and the usual wording.
_MEASUREMENTS = (
    {"2:15872", "5.13.5-7", "pr interval"},
    {"2:16156", "5.13.5-9", "qrs duration"},
    {"2:16160", "5.13.5-11", "qt interval"},
    {"2:15876", "5.10.2.5-5", "qtc interval"},
    {"2:16128", "5.10.3-11", "p axis"},
    {"2:16132", "5.10.3-13", "qrs axis"},
    {"2:16136", "5.10.3-15", "t axis"},
)
_SPIKE_WORDS = re.compile(r"pac\w* (spike|pulse)", re.IGNORECASE)


def with_annotations(recording: Recording, dataset: Dataset) -> Recording:
    statements, rates, rates_from_rr, spikes_s = [], [], [], []
    figures: list[tuple[set[str], float]] = []
    for note in dataset.get("WaveformAnnotationSequence") or ():
        # A malformed note does not spoil the samples.
        with suppress(ValueError, TypeError, IndexError, ZeroDivisionError):
            name = first_item(note, "ConceptNameCodeSequence")
            finding = tag_text(first_item(note, "ConceptCodeSequence"), "CodeMeaning")
            code, meaning = tag_text(name, "CodeValue"), tag_text(name, "CodeMeaning")
            text, value = tag_text(note, "UnformattedTextValue"), number(tag_text(note, "NumericValue"))
            if value is not None:
                figures.append(({code, meaning.lower()}, value))
            if "TemporalRangeType" in note and _SPIKE_WORDS.search(f"{meaning} {finding} {text}"):
                spikes_s += list(_times_s(note, dataset))
            elif value and (code in _RATE_CODES or _RATE_WORDS.fullmatch(meaning)):
                rates.append(value)
            elif value and code in _RR_CODES:
                rates_from_rr.append(round(60_000 / value))
            else:
                statements += [*text.splitlines(), finding]
    rate_bpm = next(iter(rates + rates_from_rr), None)
    measured = (next((value for names, value in figures if names & known), None) for known in _MEASUREMENTS)
    return with_cart_reading(with_cart_measurements(recording, measured), statements, rate_bpm, spikes_s)


def _times_s(note: Dataset, dataset: Dataset) -> Iterator[float]:
    group = dataset.WaveformSequence[note.get("ReferencedWaveformChannels", [1])[0] - 1]
    if re.search("median", tag_text(group, "MultiplexGroupLabel"), re.IGNORECASE):
        return
    start_s = float(group.get("MultiplexGroupTimeOffset") or 0) / 1000
    for position in filter(None, tag_text(note, "ReferencedSamplePositions").split("\\")):
        yield start_s + (int(position) - 1) / float(group.SamplingFrequency)
    for offset in filter(None, tag_text(note, "ReferencedTimeOffsets").split("\\")):
        yield start_s + float(offset)
