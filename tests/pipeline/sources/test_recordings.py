import subprocess
from datetime import datetime

import numpy as np
import pydicom.examples
import pytest
import wfdb

from pipeline.recording import LEADS
from tests.pipeline.sources.pictures import assert_refused, read
from tests.support import peer

CART_FILE = pydicom.examples.get_path("waveform")


@pytest.fixture
def cart():
    return pydicom.dcmread(CART_FILE)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "patient-name.dcm"


def reread(dataset, path):
    dataset.save_as(path)
    return read(path)[0]


def stored(group):
    return np.frombuffer(group.WaveformData, "<i2").reshape(-1, group.NumberOfWaveformChannels).copy()


def assert_is_the_cart_signal(recording):
    expected_mv = pydicom.dcmread(CART_FILE).waveform_array(0)[::2].T / 1000
    assert np.sqrt(np.mean((recording.samples_mv - expected_mv) ** 2, axis=1)).max() < 0.01


def test_a_cart_file_gives_its_rhythm_at_500_hz_and_its_patient_facts():
    (recording,) = read(CART_FILE)
    assert_is_the_cart_signal(recording)
    assert (recording.age_years, recording.sex) == (42, "female")
    assert recording.acquired_at == datetime(2013, 1, 25, 10, 59, 19)


@pytest.mark.parametrize("syntax", ["+ti", "+tb", "+td"])
def test_other_transfer_syntaxes(path, syntax):
    subprocess.run([peer("dcmconv"), syntax, CART_FILE, path], check=True)
    assert_is_the_cart_signal(read(path)[0])


def test_eight_leads_in_another_order_with_median_beats_first(cart, path):
    rhythm, order = cart.WaveformSequence[0], [6, 7, 8, 9, 10, 11, 0, 1]
    rhythm.WaveformData = stored(rhythm)[:, order].tobytes()
    rhythm.ChannelDefinitionSequence = [rhythm.ChannelDefinitionSequence[index] for index in order]
    rhythm.NumberOfWaveformChannels = 8
    cart.WaveformSequence = list(cart.WaveformSequence)[::-1]
    del cart.PatientAge
    recording = reread(cart, path)
    assert_is_the_cart_signal(recording)
    assert recording.age_years == 42


def test_units_correction_and_a_makers_own_codes(cart, path):
    for channel in cart.WaveformSequence[0].ChannelDefinitionSequence:
        channel.ChannelSensitivity, channel.ChannelSensitivityCorrectionFactor = "0.0025", "0.5"
        channel.ChannelSensitivityUnitsSequence[0].CodeValue = "mV"
        channel.ChannelSourceSequence[0].CodeValue = "X"
    assert_is_the_cart_signal(reread(cart, path))


@pytest.mark.parametrize("padding", [0, -32768])
def test_padding_is_a_gap_and_a_measured_zero_is_not(cart, path, padding):
    rhythm = cart.WaveformSequence[0]
    samples = stored(rhythm)
    samples[2000:4000, 0] = padding
    rhythm.WaveformData = samples.tobytes()
    rhythm.add_new("WaveformPaddingValue", "OW", np.int16(padding).tobytes())
    recording = reread(cart, path)
    assert np.flatnonzero(np.isnan(recording.samples_mv)).tolist() == list(range(1000, 2000))
    assert np.nanmax(np.abs(recording.lead("I"))) < 1


def test_channels_without_scale_or_contact_are_not_read(cart, path):
    channels = cart.WaveformSequence[0].ChannelDefinitionSequence
    channels[6].ChannelStatus = "DISCONNECTED"
    channels[7].ChannelStatus = ["UNZEROED", "QUESTIONABLE"]
    del channels[11].ChannelSensitivity
    recording = reread(cart, path)
    assert set(LEADS) - set(recording.leads_read) == {"V1", "V6"}
    assert recording.doubtful_leads == ("V2",)


@pytest.mark.parametrize("lengths", ["+e", "-e"])
def test_a_waveform_cut_anywhere_is_refused(path, lengths):
    subprocess.run([peer("dcmconv"), lengths, CART_FILE, path], check=True)
    whole = path.read_bytes()
    for share in (0.02, 0.05, 0.5, 0.885, 0.9, 0.99):
        path.write_bytes(whole[: int(len(whole) * share)])
        assert_refused(path, "cut off")


def write_record(folder, names=("i", "AVR", "v1"), unit="uV", comments=()):
    """Two seconds at 250 Hz of a 1 mV, 5 Hz sine in every lead."""
    sine = np.sin(2 * np.pi * 5 * np.arange(500) / 250) * {"uV": 1000, "mV": 1, "mmHg": 1}[unit]
    count = len(names)
    signal = np.tile(sine[:, None], count)
    wfdb.wrsamp(
        "t1",
        250,
        [unit] * count,
        list(names),
        signal,
        fmt=["16"] * count,
        comments=list(comments),
        write_dir=folder,
    )
    return folder / "t1.hea"


def assert_is_the_sine(samples):
    np.testing.assert_allclose(samples[50:-50], np.sin(2 * np.pi * 5 * np.arange(50, 950) / 500), atol=0.01)


@pytest.mark.parametrize("unit", ["uV", "mV"])
def test_wfdb_units_rate_and_spellings(tmp_path, unit):
    (recording,) = read(write_record(tmp_path, unit=unit))
    assert recording.leads_read == LEADS[:7]
    assert_is_the_sine(recording.lead("aVR"))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_wfdb_header_saved_on_windows_with_a_micro_sign(tmp_path, encoding):
    folder = tmp_path / "ward [3]::ä"
    folder.mkdir()
    text = write_record(folder).read_text().replace("uV", "µV").replace("\n", "\r\n")
    (folder / "COPY.HEA").write_bytes(text.encode(encoding))
    assert_is_the_sine(read(folder / "COPY.HEA")[0].lead("V1"))


@pytest.mark.parametrize(
    ("comments", "age", "sex"),
    [
        (["Age: 56", "Sex: Female"], 56, "female"),
        (["<age>: 65 <sex>: M <diagnoses> none"], 65, "male"),
        (["Age: 300", "sex: male"], 90, "male"),
        (["Age: NaN", "Sex: Unknown", "Voltage: 5"], None, None),
    ],
)
def test_wfdb_comments(tmp_path, comments, age, sex):
    (recording,) = read(write_record(tmp_path, comments=comments))
    assert (recording.age_years, recording.sex) == (age, sex)


def test_wfdb_leads_that_are_not_standard_stay_unnamed(tmp_path):
    (recording,) = read(write_record(tmp_path, names=("MLII", "ECG2")))
    assert (recording.leads_read, len(recording.unnamed_mv)) == ((), 2)


def test_wfdb_refusals(tmp_path):
    assert_refused(write_record(tmp_path, unit="mmHg"), "voltage scale")
    header, signal = write_record(tmp_path), tmp_path / "t1.dat"
    text = header.read_text()
    header.write_text(text.replace("250 500", "250 50000000"))
    assert_refused(header, "10 minutes")
    header.write_text(text.replace("t1.dat", f"../{tmp_path.name}/t1.dat"))
    assert_refused(header, "missing")
    header.write_text("t1 1 250 500\nt1.dat 16 0 16 0 0 0 0 II\n")
    assert_refused(header, "voltage scale")
    header.write_text(text)
    signal.write_bytes(signal.read_bytes()[:2000])
    assert_refused(header, "cut off")
    signal.unlink()
    assert_refused(header, "missing")
