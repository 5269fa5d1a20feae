"""A result as a DICOM ECG waveform object."""

from dataclasses import astuple, dataclass
from datetime import datetime
from functools import lru_cache
from typing import Literal

import numpy as np
from pydicom.dataelem import RawDataElement
from pydicom.dataset import Dataset
from pydicom.uid import GeneralECGWaveformStorage, TwelveLeadECGWaveformStorage

from gateway.exports.csv_and_wfdb import whole_microvolts
from gateway.exports.dicom.annotations import Group, annotations
from gateway.exports.dicom.common import (
    PRODUCT,
    SEX_CODES,
    SourceReference,
    Uids,
    code,
    encoded,
    item,
    keep_encoded,
    new_object,
    reference,
)
from gateway.exports.wording import Confirmation, ecg_time
from gateway.subject import Subject
from pipeline.recording import LEADS, RATE_HZ, Filters, Recording
from pipeline.result import EcgResult, Reading
from pipeline.sources.channels import LEAD_NUMBERS
from pipeline.sources.dicom_waveform import FILTER_KEYWORDS, OWN_GROUP_LABEL

_TWELVE_LEAD_SAMPLES = 16384
_TWELVE_LEAD_CHANNELS = 13
_MAX_GROUPS = {TwelveLeadECGWaveformStorage: 5, GeneralECGWaveformStorage: 4}
# Leads of one printed column share most of their seconds; a strip is at least twice a column's length.
_SAME_COLUMN_OVERLAP = 0.6
_STRIP_TO_COLUMN_LENGTH = 1.5
_DOUBTFUL_QUALITY = 0.5


@dataclass(frozen=True)
class WaveformOptions:
    sop_class: Literal["12-lead", "general"] = "12-lead"
    """A recording with too many samples or leads for the 12-lead class is written in the general one."""
    lead_codes: Literal["SCPECG", "MDC"] = "SCPECG"
    """MDC is the current scheme; more viewers label SCPECG correctly."""
    grouping: Literal["single", "columns"] = "single"
    """One padded group of twelve channels, or a group for each printed column if the class has room."""


def waveform_dataset(
    result: EcgResult,
    subject: Subject,
    options: WaveformOptions | None = None,
    *,
    source: SourceReference | None = None,
    uids: Uids | None = None,
    confirmation: Confirmation | None = None,
    created_at: datetime | None = None,
) -> Dataset:
    """Raises ValueError for a result without a named lead: see `has_waveform`."""
    recording = result.reading.recording
    options = options or WaveformOptions()
    if recording is None or not recording.leads_read:
        raise ValueError("no lead was read, so there is no waveform")
    fits = (
        options.sop_class == "12-lead"
        and recording.samples_mv.shape[1] <= _TWELVE_LEAD_SAMPLES
        and len(recording.lead_names) <= _TWELVE_LEAD_CHANNELS
    )
    sop_class = TwelveLeadECGWaveformStorage if fits else GeneralECGWaveformStorage
    groups = _columns(recording) if options.grouping == "columns" and not recording.added_mv else []
    if not 1 < len(groups) <= _MAX_GROUPS[sop_class]:
        groups = [Group(recording.lead_names, 0, recording.samples_mv.shape[1])]

    dataset = new_object(sop_class, subject, uids or Uids(), ecg_time(result, subject)[0], created_at)
    dataset.PatientSex = dataset.PatientSex or SEX_CODES[recording.sex]
    if recording.age_years is not None:
        dataset.PatientAge = f"{int(recording.age_years):03d}Y"
    dataset.SeriesDescription = "ECG digitized from paper" if result.reading.layout else "ECG with triage"
    dataset.AcquisitionContextSequence = []
    purpose = code("109102", "DCM", "Processing Equipment")
    dataset.ContributingEquipmentSequence = [
        item(Manufacturer=PRODUCT, PurposeOfReferenceCodeSequence=purpose)
    ]
    if source:
        dataset.ConversionSourceAttributesSequence = [reference(source)]
        dataset.ReferencedInstanceSequence = [reference(source)]
        purpose = code("121324", "DCM", "Source image")
        dataset.ReferencedInstanceSequence[0].PurposeOfReferenceCodeSequence = purpose

    stored, step_uv = whole_microvolts(recording)
    # Viewers draw padding as signal, so it has to be 0; a measured 0 gives way by one step.
    stored[(stored == 0) & np.isfinite(recording.all_samples_mv)] = 1
    dataset.WaveformSequence = []
    for group in groups:
        statuses = tuple((lead, _status(lead, result.reading)) for lead in group.leads)
        channels = _channels(statuses, bool(result.reading.layout), step_uv, recording.filters, options)
        rows = [recording.lead_names.index(lead) for lead in group.leads]
        dataset.WaveformSequence.append(
            _multiplex_group(group, channels, stored[rows], timed=len(groups) > 1)
        )
    dataset.WaveformAnnotationSequence = annotations(result, recording, subject, groups, confirmation)
    if subject.is_deidentified:
        from gateway.exports.dicom.confidentiality import apply_profile

        apply_profile(dataset)
    return keep_encoded(dataset)


def has_waveform(result: EcgResult) -> bool:
    return bool(result.reading.recording and result.reading.recording.leads_read)


def _columns(recording: Recording) -> list[Group]:
    """Groups the leads that were recorded at the same time; rhythm strips form the last group."""
    groups: list[Group] = []
    for lead in recording.leads_read:
        read = np.flatnonzero(np.isfinite(recording.lead(lead)))
        start = int(read[0])
        end = int(read[-1]) + 1
        for index, group in enumerate(groups):
            both = Group((*group.leads, lead), min(start, group.start), max(end, group.end))
            if min(end, group.end) - max(start, group.start) > _SAME_COLUMN_OVERLAP * both.length:
                groups[index] = both
                break
        else:
            groups.append(Group((lead,), start, end))
    shortest = min(group.length for group in groups)
    strips = [group for group in groups if group.length > _STRIP_TO_COLUMN_LENGTH * shortest]
    columns = sorted((group for group in groups if group not in strips), key=lambda group: group.start)
    spare = _TWELVE_LEAD_CHANNELS - len(recording.leads_read)
    for lead in [lead for strip in strips for lead in strip.leads][:spare]:
        columns = [_with_own_lead(column, lead) for column in columns]
    return columns + strips


def _with_own_lead(column: Group, lead: str) -> Group:
    """Gives a strip's lead its place in the column that holds the other two of its three."""
    first = LEADS.index(lead) // 3 * 3
    if len(set(LEADS[first : first + 3]) & set(column.leads)) < 2:
        return column
    return Group(tuple(sorted((*column.leads, lead), key=LEADS.index)), column.start, column.end)


def _multiplex_group(group: Group, channels: RawDataElement, stored: np.ndarray, *, timed: bool) -> Dataset:
    entry = item(
        WaveformOriginality="DERIVED",
        MultiplexGroupLabel=OWN_GROUP_LABEL,
        NumberOfWaveformChannels=len(group.leads),
        NumberOfWaveformSamples=group.length,
        SamplingFrequency=str(RATE_HZ),
        WaveformBitsAllocated=16,
        WaveformSampleInterpretation="SS",
    )
    entry[channels.tag] = channels
    if timed:
        entry.MultiplexGroupTimeOffset = str(group.start * 1000 // RATE_HZ)
    entry.add_new("WaveformPaddingValue", "OW", bytes(2))
    entry.add_new("WaveformData", "OW", stored[:, group.start : group.end].T.tobytes())
    return keep_encoded(entry)


@lru_cache(maxsize=64)
def _channels(
    statuses: tuple[tuple[str, str], ...],
    is_paper: bool,
    step_uv: int,
    filters: Filters,
    options: WaveformOptions,
) -> RawDataElement:
    """Most ECGs have the same, and they take half the time of the whole object."""
    channels = [_channel(lead, status, is_paper, step_uv, options) for lead, status in statuses]
    for keyword, hertz in zip(FILTER_KEYWORDS, astuple(filters), strict=True):
        for channel in channels if hertz else ():
            setattr(channel, keyword, f"{hertz:g}")
    return encoded("ChannelDefinitionSequence", channels)


def _channel(lead: str, status: str, is_paper: bool, step_uv: int, options: WaveformOptions) -> Dataset:
    prefix = "2:" if options.lead_codes == "MDC" else "5.6.3-9-"
    return item(
        ChannelLabel=lead,
        ChannelStatus=status,
        ChannelSourceSequence=code(f"{prefix}{LEAD_NUMBERS[lead]}", options.lead_codes, f"Lead {lead}"),
        ChannelDerivationDescription="Digitized from paper" if is_paper else "Resampled to 500 Hz",
        ChannelSensitivity=str(step_uv),
        ChannelSensitivityUnitsSequence=code("uV", "UCUM", "microvolt"),
        ChannelSensitivityCorrectionFactor="1",
        ChannelBaseline="0",
        ChannelSampleSkew="0",
        WaveformBitsStored=16,
    )


def _status(lead: str, reading: Reading) -> str:
    if reading.recording is None or not np.isfinite(reading.recording.lead(lead)).any():
        return "INVALID"
    if reading.gain_assumed:
        return "UNCALIBRATED"
    # Where a whole page is in doubt, its scale or lead names may be wrong, and so any of its leads.
    page_in_doubt = reading.layout is not None and not reading.trusted
    poor = reading.lead_quality.get(lead, 1) < _DOUBTFUL_QUALITY
    return "QUESTIONABLE" if page_in_doubt or poor or lead in reading.recording.doubtful_leads else "OK"
