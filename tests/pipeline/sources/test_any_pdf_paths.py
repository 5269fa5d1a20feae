"""Whatever a PDF page draws gives usable strokes or a clear refusal, in bounded time."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pipeline.digitize.trace.row_path import Row
from pipeline.digitize.trace.vector_pdf import follow_strokes
from pipeline.errors import UnreadableError
from pipeline.options import Limits
from pipeline.sources import pdf
from tests.fuzzing import bounded_work, damaged, made_of

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

HUGE = "9" * 38 + ".0"
NUMBERS = st.sampled_from(["0", "1", "-1", "7.5", "30", "60", ".00000001", "2147483647", HUGE, f"-{HUGE}"])
OPERANDS = {"m": 2, "l": 2, "c": 6, "v": 4, "y": 4, "re": 4, "cm": 6, "w": 1, "RG": 3}
OPERANDS |= dict.fromkeys(("h", "S", "s", "B", "f", "W n", "q", "Q", "/Form Do", "BT (V1) Tj ET"), 0)
TRACE = "5 36 m " + " ".join(f"{5 + n} {36 + n % 2 / 4} l" for n in range(1, 60)) + " S"
OPERATIONS = st.just(TRACE) | st.sampled_from(list(OPERANDS)).flatmap(
    lambda name: st.tuples(*[NUMBERS] * OPERANDS[name], st.just(name)).map(" ".join)
)
DRAWINGS = st.lists(OPERATIONS, max_size=12).map(" ".join)


def document(drawing, form="", box="0 0 72 72"):
    """PDFium finds the objects without an index."""
    resources = "/Resources << /XObject << /Form 5 0 R >> >>"
    objects = [
        "<< /Type /Catalog /Pages 2 0 R >>",
        "<< /Type /Pages /Kids [3 0 R] /Count 1 >>",
        f"<< /Type /Page /Parent 2 0 R /MediaBox [{box}] /Contents 4 0 R {resources} >>",
        f"<< /Length {len(drawing)} >> stream\n{drawing}\nendstream",
        f"<< /Subtype /Form /BBox [0 0 72 72] {resources} /Length {len(form)} >> stream\n{form}\nendstream",
    ]
    body = "".join(f"{number} 0 obj {text} endobj\n" for number, text in enumerate(objects, 1))
    return f"%PDF-1.4\n{body}trailer << /Root 1 0 R >>\n%%EOF\n".encode()


def strokes_of(content):
    """None for a refusal. They are also laid over a traced row, as the digitizer does."""
    with bounded_work():
        try:
            (page,) = pdf.read(content, Limits(), None)
        except UnreadableError as error:
            assert str(error).endswith(".")
            return None
        flat = np.full(200, 99.0)
        (row,) = follow_strokes(page.strokes, np.eye(3), [Row(flat, 99.0, flat * 0, flat * 0)])
    assert not np.isinf(row.y_px).any()
    for stroke in page.strokes:
        assert len(stroke.points_px) > 1 and np.isfinite([*stroke.points_px.flat, stroke.width_px]).all()
    return page.strokes


def test_the_test_document_is_read():
    assert [len(each.points_px) for each in strokes_of(document(f"{TRACE} /Form Do", "1 1 m 9 9 l S"))] == [
        60,
        2,
    ]


@settings(max_examples=100)
@given(DRAWINGS, DRAWINGS)
def test_any_drawing_gives_finite_strokes(drawing, form):
    assert strokes_of(document(f"{drawing} {TRACE} /Form Do", form)) is not None


@pytest.mark.parametrize("box", ["0 0 0 0", "72 72 0 0", "0 0 .0001 .0001", "0 0 1 9999999", f"0 0 {HUGE} 1"])
def test_any_page_size_gives_a_page_or_a_refusal(box):
    strokes_of(document(TRACE, box=box))


@settings(max_examples=100)
@given(
    damaged(
        document(f"{TRACE[:40]} S /Form Do", "1 1 9 9 re S"), made_of([*map(str.encode, "0 <>[]/R(-")], 3)
    )
)
def test_a_damaged_document_gives_a_page_or_a_refusal(content):
    strokes_of(content)
