"""Headers on pictures and in PDFs."""

import io
from datetime import date, datetime, time

import numpy as np
import PIL.Image
import pytest
from PIL import ImageDraw
from reportlab.lib.utils import ImageReader
from reportlab.pdfgen.canvas import Canvas

from gateway.demo.pages import recorded, recorded_page
from gateway.exports.bundle import pack, unpack
from gateway.exports.png import font
from pipeline import analyze_file, analyze_image
from pipeline.synthetic.headers import print_out
from pipeline.synthetic.headers.content import Identity
from pipeline.synthetic.headers.values import routine_text
from tests.support import shared

pytestmark = pytest.mark.slow

WHO = Identity("4417252", "Müller", "Jörg", None, date(1949, 7, 22), 75, "male")


def ids(header):
    return [each.text for each in header.ids if each.label == "own"]


def with_sticker(page, turn_deg, corner_px):
    sticker = PIL.Image.new("RGB", (440, 170), "white")
    for row, text in enumerate(("MUSTER, Erika", "DOB 12/03/1961  Female", "MRN 5550123")):
        ImageDraw.Draw(sticker).text((16, 16 + 48 * row), text, "black", font(4))
    page.paste(sticker.rotate(turn_deg, PIL.Image.Resampling.BICUBIC, True, fillcolor="white"), corner_px)
    return np.asarray(page)


def test_a_fax_gives_its_patient_its_time_and_the_carts_reading_and_they_are_stored():
    at = datetime(2025, 6, 25, 14, 22)
    printed = print_out(recorded(), 3, routine_text(WHO, at, 3, "en"), None, "bilevel")
    result = analyze_image(printed.page.image)
    header = result.header
    assert "4417252" in [each.text for each in header.ids]
    assert [(each.can_be(at.date()), each.clock) for each in header.times] == [(True, at.time())]
    recording = result.reading.recording
    assert recording.cart_rate_bpm == printed.truth.cart.measurements.rate_bpm
    assert len(recording.cart_statements) >= len(printed.truth.cart.statements) > 0
    assert unpack(pack(result)).header == header


@pytest.mark.parametrize("turn_deg", [7, 90])
def test_a_sticker_is_read_whichever_way_it_lies(turn_deg):
    header = analyze_image(with_sticker(recorded_page("470011"), turn_deg, (1880, 20))).header
    assert sorted(ids(header)) == ["470011", "5550123"]
    assert "MUSTER, Erika" in [each.text for each in header.names]


def test_print_far_from_the_grid_is_read_on_a_page_that_lies_on_its_side():
    ecg = recorded_page("")
    page = PIL.Image.new("RGB", (ecg.width, ecg.height + 300), "white")
    page.paste(ecg, (0, 300))
    result = analyze_image(np.rot90(with_sticker(page, 0, (100, 60))))
    assert ids(result.header) == ["5550123"]
    assert result.header.ids[0].place.top_mm < 0
    assert (result.reading.recording.sex, result.reading.status) == ("female", "ok")


def test_a_pdfs_own_text_is_taken_as_it_is_but_not_a_scanners_invisible_guess(tmp_path):
    content = io.BytesIO()
    canvas = Canvas(content, (842, 595))
    canvas.drawImage(ImageReader(recorded_page("470011")), 0, 0, 842, 595)
    canvas.drawString(370, 550, "Name: Ames, Ann     DOB: 24-DEC-1975")
    hidden = canvas.beginText(45, 502)
    hidden.setTextRenderMode(3)
    hidden.textOut("ID: 478811")
    canvas.drawText(hidden)
    canvas.save()
    (tmp_path / "a.pdf").write_bytes(content.getvalue())
    header = analyze_file(tmp_path / "a.pdf")[0].header
    assert [(each.text, each.confidence) for each in header.names if each.label == "own"] == [
        ("Ames, Ann", 1)
    ]
    assert ids(header) == ["470011"]


@pytest.mark.parametrize(
    ("name", "day", "clock"),
    [
        ("real/ge-muse.pdf", date(2009, 10, 21), time(9, 59, 17)),
        ("cases/aes_08.jpg", date(2024, 11, 19), time(7, 48, 37)),
    ],
)
def test_the_time_on_real_pages(name, day, clock):
    (printed,) = analyze_file(shared(f"pages/{name}"))[0].header.times
    assert (printed.earliest, printed.clock) == (day, clock)


def test_a_pdfs_text_counts_as_the_page_shows_it(tmp_path):
    canvas = Canvas(str(tmp_path / "a.pdf"), (842, 595))
    canvas.drawString(45, 502, "ID: 478811")
    canvas.drawImage(ImageReader(recorded_page("470011")), 0, 0, 842, 595)
    canvas.setFont("Courier", 9)
    canvas.drawString(370, 550, "*** ACUTE MI ***      25-JUN-2025 02:22:31 PM")
    canvas.save()
    header = analyze_file(tmp_path / "a.pdf")[0].header
    assert ids(header) == ["470011"]
    assert "*** ACUTE MI ***" in [each.text for each in header.statements]
    assert time(14, 22, 31) in [each.clock for each in header.times]
