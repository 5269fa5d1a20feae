"""A source PDF goes to one patient's study, so it must hold nothing of the file's other pages."""

import io

import pypdf
import pytest
from pydicom import uid

from gateway.exports.dicom.source_objects import source_dataset
from tests.gateway.exports.results import SUBJECT

OWN, OTHER = b"own-patient-scan", b"other-patient-xx"


def stream(entries, content):
    return b"<<%s/Length %d>>stream\n%s\nendstream" % (entries, len(content), content)


def pdf(pages, boxes=b"/MediaBox[0 0 99 99]"):
    """Each page is its operators. All pages, and the form F, share one list of resources."""
    picture = b"/Subtype/Image/Width 16/Height 1/ColorSpace/DeviceGray/BitsPerComponent 8"
    kids = b" ".join(b"%d 0 R" % (7 + 2 * index) for index in range(len(pages)))
    objects = [
        b"<</Type/Catalog/Pages 2 0 R>>",
        b"<</Type/Pages/Kids[%s]/Count %d/Resources 3 0 R%s>>" % (kids, len(pages), boxes),
        b"<</XObject<</Own#20Scan 4 0 R/Other 5 0 R/F 6 0 R>>>>",
        stream(picture, OWN),
        stream(picture, OTHER),
        stream(b"/Subtype/Form/BBox[0 0 1 1]/Resources 3 0 R", b"/Own#20Scan Do"),
    ]
    for operators in pages:
        objects += [
            b"<</Type/Page/Parent 2 0 R/Contents %d 0 R>>" % (len(objects) + 2),
            stream(b"", operators),
        ]
    content, offsets = io.BytesIO(), []
    content.write(b"%PDF-1.4\n")
    for number, body in enumerate(objects, 1):
        offsets.append(b"%010d 00000 n \n" % content.tell())
        content.write(b"%d 0 obj\n%s\nendobj\n" % (number, body))
    size, start = len(objects) + 1, content.tell()
    content.write(b"xref\n0 %d\n0000000000 65535 f \n%s" % (size, b"".join(offsets)))
    content.write(b"trailer<</Size %d/Root 1 0 R>>\nstartxref\n%d\n%%%%EOF\n" % (size, start))
    return content.getvalue()


def drawing(name):
    return b"q 99 0 0 99 0 0 cm /%s Do Q" % name


def wrapped(tmp_path, content, pages):
    (tmp_path / "scan.pdf").write_bytes(content)
    return source_dataset(tmp_path / "scan.pdf", pages, SUBJECT)


def scans_in(dataset):
    reader = pypdf.PdfReader(io.BytesIO(dataset.EncapsulatedDocument))
    objects = [reader.get_object(number) for number in reader.xref[0]]
    return {each.get_data() for each in objects if hasattr(each, "get_data")} & {OWN, OTHER}


@pytest.mark.parametrize("own", [b"Own#20Scan", b"F"])
@pytest.mark.parametrize("others", [[drawing(b"Other")], []], ids=["in a stack", "split from a stack"])
def test_scans_that_the_page_does_not_draw_stay_out(tmp_path, own, others):
    assert scans_in(wrapped(tmp_path, pdf([drawing(own), *others]), [1])) == {OWN}


def test_a_file_that_holds_nothing_else_goes_as_it_came(tmp_path):
    content = pdf([drawing(b"F"), drawing(b"Other")])
    dataset = wrapped(tmp_path, content, [1, 2])
    assert dataset.EncapsulatedDocument[: dataset.EncapsulatedDocumentLength] == content


def test_a_page_cropped_from_a_larger_one_or_joined_to_another_file_goes_as_a_picture(tmp_path):
    cropped = pdf([drawing(b"F")], b"/MediaBox[0 0 99 99]/CropBox[0 0 49 99]")
    for content in (cropped, pdf([drawing(b"F")]) + pdf([drawing(b"Other")])):
        assert wrapped(tmp_path, content, [1]).SOPClassUID == uid.SecondaryCaptureImageStorage
