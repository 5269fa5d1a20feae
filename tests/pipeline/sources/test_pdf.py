import numpy as np
import pypdfium2 as pdfium
import pytest
from reportlab.lib.utils import ImageReader
from reportlab.pdfgen.canvas import Canvas

from pipeline.sources import pdf_content
from tests.pipeline.sources.pictures import assert_refused, assert_shows, picture, read

PX_PER_POINT = 200 / 72


@pytest.fixture
def path(tmp_path):
    return tmp_path / "patient-name.pdf"


def draw(path, pages=1, **options):
    canvas = Canvas(str(path), (360, 216), **options)
    canvas.beginForm("trace")
    canvas.setStrokeColorRGB(0, 0, 1)
    canvas.setLineWidth(2)
    line = canvas.beginPath()
    line.moveTo(10, 10)
    line.lineTo(30, 40)
    line.curveTo(40, 60, 60, 60, 70, 20)
    line.moveTo(80, 10)
    line.lineTo(90, 30)
    canvas.drawPath(line)
    canvas.endForm()
    canvas.beginForm("outer")
    canvas.scale(2, 2)
    canvas.doForm("trace")
    canvas.endForm()
    for _ in range(pages):
        canvas.setFont("Helvetica", 12)
        canvas.drawString(270, 160, "aVR")
        canvas.drawString(270, 60, "25 mm/s")
        canvas.rect(30, 180, 20, 10, stroke=0, fill=1)
        canvas.rect(70, 180, 20, 10)
        canvas.translate(36, 18)
        canvas.doForm("outer")
        canvas.showPage()
    canvas.save()


def test_strokes_come_in_drawing_order_through_nested_forms(path):
    draw(path)
    (page,) = read(path)
    assert (page.image.shape, page.dpi) == ((600, 1000, 3), 200)
    box, curve, tail = page.strokes
    assert len(box.points_px) == 5
    assert (curve.colour_rgb, curve.width_px) == ((0, 0, 255), pytest.approx(4 * PX_PER_POINT))
    expected = np.array([(36 + 160, 216 - 18 - 20), (36 + 180, 216 - 18 - 60)]) * PX_PER_POINT - 0.5
    np.testing.assert_allclose(tail.points_px, expected, atol=0.01)


@pytest.mark.parametrize("rotation", [0, 90, 180, 270])
def test_strokes_and_words_lie_on_their_ink_in_a_turned_and_cropped_page(path, rotation):
    draw(path)
    document = pdfium.PdfDocument(path.read_bytes())
    document[0].set_rotation(rotation)
    document[0].set_cropbox(20, 10, 350, 200)
    document.save(path)
    (page,) = read(path)
    x, y = page.strokes[1].points_px.round().astype(int).T
    assert len(x) == 10
    assert (page.image[y, x][1:-1] == (0, 0, 255)).all()
    assert sorted(word.text for word in page.words) == ["25", "aVR", "mm/s"]
    for word in page.words:
        left, top, right, bottom = map(round, word.box_px)
        assert (page.image[top:bottom, left:right] < 128).mean() > 0.2


@pytest.mark.parametrize("dpi", [72, 150, 300])
def test_a_scan_keeps_its_own_pixels(path, dpi):
    scan = picture(width=600, height=400)
    size = 600 * 72 / dpi, 400 * 72 / dpi
    canvas = Canvas(str(path), size)
    canvas.drawImage(ImageReader(scan), 0, 0, *size)
    canvas.save()
    (page,) = read(path)
    assert page.dpi == dpi
    assert_shows(page, scan, 0)
    assert_refused(path, "pixels", max_pixels=200_000)


def test_a_page_the_size_of_a_room_is_rendered_within_bounds(path):
    canvas = Canvas(str(path), (14400, 14400))
    canvas.showPage()
    canvas.save()
    assert read(path)[0].image[..., 0].size < 18.1e6


def test_a_page_of_too_many_points_comes_as_a_picture_alone(path, monkeypatch):
    monkeypatch.setattr(pdf_content, "_MAX_POINTS", 12)
    draw(path)
    (page,) = read(path)
    assert page.strokes == ()
    assert (page.image == (0, 0, 255)).all(axis=2).any()


def test_pages(path):
    draw(path, pages=3)
    assert [page.number for page in read(path, pages=[1, 3])] == [1, 3]
    assert_refused(path, "limit of 2 pages", max_pages=2)


def test_a_password_is_named_as_the_cause(path):
    draw(path, encrypt="secret")
    assert_refused(path, "password-protected")


@pytest.mark.parametrize("share", [0.2, 0.7, 0.99])
def test_a_cut_off_pdf_is_not_repaired(path, share):
    draw(path, pages=3)
    whole = path.read_bytes()
    path.write_bytes(whole[: int(len(whole) * share)])
    assert_refused(path, "cut off")
