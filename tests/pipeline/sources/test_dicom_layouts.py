"""Waveforms that hold a printed layout, or mix kinds of groups, and what a cart writes beside them."""

import copy

import numpy as np
import pydicom.examples
import pytest

from gateway.exports.dicom.common import code, item
from gateway.exports.dicom.waveform import waveform_dataset
from pipeline import LEADS, analyze_file
from pipeline.sources.dicom_tags import name_parts
from tests.gateway.exports.results import SUBJECT, cart_recording, printed_recording, stemi_result
from tests.pipeline.sources.pictures import read


@pytest.fixture
def cart():
    return pydicom.dcmread(pydicom.examples.get_path("waveform"))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "ecg.dcm"


def group(cart, leads, start_s=0, end_s=10, **attributes):
    """Part of the cart's rhythm, which is at 1,000 Hz."""
    part, columns = copy.deepcopy(cart.WaveformSequence[0]), [LEADS.index(lead) for lead in leads]
    samples = np.frombuffer(part.WaveformData, "<i2").reshape(-1, 12)[int(start_s * 1000) : int(end_s * 1000)]
    part.WaveformData, part.NumberOfWaveformSamples = samples[:, columns].tobytes(), len(samples)
    part.ChannelDefinitionSequence = [part.ChannelDefinitionSequence[column] for column in columns]
    part.NumberOfWaveformChannels = len(columns)
    part.pop("MultiplexGroupTimeOffset", None)
    part.update(attributes)
    return part


def reread(cart, path, groups=None):
    cart.WaveformSequence = groups or cart.WaveformSequence
    cart.save_as(path)
    return read(path)[0]


def assert_is(recording, expected):
    """Resampling rings a little at the edge of each stretch."""
    assert (np.isnan(recording.samples_mv) != np.isnan(expected.samples_mv)).sum(axis=1).max() <= 4
    assert np.nanpercentile(np.abs(recording.samples_mv - expected.samples_mv), 99.5) < 0.02


@pytest.mark.parametrize(
    ("columns", "strips", "per_group"), [(2, (), 6), (4, (), 3), (4, ("II",), 3), (4, (), 1)]
)
def test_columns_without_a_time_offset_follow_one_another(cart, path, columns, strips, per_group):
    width_s = 10 / columns
    starts = {first: first * columns // 12 * width_s for first in range(0, 12, per_group)}
    groups = [
        group(cart, LEADS[first:][:per_group], start, start + width_s) for first, start in starts.items()
    ]
    groups += [group(cart, strips)] if strips else []
    assert_is(reread(cart, path, groups[::-1]), printed_recording(columns, strips))


def test_whole_groups_are_simultaneous_only_if_they_show_the_same_beats(cart, path):
    limb, chest, later = group(cart, LEADS[:6]), group(cart, LEADS[6:]), group(cart, LEADS[6:], 0.4)
    assert_is(reread(cart, path, [limb, chest]), cart_recording())
    assert reread(cart, path, [limb, later]).duration_s > 19


@pytest.mark.parametrize("filler", [0, -32768])
@pytest.mark.parametrize(("columns", "strips"), [(2, ()), (4, ("II",))])
def test_gaps_without_a_padding_tag(cart, path, columns, strips, filler):
    rhythm, expected = group(cart, LEADS), printed_recording(columns, strips)
    samples = np.frombuffer(rhythm.WaveformData, "<i2").reshape(-1, 12).copy()
    samples[np.isnan(expected.samples_mv).repeat(2, axis=1).T] = filler
    rhythm.WaveformData = samples.tobytes()
    assert_is(reread(cart, path, [rhythm]), expected)


@pytest.mark.parametrize("flat_s", [(3, 7), (5, 10), (0, 10)])
def test_a_flat_line_in_every_lead_is_no_gap(cart, path, flat_s):
    rhythm = group(cart, LEADS)
    samples = np.frombuffer(rhythm.WaveformData, "<i2").reshape(-1, 12).copy()
    samples[flat_s[0] * 1000 : flat_s[1] * 1000] = 0
    rhythm.WaveformData = samples.tobytes()
    assert np.isfinite(reread(cart, path, [rhythm]).samples_mv).all()


def test_an_original_strip_beside_twelve_derived_leads(cart, path):
    beats = cart.WaveformSequence[1]
    del beats.MultiplexGroupLabel
    groups = [group(cart, ["II"]), group(cart, LEADS, WaveformOriginality="DERIVED"), beats]
    assert_is(reread(cart, path, groups), cart_recording())


@pytest.mark.parametrize("limb_leads", [("I", "II", "III"), ("II", "III"), ("I", "aVF")])
def test_any_two_limb_leads_give_the_others(cart, path, limb_leads):
    assert_is(reread(cart, path, [group(cart, limb_leads + LEADS[6:])]), cart_recording())


def test_test_data_is_not_trusted(cart, path):
    cart.WaveformSequence[0].ChannelDefinitionSequence[3].ChannelStatus = "TEST DATA"
    cart.save_as(path)
    (result,) = analyze_file(path)
    assert (result.reading.status, result.interpretation.priority) == ("partial", "needs_review")
    assert "test data" in result.reading.reason
    assert "absent" not in {finding.state for finding in result.interpretation.findings.values()}


def test_the_carts_annotations(cart, path):
    spike = code("10:5120", "MDC", "ventricular Antibradycardia pace spike")
    cart.WaveformAnnotationSequence.append(
        item(
            ReferencedWaveformChannels=[1, 0],
            ConceptNameCodeSequence=spike,
            TemporalRangeType="MULTIPOINT",
            ReferencedSamplePositions=[501, 1501],
        )
    )
    recording = reread(cart, path)
    assert recording.cart_statements == ("RITMO SINUSALE", "ECG NORMALE")
    assert (recording.cart_rate_bpm, recording.pacing_spikes_s) == (61, (0.5, 1.5))
    assert list(recording.cart_measurements.values()) == [161, 75, 368, 370, 74, 52, 57]


def test_our_own_annotations_are_not_a_carts(path):
    waveform_dataset(stemi_result(), SUBJECT).save_as(path, enforce_file_format=True)
    assert read(path)[0].cart_statements == ()


@pytest.mark.parametrize("declared", [None, "ISO_IR 100"])
@pytest.mark.parametrize(
    ("name", "encoding"), [("Müller", "utf-8"), ("Müller", "latin-1"), ("Šimà", "utf-8"), ("Šimek", "cp1252")]
)
def test_a_name_in_an_undeclared_character_set(cart, path, declared, name, encoding):
    cart.pop("SpecificCharacterSet", None)
    cart.update({"SpecificCharacterSet": declared} if declared else {})
    cart.PatientName = "#" * len(name.encode(encoding))
    cart.save_as(path)
    path.write_bytes(path.read_bytes().replace(str(cart.PatientName).encode(), name.encode(encoding), 1))
    assert name_parts(pydicom.dcmread(path), "PatientName")[0] == name
