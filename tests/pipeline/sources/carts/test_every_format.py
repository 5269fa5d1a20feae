import csv
import warnings
from datetime import date, datetime
from functools import cache

import numpy as np
import pytest

from pipeline import Limits, analyze_file
from pipeline.errors import UnreadableError
from pipeline.sources.formats import format_of, header_of, is_standalone, looks_complete
from pipeline.sources.header import Header
from tests.pipeline.sources.carts import writers
from tests.pipeline.sources.pictures import assert_refused, read
from tests.support import shared

NAMES = ("muse", "sierra", "aecg", "scp", "mfer")
written = cache(writers.every_format)


@pytest.mark.parametrize("name", NAMES)
def test_the_signal_the_patient_and_the_carts_reading(saved, name):
    content = written()[name]
    (recording,) = read(saved(content))
    assert format_of(content).name == name
    writers.assert_is_the_signal(recording)
    taken = datetime(2026, 3, 4, 12, 30, 5)
    assert header_of(content, Limits()) == Header(
        "T1", family_name="Müller", birth_date=date(1960, 1, 2), sex="female", acquired_at=taken
    )
    assert (recording.age_years, recording.sex, recording.acquired_at) == (66, "female", taken)
    assert recording.cart_statements == ("Sinus rhythm",)
    assert recording.cart_rate_bpm == (None if name == "mfer" else 61)
    assert recording.pacing_spikes_s == (() if name in ("muse", "mfer") else (1.5,))


@pytest.mark.parametrize("name", NAMES)
def test_a_file_that_is_still_being_written(saved, name):
    content = written()[name]
    assert looks_complete(content, Limits())
    for share in (0.1, 0.6, 0.999):
        part = content[: int(len(content) * share) // 2 * 2]
        assert not looks_complete(part, Limits())
        assert_refused(saved(part), "cut off")


@pytest.mark.parametrize("name", NAMES)
def test_two_files_joined_are_not_taken_for_one(saved, name):
    other = written()[name].replace(b"T1", b"T2")
    with pytest.raises(UnreadableError):
        read(saved(written()[name] + other))


@pytest.mark.parametrize(
    ("content", "name"),
    [
        ("<CardiologyXML><PID>1</PID></CardiologyXML>", "CardioSoft"),
        ("<com.xiriuz.sema.xml.schillerEDI.SchillerEDI/>", "Schiller"),
        ('<!-- exported --><ECG ACQUISITION_TIME="20260304123005"/>', "Mortara"),
        ("ISHNE1.0" + " " * 500, "ISHNE"),
        ("0".ljust(168) + "04.03.26", "EDF"),
    ],
)
def test_other_carts_are_refused_by_name(saved, content, name):
    assert_refused(saved(content), f"{name}.*not read")


def test_a_sidecar_is_no_carts_file():
    assert not is_standalone(b"<ECG><PatientID>1</PatientID></ECG>")
    assert not is_standalone(b"Date: 2026-03-04\nPatient: 1\n")


def real_files():
    with shared("carts/carts.csv").open() as table:
        rows = [row for row in csv.DictReader(table) if row["format"] != "cardiosoft"]
    return [(shared(f"carts/{row['file']}"), row["heart_rate_bpm"]) for row in rows]


def test_real_files_are_read_whole_and_at_the_carts_rate():
    for path, rate in real_files():
        (result,) = analyze_file(path)
        assert result.reading.status == "ok", path.name
        if rate:
            assert result.reading.recording.cart_rate_bpm == int(rate)
            assert result.interpretation.measurements.heart_rate_bpm == pytest.approx(int(rate), rel=0.05)


@pytest.mark.parametrize(
    ("names", "tolerance_mv"),
    [
        (("Example.dcm", "Example.scp", "Example_aECG.xml"), 1e-6),
        # The two files themselves differ by up to four steps, as the independent reader also finds.
        (("ad4d3d80-d165_1-04_orig.xml", "ad4d3d80-d165_1-04_converted.xml"), 0.0201),
    ],
)
def test_one_recording_in_several_formats(names, tolerance_mv):
    first, *others = (analyze_file(shared(f"carts/{name}"))[0] for name in names)
    for other in others:
        samples = [each.reading.recording.samples_mv for each in (first, other)]
        np.testing.assert_allclose(*samples, atol=tolerance_mv)
        states = [[f.state for f in each.interpretation.findings.values()] for each in (first, other)]
        assert states[0] == states[1]
        stated = other.reading.recording.cart_measurements
        assert len(stated) >= 4 and stated.items() <= first.reading.recording.cart_measurements.items()


def test_muse_gives_the_carts_own_intervals_and_axes():
    (result,) = analyze_file(shared("carts/MUSE_example.xml"))
    assert list(result.reading.recording.cart_measurements.values()) == [330, 94, 434, 418, 6, -22, 2]


def test_an_independent_reader_finds_the_same_samples():
    from ecgdatakit import FileParser

    compared = 0
    # That reader refuses demo.scp, whose samples are counted from 0.
    for path in (path for path, _ in real_files() if path.suffix != ".dcm" and path.name != "demo.scp"):
        with warnings.catch_warnings(action="ignore"):
            theirs = FileParser.parse(path).leads
        (ours,) = read(path)
        for lead in (each for each in theirs if each.sampling_rate == 500):
            np.testing.assert_allclose(
                ours.lead(lead.label), lead.samples[: ours.samples_mv.shape[1]], atol=1e-5
            )
            compared += 1
    assert compared > 100
