import struct
import warnings

import numpy as np
import pytest

from pipeline import Limits
from pipeline.sources.formats import header_of
from tests.pipeline.sources.carts.writers import (
    EIGHT,
    assert_is_the_signal,
    mfer,
    mfer_field,
    packed_bits,
    scp,
    scp_samples,
    steps,
)
from tests.pipeline.sources.pictures import assert_refused, read

FIDUCIALS = (700, 1700, 2700)
BEAT = np.round(100 * np.hanning(200)).astype(int)


def eight():
    return [steps()[lead] for lead in EIGHT]


def assert_both_readers_find_the_signal(path):
    from ecgdatakit import FileParser

    assert_is_the_signal(read(path)[0])
    with warnings.catch_warnings(action="ignore"):
        np.testing.assert_allclose(FileParser.parse(path).leads[3].samples, steps()["V2"] / 200, atol=1e-6)


def standard_code(value):
    if abs(value) <= 8:
        return "1" * abs(value) + "0" + (str(int(value < 0)) if value else "")
    return f"1111111110{value & 0xFF:08b}" if abs(value) < 128 else f"1111111111{value & 0xFFFF:016b}"


@pytest.mark.parametrize("differences", [0, 1, 2])
def test_scp_with_the_standard_huffman_table(saved, differences):
    rhythm = scp_samples(
        eight(), lambda values: packed_bits("".join(map(standard_code, values))), differences
    )
    assert_both_readers_find_the_signal(saved(scp({2: struct.pack("<H", 19999), 6: rhythm})))


def test_scp_with_tables_of_its_own(saved):
    switch = struct.pack("<H", 1) + struct.pack("<BBBhI", 1, 1, 0, 2, 1)
    codes = [(1, 1, 1, 0, 0b0), (2, 2, 1, -1, 0b01), (2, 14, 1, 0, 0b11)]
    tables = (
        struct.pack("<H", 2)
        + switch
        + struct.pack("<H", 3)
        + b"".join(struct.pack("<BBBhI", *c) for c in codes)
    )

    def encode(values):
        return packed_bits("1" + "".join({0: "0", -1: "10"}.get(v, f"11{v & 0xFFF:012b}") for v in values))

    assert_both_readers_find_the_signal(saved(scp({2: tables, 6: scp_samples(eight(), encode, 1)})))


def subtracted(zones):
    """Sections 4 and 5, and the leads less a reference beat around each fiducial point."""
    places = struct.pack("<HHH", 400, 100, len(FIDUCIALS))
    places += b"".join(struct.pack("<HIII", 0, at - 99, at, at + 100) for at in FIDUCIALS)
    places += b"".join(struct.pack("<II", *zone) for zone in zones)
    residuals = np.array(eight())
    for at in FIDUCIALS:
        residuals[:, at - 100 : at + 100] -= BEAT
    return {4: places, 5: scp_samples([BEAT] * 8)}, residuals


def test_scp_with_the_reference_beat_subtracted(saved):
    sections, residuals = subtracted([(0, 0)] * 3)
    assert_both_readers_find_the_signal(saved(scp(sections | {6: scp_samples(residuals)}, flags=1)))


def test_scp_with_bimodal_compression(saved):
    zones = [(at - 99, at + 100) for at in FIDUCIALS]
    sections, residuals = subtracted(zones)
    parts = np.split(residuals, [edge for first, last in zones for edge in (first - 1, last)], axis=1)
    parts[::2] = [np.round(part.reshape(8, -1, 4).mean(axis=2)) for part in parts[::2]]
    rhythm = scp_samples(np.hstack(parts), interval_us=8000, bimodal=1)
    (recording,) = read(saved(scp(sections | {6: rhythm}, flags=1)))
    errors_mv = recording.lead("V2") - steps()["V2"] / 200
    assert np.abs(errors_mv[2600:2800]).max() < 1e-6
    assert errors_mv.std() < 0.015


def test_scp_samples_that_fail_their_checksum_are_not_trusted(saved):
    content = bytearray(scp())
    content[5000] ^= 0x10
    assert "checksum" in read(saved(bytes(content)))[0].doubt
    assert read(saved(scp().replace(b"T1", b"XX")))[0].doubtful_leads == ()


@pytest.mark.parametrize(
    "options",
    [
        {"order": "<"},
        {"block": 1},
        {"block": 250, "frames": 4},
        {"sample_type": "u2"},
        {"sample_type": "i4", "order": "<"},
        {"sample_type": "f4"},
        {"open_lengths": True},
    ],
    ids=str,
)
def test_mfer_layouts(saved, options):
    assert_is_the_signal(read(saved(mfer(**options)))[0])


def test_mfer_averaged_beats_are_left_out(saved):
    beats = mfer_field(0x08, b"\x09") + mfer_field(0x1E, bytes(16 * 5000))
    assert_is_the_signal(read(saved(mfer() + beats + b"\x80"))[0])


@pytest.mark.parametrize(
    ("label", "encoding"), [(b"", "cp932"), (b"", "iso-2022-jp"), (b"UTF-16LE", "utf-16-le")]
)
def test_mfer_names(label, encoding):
    name = mfer_field(0x03, label) + mfer_field(0x81, "山田^ヤマダ^花子^ハナコ".encode(encoding))
    header = header_of(mfer(extra=name), Limits())
    assert (header.family_name, header.given_name) == ("山田", "花子")


def test_mfer_refusals(saved):
    assert_refused(saved(mfer(extra=mfer_field(0x0E, b"\0\x02"))), "compressed")
    assert_refused(saved(mfer(extra=mfer_field(0x0C, b""))), "voltage scale")
