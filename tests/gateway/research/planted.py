"""An archive in every input format, with made-up identity wherever it can stand; and the search for that."""

import io
import json
import re
import struct
import zipfile
from datetime import date, datetime
from email.message import EmailMessage
from pathlib import Path

import matplotlib
import numpy as np
import PIL.Image
import pydicom
import pydicom.examples
import pypdf
import pypdfium2
from PIL import ImageDraw, ImageFont, PngImagePlugin
from reportlab.lib.utils import ImageReader
from reportlab.pdfgen.canvas import Canvas

from gateway.demo import pages
from gateway.exports.csv_and_wfdb import wfdb_files
from gateway.exports.dicom.common import Uids, dicom_bytes, item
from gateway.exports.dicom.source_objects import image_dataset, pdf_dataset
from gateway.subject import Patient, Subject
from pipeline.cart_text.page_header import page_lines
from pipeline.page import Page
from tests.pipeline.sources.carts import writers

ID = "774190358"
UID = "1.2.826.0.1.3680043.99.42427"
SAID = "Confirmed by Wobblethorpe, compared with ECG of 02-NOV-2016"
PLANTED = {
    "name": ("Quillfeather", "Zebedee", "Müller"),
    "ID": (ID,),
    "issuer": ("GRIMWALD",),
    "birth date": ("19210817", "1921-08-17", "17-AUG-1921"),
    "date": ("20190314", "2019-03-14", "14-MAR-2019", "14/03/2019", "20260304", "2026-03-04"),
    "UID": (UID,),
    "order": ("ACC8812345",),
    "doctor": ("Harbottle",),
    "cart's statement": ("Wobblethorpe", "02-NOV-2016"),
    "file name": ("Pennywhistle",),
    "folder": ("Bumblecroft",),
    "file in a ZIP": ("Snodgrass",),
    "attachment that is left out": ("Ottershaw",),
    "sidecar": ("Fothergill",),
    "sticker": ("Inglewort",),
    "handwriting": ("Thistlewood",),
    "page without an ECG": ("Cattermole",),
    "metadata": ("Dunderhead",),
}
SUBJECT = Subject(
    Patient(ID, "GRIMWALD", "Quillfeather", "Zebedee", birth_date=date(1921, 8, 17), sex="male"),
    accession="ACC8812345",
    ordering_provider="Harbottle^Ida",
    study_uid=f"{UID}.1",
    acquired_at=datetime(2019, 3, 20, 8, 0),
)
_FONTS = f"{matplotlib.get_data_path()}/fonts/ttf"


def archive():
    """Contents by path."""
    page = _page()
    letter = _letter()
    uids = Uids(f"{UID}.3", f"{UID}.2")
    sidecar = {"patient_id": ID, "family_name": "Quillfeather", "visit": "Fothergill"}
    files = {
        "page.jpg": _picture(page, "JPEG"),
        "page.jpg.json": json.dumps(sidecar).encode(),
        "page.pdf": _pdf(page),
        "scan.dcm": dicom_bytes(_with_equipment(image_dataset(np.asarray(page), SUBJECT, uids=uids))),
        "letter.dcm": dicom_bytes(_with_equipment(pdf_dataset(_pdf(letter), SUBJECT, uids=uids))),
        **{
            f"letter.{kind.lower()}": _picture(letter, kind)
            for kind in ("PNG", "TIFF", "BMP", "WEBP", "GIF", "JPEG2000", "AVIF")
        },
        "letter.heic": (Path(writers.__file__).parents[1] / "picture.heic").read_bytes(),
        "waveform.dcm": _waveform(),
        **_carts(),
        "cut.png": _picture(letter, "PNG")[:300],
        "notes.txt": f"Quillfeather {ID}".encode(),
    }
    files["ward.zip"] = _zipped({"Snodgrass.scp": files["cart.scp"], "Snodgrass.csv": f"MRN\n{ID}"})
    files["mail.eml"] = _mailed({"Snodgrass.xml": files["aecg.xml"] + b" ", "Ottershaw.xml": b"<unknown/>"})
    named = {f"Pennywhistle {ID} 2019-03-14 {name}": content for name, content in files.items()}
    return {f"Bumblecroft/{name}": content for name, content in (named | _wfdb()).items()}


def _page():
    details = ["Name: Quillfeather, Zebedee", "DOB: 17-AUG-1921   Male", "14-MAR-2019 10:22:31"]
    page = pages.print_page(pages.recorded(), ID, SAID, details)
    pen = ImageDraw.Draw(page)
    pen.rectangle((1750, 60, 2250, 200), "#fffbe0", "black")
    pen.text((1770, 100), "Ward Inglewort 7", "black", ImageFont.truetype(f"{_FONTS}/DejaVuSans.ttf", 44))
    # On the grid between the traces, where cropping the header would not remove it.
    hand = ImageFont.truetype(f"{_FONTS}/DejaVuSerif-Italic.ttf", 40)
    pen.text((560, 1240), "Mrs Thistlewood", "#1a2a80", hand)
    return page


def _letter():
    letter = PIL.Image.new("RGB", (640, 200), "white")
    face = ImageFont.truetype(f"{_FONTS}/DejaVuSans.ttf", 28)
    ImageDraw.Draw(letter).text((40, 60), "Dear Mr Cattermole", "black", face)
    return letter


def _picture(image, kind):
    exif = PIL.Image.Exif()
    exif.update({0x013B: "Dunderhead", 0x0132: "2019:03:14 10:22:31"})
    text = PngImagePlugin.PngInfo()
    text.add_text("Author", "Dunderhead")
    image.save(content := io.BytesIO(), kind, exif=exif.tobytes(), pnginfo=text, comment=b"Dunderhead")
    return content.getvalue()


def _pdf(image):
    size = [pixels / pages.PAPER_DPI * 72 for pixels in image.size]
    canvas = Canvas(content := io.BytesIO(), size)
    canvas.setAuthor("Dunderhead")
    canvas.setTitle(f"Quillfeather {ID}")
    canvas.drawImage(ImageReader(io.BytesIO(_picture(image, "JPEG"))), 0, 0, *size)
    canvas.drawString(40, 15, "Referred by Dr Harbottle")
    canvas.save()
    return content.getvalue()


def _with_equipment(dataset):
    dataset.InstitutionName = dataset.DeviceSerialNumber = dataset.OperatorsName = "Dunderhead"
    dataset.private_block(0x0077, "Dunderhead", create=True).add_new(1, "LO", "Quillfeather")
    return dataset


def _waveform():
    dataset = _with_equipment(pydicom.dcmread(pydicom.examples.get_path("waveform")))
    dataset.update(item(PatientID=ID, PatientName="Quillfeather^Zebedee", PatientBirthDate="19210817"))
    dataset.update(item(StudyInstanceUID=f"{UID}.4", SOPInstanceUID=f"{UID}.5", PatientAge="097Y"))
    dataset.AcquisitionDateTime = "20190321102231+0100"
    for text in (SAID, "Sinus rhythm", "ACUTE MI, tell Wobblethorpe"):
        dataset.WaveformAnnotationSequence.append(
            item(ReferencedWaveformChannels=[1, 0], UnformattedTextValue=text)
        )
    return dicom_bytes(dataset)


def _carts():
    """The writers' own patient, recorded on 2026-03-04, keeps the name Müller and gets our birth date."""
    ours = {
        "T1<": f"{ID}<",
        '"T1"': f'"{ID}"',
        "01-02-1960": "08-17-1921",
        "1960-01-02": "1921-08-17",
        "19600102": "19210817",
        "Sinus rhythm<": f"{SAID}<",
        "rhythm<": f"{SAID}<",
    }
    texts = {"muse.xml": writers.muse(), "sierra.xml": writers.sierra(), "aecg.xml": writers.aecg()}
    files = {
        name: re.sub("|".join(ours), lambda found: ours[found[0]], text).encode()
        for name, text in texts.items()
    }
    patient = {0: b"Quillfeather\0", 2: f"{ID}\0".encode(), 25: struct.pack("<HBB", 2019, 3, 14), 255: b""}
    said = bytes(8) + b"\x01" + writers._scp_fields({1: f"{SAID}\0".encode()})
    files["cart.scp"] = writers.scp({1: writers._scp_fields(patient), 8: said})
    mfer = writers.mfer(extra=writers.mfer_field(0x41, bytes(10) + SAID.encode()))
    with_id = mfer.replace(writers.mfer_field(0x82, b"T1"), writers.mfer_field(0x82, ID.encode()), 1)
    births = (struct.pack(">HBB", *day) for day in ((1960, 1, 2), (1921, 8, 17)))
    return files | {"cart.mwf": with_id.replace(*births, 1)}


def _wfdb():
    files = wfdb_files(pages.recorded(), "Pennywhistle")
    first, rest = files["Pennywhistle.hea"].decode().split("\n", 1)
    header = f"{first} 10:22:31 14/03/2019\n{rest}# Age: 97\n# Name: Quillfeather {ID}\n"
    return files | {"Pennywhistle.hea": header.encode()}


def _zipped(files):
    with zipfile.ZipFile(content := io.BytesIO(), "w") as packed:
        packed.comment = b"Dunderhead"
        for name, data in files.items():
            packed.writestr(name, data)
    return content.getvalue()


def _mailed(files):
    mail = EmailMessage()
    mail["From"] = "Dunderhead <ward@example.org>"
    mail["To"] = "ecg@example.org"
    mail["Subject"] = f"Quillfeather {ID}"
    mail.set_content("Dunderhead")
    for name, data in files.items():
        mail.add_attachment(data, maintype="application", subtype="octet-stream", filename=name)
    return bytes(mail)


def kinds_in(text):
    """Those of PLANTED that the text holds, in any case and with any spacing."""
    text = _squeezed(text)
    return {kind for kind, values in PLANTED.items() if any(_squeezed(value) in text for value in values)}


def _squeezed(text):
    return re.sub(r"[\0 ]", "", text).casefold()


def written_in(folder):
    """Every name and every file's bytes, with what a workbook or a PDF holds packed."""
    texts = []
    for path in sorted(folder.rglob("*")):
        texts.append(str(path.relative_to(folder)))
        if path.is_dir():
            continue
        parts = [path.read_bytes()]
        if path.suffix == ".xlsx":
            with zipfile.ZipFile(path) as workbook:
                parts += map(workbook.read, workbook.namelist())
        elif path.suffix == ".pdf":
            parts += [page.get_textpage().get_text_range().encode() for page in pypdfium2.PdfDocument(path)]
        texts += [part.decode(errors="ignore") for part in parts]
    return "\n".join(texts)


def read_by_ocr(path):
    """A PNG, or all the pictures in a PDF. The PDF's own text is in `written_in`."""
    images = [PIL.Image.open(path)] if path.suffix == ".png" else pictures_in(path)
    lines = [line for image in images for line in page_lines(Page(np.asarray(image.convert("RGB"))), None)]
    return "\n".join(line.text for line in lines)


def pictures_in(pdf):
    return [each.image for page in pypdf.PdfReader(pdf).pages for each in page.images]
