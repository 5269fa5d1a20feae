import subprocess
import sys

import numpy as np
import pytest
from PIL import Image
from reportlab.lib.units import mm
from reportlab.pdfgen.canvas import Canvas

import pipeline
from pipeline.synthetic.pages.compose import PageFormat
from tests.pipeline.digitize.printing import layout, printed, signal, snr_db
from tests.pipeline.digitize.test_quality import letter

pytestmark = pytest.mark.slow


def test_the_public_names_exist_and_importing_them_is_lazy():
    assert all(getattr(pipeline, name) for name in pipeline.__all__)
    subprocess.run(
        [sys.executable, "-c", "import sys, pipeline; assert 'torch' not in sys.modules"], check=True
    )


@pytest.mark.parametrize(
    "array", [np.zeros((9, 9), float), np.zeros((9, 9, 4), np.uint8), np.zeros(9, np.uint8)]
)
def test_an_array_that_is_no_picture_is_refused(array):
    with pytest.raises(ValueError, match="uint8 array"):
        pipeline.analyze_image(array)


def test_a_file_of_several_pages_gives_one_result_for_each_ecg(tmp_path):
    halves = [printed(PageFormat(layout("6x1", first), ())).image for first in ("I", "V1")]
    first, *rest = (Image.fromarray(image) for image in (letter(), printed().image, *halves))
    first.save(tmp_path / "fax.tif", save_all=True, append_images=rest)
    results = pipeline.analyze_file(tmp_path / "fax.tif")
    found = [(result.pages, result.reading.status, result.skipped_pages) for result in results]
    assert found == [((2,), "ok", 1), ((3, 4), "ok", 1)]


@pytest.mark.parametrize("in_pieces", [False, True])
def test_a_vector_pdf_is_read_from_its_paths(tmp_path, in_pieces):
    canvas = Canvas(str(tmp_path / "cart.pdf"), (297 * mm, 210 * mm))
    canvas.setStrokeColorRGB(1, 0.6, 0.6)
    canvas.setLineWidth(0.4)
    canvas.grid([x * mm for x in range(10, 290, 5)], [y * mm for y in range(20, 190, 5)])
    canvas.setStrokeColorRGB(0, 0, 0)
    canvas.setLineWidth(0.7)
    canvas.drawString(20 * mm, 12 * mm, "25 mm/s  10 mm/mV")
    for row, leads in enumerate([*PageFormat().layout.rows, ("II",)]):
        for column, lead in enumerate(leads):
            span = np.arange(5000).reshape(len(leads), -1)[column]
            points = np.column_stack([25 + span / 20, 160 - 38 * row + 10 * signal().lead(lead)[span]]) * mm
            canvas.drawString(points[0, 0] + mm, (170 - 38 * row) * mm, lead)
            path = canvas.beginPath()
            for index, point in enumerate(points.tolist()):
                if index:
                    path.lineTo(*point)
                if in_pieces or not index:
                    path.moveTo(*point)
            canvas.drawPath(path)
    canvas.save()
    [result] = pipeline.analyze_file(tmp_path / "cart.pdf")
    assert result.reading.status == "ok"
    assert snr_db(result.reading) > 28  # Tracing its picture gives about 22.
