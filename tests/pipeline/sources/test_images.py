import io
import os
import subprocess
import sys
import zlib
from pathlib import Path

import numpy as np
import PIL.Image
import PIL.ImageOps
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import TiffImagePlugin

from pipeline.errors import UnreadableError
from pipeline.sources import raster
from tests.pipeline.sources.pictures import assert_refused, assert_shows, picture, read

FORMATS = ["PNG", "JPEG", "TIFF", "BMP", "WEBP", "GIF", "AVIF", "JPEG2000"]
HEIC = Path(__file__).with_name("picture.heic")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "Müller 患者.PDF"


def encoded(kind, **options):
    content = io.BytesIO()
    picture().save(content, kind, **options)
    return content.getvalue()


@pytest.mark.parametrize(
    ("kind", "mode"),
    [(kind, "RGB") for kind in FORMATS]
    + [
        ("JPEG", "CMYK"),
        ("TIFF", "CMYK"),
        ("JPEG", "L"),
        ("PNG", "P"),
        ("PNG", "1"),
        ("TIFF", "1"),
        ("PNG", "LA"),
    ],
)
def test_formats_and_modes_are_known_by_content(path, kind, mode):
    picture(mode).save(path, kind)
    (page,) = read(path)
    assert_shows(page, picture(mode))
    assert page.image.flags.writeable


def test_heic():
    assert_shows(read(HEIC)[0], picture())


@pytest.mark.parametrize(("kind", "white"), [("PNG", 65535), ("TIFF", 65535), ("TIFF", 4095)])
def test_sixteen_bit_grey_is_scaled_not_clipped(path, kind, white):
    PIL.Image.fromarray((np.asarray(picture("L")) / 255 * white).astype(np.uint16)).save(path, kind)
    assert_shows(read(path)[0], picture("L"), 0.5)


@pytest.mark.parametrize("mode", ["RGBA", "P"])
def test_transparent_paper_is_white(path, mode):
    pixels = np.array(picture("RGBA"))
    pixels[(pixels == 255).all(axis=2)] = 0
    PIL.Image.fromarray(pixels).convert(mode).save(path, "PNG")
    assert_shows(read(path)[0], picture())


@pytest.mark.parametrize("kind", ["JPEG", "TIFF", "PNG", "WEBP"])
@pytest.mark.parametrize("orientation", range(1, 9))
def test_the_orientation_tag_is_applied_once(path, kind, orientation):
    tagged = picture()
    tagged.getexif()[274] = orientation
    tagged.save(path, kind, exif=tagged.getexif())
    assert_shows(read(path)[0], PIL.ImageOps.exif_transpose(tagged))


@pytest.mark.parametrize("orientation", [1, 6])
def test_fax_pixels_become_square(path, orientation):
    fax = picture("1", width=408, height=98)
    fax.save(path, "TIFF", dpi=(204, 98), compression="group4", tiffinfo={274: orientation})
    (page,) = read(path)
    assert page.image.shape[:2] == ((204, 408) if orientation == 1 else (408, 204))
    assert page.dpi == 204


@pytest.mark.parametrize("kind", ["JPEG", "PNG", "TIFF"])
def test_a_large_page_is_averaged_down_and_keeps_its_scale(path, kind, monkeypatch):
    monkeypatch.setattr(raster, "WORKING_PIXELS", 300_000)
    stripes = np.zeros((800, 1200), np.uint8)
    stripes[:, ::2] = 255
    PIL.Image.fromarray(stripes).save(path, kind, dpi=(600, 600))
    (page,) = read(path)
    assert page.image.shape == (400, 600, 3)
    assert page.dpi == pytest.approx(300, abs=0.1)
    assert page.image.std() < 25
    assert page.image.mean() == pytest.approx(128, abs=2)


def save_pages(path, count):
    pages = [picture(width=96 + number) for number in range(count)]
    pages[0].save(path, "TIFF", save_all=True, append_images=pages[1:], compression="tiff_lzw")


def test_pages_are_numbered_and_can_be_chosen(path):
    save_pages(path, 3)
    assert [(page.number, page.image.shape[1]) for page in read(path)] == [(1, 96), (2, 97), (3, 98)]
    assert [page.number for page in read(path, pages=[2, 9])] == [2]


def test_previews_are_not_pages(path):
    picture().save(path, "MPO", save_all=True, append_images=[picture(width=32)])
    assert len(read(path)) == 1
    with TiffImagePlugin.AppendingTiffWriter(path, new=True) as file:
        picture(width=32).save(file, "TIFF", tiffinfo={254: 1})
        file.newFrame()
        picture().save(file, "TIFF")
    assert [(page.number, page.image.shape[1]) for page in read(path)] == [(1, 96)]


@pytest.mark.parametrize("kind", [*FORMATS, "pages", "HEIC"])
@pytest.mark.parametrize("share", [0.3, 0.6, 0.9])
def test_a_cut_off_file_is_refused(path, kind, share):
    save_pages(path, 3)
    whole = path.read_bytes() if kind == "pages" else HEIC.read_bytes() if kind == "HEIC" else encoded(kind)
    path.write_bytes(whole[: int(len(whole) * share)])
    assert_refused(path, "cut off")


def test_a_jpeg_whose_copy_stopped_after_its_space_was_reserved(path):
    whole = encoded("JPEG")
    path.write_bytes(whole[:-60] + bytes(5000))
    assert_refused(path, "cut off")
    path.write_bytes(whole + bytes(200_000))
    assert_shows(read(path)[0], picture())


def test_limits(path):
    save_pages(path, 3)
    assert_refused(path, "limit of 2 pages", max_pages=2)
    assert_refused(path, "pixels", max_pixels=97 * 64)
    assert_refused(path, "size limit", max_file_bytes=100)
    assert len(read(path, max_pages=3, max_pixels=98 * 64)) == 3


@pytest.mark.parametrize("side", [12_000, 60_000])
def test_a_huge_picture_is_refused_by_its_header(path, side):
    png = encoded("PNG")
    header = b"IHDR" + side.to_bytes(4) * 2 + png[24:29]
    path.write_bytes(png[:12] + header + zlib.crc32(header).to_bytes(4) + png[33:])
    assert_refused(path, "120 million pixels")


def test_what_is_no_picture(path):
    assert_refused(path, "cannot be opened")
    path.touch()
    assert_refused(path, "empty")
    path.write_text("BMI 25\nDear colleague,\n")
    assert_refused(path, "not an image")
    path.unlink()
    os.mkfifo(path)
    assert_refused(path, "not an ordinary file")


@given(st.sampled_from(FORMATS), st.integers(0, 400), st.binary(min_size=1, max_size=4))
def test_damage_gives_a_page_or_a_refusal(tmp_path_factory, kind, position, junk):
    path = tmp_path_factory.getbasetemp() / "damaged"
    content = bytearray(encoded(kind))
    content[position : position + len(junk)] = junk
    path.write_bytes(content)
    try:
        assert all(page.image.shape[2] == 3 for page in read(path, max_pixels=10**6))
    except UnreadableError as error:
        assert str(error).endswith(".")


def test_detecting_a_kind_loads_no_heavy_library():
    probe = (
        "import sys, pipeline.sources.formats; print({'numpy', 'PIL', 'cv2', 'pydicom'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", probe], text=True) == "set()\n"
