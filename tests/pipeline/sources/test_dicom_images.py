import io
import subprocess

import numpy as np
import pydicom
import pytest
from pydicom import uid
from pydicom.dataset import Dataset, FileMetaDataset
from pydicom.encaps import encapsulate
from pydicom.pixels import pack_bits

from pipeline.errors import UnreadableError
from pipeline.options import Limits
from pipeline.sources.dicom import open_dataset
from tests.pipeline.sources.pictures import assert_refused, assert_shows, colour_pixels, picture, read
from tests.support import peer

GREY = np.asarray(picture("L"))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "patient-name"


def capture(pixels=None, colours="RGB", bits=8, **attributes):
    dataset = Dataset()
    dataset.file_meta = FileMetaDataset()
    dataset.SOPClassUID = uid.SecondaryCaptureImageStorage
    dataset.set_pixel_data(colour_pixels() if pixels is None else pixels, colours, bits)
    dataset.update(attributes)
    return dataset


def saved(dataset, path):
    dataset.save_as(path, enforce_file_format=True)
    return path


def convert(command, source, target):
    program, *options = command.split()
    subprocess.run([peer(program), *options, source, target], check=True, capture_output=True)
    return target


@pytest.mark.parametrize(
    "command",
    [
        *(f"dcmconv {option}" for option in ("+ti", "+te", "+tb", "+td", "-F +ti", "-F +te")),
        *(f"dcmcjpeg {option}" for option in ("+eb", "+eb +cr", "+ee +be", "+e1", "+el", "+ep")),
        *("dcmcjpls", "dcmcjpls +en", "dcmcrle"),
    ],
)
def test_every_transfer_syntax_that_dcmtk_writes(tmp_path, path, command):
    convert(command, saved(capture(), tmp_path / "raw.dcm"), path)
    assert_shows(read(path)[0], picture())
    path.write_bytes(path.read_bytes()[:-40])
    assert_refused(path, "cut off")


def compressed(stream, syntax, colours):
    dataset = capture(PixelData=encapsulate([stream]), PhotometricInterpretation=colours)
    dataset["PixelData"].VR = "OB"
    dataset.file_meta.TransferSyntaxUID = syntax
    return dataset


def encoded(kind, **options):
    content = io.BytesIO()
    picture().save(content, kind, **options)
    return content.getvalue()


@pytest.mark.parametrize("syntax", [uid.JPEG2000Lossless, uid.JPEG2000])
def test_jpeg_2000(path, syntax):
    saved(compressed(encoded("JPEG2000", no_jp2=True), syntax, "RGB"), path)
    assert_shows(read(path)[0], picture())


def without_first_segment(jpeg):
    return jpeg[:2] + jpeg[4 + int.from_bytes(jpeg[4:6]) :]


def test_a_jpeg_has_its_true_colours_whatever_the_tag_says(path):
    unmarked_rgb = without_first_segment(encoded("JPEG", keep_rgb=True))
    for number, letter in enumerate(b"RGB", 1):
        unmarked_rgb = unmarked_rgb.replace(bytes([letter, 0x11, 0]), bytes([number, 0x11, 0]), 1)
    unmarked_rgb = unmarked_rgb.replace(b"\x03R\0G\0B\0", b"\x03\x01\0\x02\0\x03\0")
    for stream in (encoded("JPEG"), without_first_segment(encoded("JPEG")), unmarked_rgb):
        saved(compressed(stream, uid.JPEGBaseline8Bit, "RGB"), path)
        assert_shows(read(path)[0], picture())


def test_an_unknown_compression_is_named(path):
    saved(compressed(b"film", uid.MPEG2MPML, "RGB"), path)
    assert_refused(path, "compression")


@pytest.mark.parametrize("command", ["dcmconv +te", "dcmconv +tb", "dcmcjpeg +ee", "dcmcjpeg +e1"])
def test_twelve_bit_grey(tmp_path, path, command):
    twelve_bits = capture((GREY / 255 * 4095).astype(np.uint16), "MONOCHROME2", 12)
    convert(command, saved(twelve_bits, tmp_path / "raw.dcm"), path)
    assert_shows(read(path)[0], picture("L"))


def test_monochrome1_is_inverted(path):
    assert_shows(read(saved(capture(255 - GREY, "MONOCHROME1"), path))[0], picture("L"), 0)
    deep = ((255 - GREY) / 255 * 4095).astype(np.uint16)
    assert_shows(read(saved(capture(deep, "MONOCHROME1", 12), path))[0], picture("L"), 0.5)


def test_one_bit_frames(path):
    frames = np.stack([GREY > 128, GREY < 128]).astype(np.uint8)
    dataset = capture(
        frames, "MONOCHROME2", BitsAllocated=1, BitsStored=1, HighBit=0, PixelData=pack_bits(frames)
    )
    first, second = read(saved(dataset, path))
    assert_shows(first, picture("1"), 0)
    np.testing.assert_array_equal(second.image, 255 - first.image)
    assert [page.number for page in read(path, pages=[2])] == [2]
    assert_refused(path, "limit of 1 pages", max_pages=1)


def test_palette(path):
    indexed = picture().quantize(4)
    dataset = capture(np.asarray(indexed), "PALETTE COLOR")
    for colour, levels in zip(
        ("Red", "Green", "Blue"), np.reshape(indexed.getpalette(), (-1, 3)).T, strict=True
    ):
        dataset.add_new(f"{colour}PaletteColorLookupTableDescriptor", "US", [len(levels), 0, 16])
        dataset.add_new(f"{colour}PaletteColorLookupTableData", "OW", (levels * 257).astype("<u2").tobytes())
    assert_shows(read(saved(dataset, path))[0], picture(), 0)


def test_planar_and_ybr(path):
    planes = np.asarray(picture("YCbCr")).transpose(2, 0, 1).tobytes()
    dataset = capture(colours="YBR_FULL", PlanarConfiguration=1, PixelData=planes)
    assert_shows(read(saved(dataset, path))[0], picture())


def test_pixel_spacing_gives_the_resolution_and_shape(path):
    (page,) = read(saved(capture(NominalScannedPixelSpacing=[0.254, 0.127]), path))
    assert (page.image.shape[:2], page.dpi) == ((128, 96), 200)


def test_encapsulated_pdf(tmp_path, path):
    picture().save(tmp_path / "scan.pdf", resolution=100)
    convert("pdf2dcm", tmp_path / "scan.pdf", path)
    assert_shows(read(path)[0], picture())
    path.write_bytes(path.read_bytes()[:-400])
    assert_refused(path, "cut off")


def test_bytes_get_the_same_checks_as_a_file(path):
    content = saved(capture(), path).read_bytes()
    assert open_dataset(content, Limits()).Rows == 64
    with pytest.raises(UnreadableError, match="cut off"):
        open_dataset(content[:-40], Limits())


def test_limits_and_other_objects(path):
    dataset = capture(np.zeros((1000, 1000), np.uint8), "MONOCHROME2")
    dataset.file_meta.TransferSyntaxUID = uid.DeflatedExplicitVRLittleEndian
    assert saved(dataset, path).stat().st_size < 10_000
    assert_refused(path, "size limit", max_file_bytes=100_000)
    assert_refused(path, "pixels", max_pixels=999_999)
    assert_refused(pydicom.examples.get_path("rt_plan"), "no image, PDF or waveform")
