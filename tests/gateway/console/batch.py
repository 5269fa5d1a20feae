"""A ward's paper as medical records scan it: on both sides, behind a cover sheet for each patient."""

from datetime import datetime, timedelta

import numpy as np
import PIL.Image
import zxingcpp
from PIL import ImageDraw

from gateway.demo.pages import print_page, recorded, with_st_elevation
from gateway.exports.png import PAPER_DPI, PX_PER_MM, font
from tests.gateway.samples import adt_message, order_message, picture

PATIENTS = {
    "4400101": ("Tester", "Alma", "19580314", "F"),
    "4417252": ("Sample", "Boris", "19490702", "M"),
    "4428363": ("Mock", "Clara", "19711120", "F"),
    "4451585": ("Invented", "Eva", "19800909", "F"),
    "4484818": ("Fictive", "Hugo", "19700303", "M"),
}
BARCODES = {"barcode_pattern": r"^MRN(?P<patient_id>\d+)$"}
RECORDED_AT = (datetime.now() - timedelta(hours=1)).replace(second=0, microsecond=0)


def admit(rig):
    for identifier, (family, given, born, sex) in PATIENTS.items():
        rig.hear(adt_message("A04", identifier, name=f"{family}^{given}", born=born, sex=sex))
    rig.hear(order_message("4428363", "P3", name="Mock^Clara", born="19711120"))


def sheet(size_mm=(210, 297)):
    page = PIL.Image.new("RGB", [side * PX_PER_MM for side in size_mm], "white")
    return page, ImageDraw.Draw(page)


def write(pen, x_mm, y_mm, text, size_mm=4):
    pen.text((x_mm * PX_PER_MM, y_mm * PX_PER_MM), text, "black", font(size_mm))


def cover(identifier=None):
    page, pen = sheet()
    write(pen, 30, 40, "PATIENT SEPARATOR", 10)
    if identifier is None:
        return page
    code = zxingcpp.create_barcode(f"MRN{identifier}", zxingcpp.BarcodeFormat.Code128)
    bars = PIL.Image.fromarray(np.array(zxingcpp.write_barcode_to_image(code, scale=6)))
    page.paste(bars, (30 * PX_PER_MM, 80 * PX_PER_MM))
    return page


def letter(identifier):
    page, pen = sheet()
    write(pen, 20, 30, f"Re: {', '.join(PATIENTS[identifier][:2])}, ID {identifier}")
    for line in range(10):
        write(
            pen,
            20,
            50 + 8 * line,
            "Thank you for seeing this patient, whose tracing is enclosed with the notes.",
        )
    return page


def ecg(identifier, printed_id=None, *, minutes=0, stemi=False):
    family, given, _, _ = PATIENTS[identifier]
    header = (
        f"Name: {family}, {given}",
        f"Recorded: {RECORDED_AT + timedelta(minutes=minutes):%Y-%m-%d %H:%M:%S}",
    )
    recording = with_st_elevation(recorded()) if stemi else recorded()
    return print_page(recording, identifier if printed_id is None else printed_id, "Test page", header)


def strip(identifier, seconds=10):
    """Ventricular tachycardia at 190 a minute, from a defibrillator: no grid, no lead name."""
    page, pen = sheet((297, 210))
    write(pen, 15, 30, f"{', '.join(PATIENTS[identifier][:2]).upper()}    ID: {identifier}    Paddles")
    time_s = np.arange(0, seconds, 0.004)
    phase = 2 * np.pi * 190 / 60 * time_s
    millivolts = np.sin(phase) + 0.3 * np.sin(2 * phase + 0.6)
    points = np.column_stack([20 + 25 * time_s, 80 - 10 * millivolts]) * PX_PER_MM
    pen.line(list(map(tuple, points)), "black", 3, joint="curve")
    return page


def batch():
    """The PDF, and for each page with a trace its patient. Two pages lack what it takes to file them."""
    alma, boris, clara, eva, hugo = PATIENTS
    fronts = [
        *((cover(alma), None), (ecg(alma), alma), (letter(alma), None)),
        *((cover(boris), None), (ecg(boris), boris), (ecg(boris, "4417259", minutes=20), boris)),
        *((cover(), None), (letter(clara), None), (cover(eva), None), (ecg(eva), eva)),
        *((cover(hugo), None), (ecg(hugo), hugo), (strip(hugo), hugo), (letter(hugo), None)),
        (ecg(clara, "", minutes=41, stemi=True), clara),
    ]
    back, _ = sheet()
    pages = [page for front, _ in fronts for page in (front, back)]
    owners = {2 * place + 1: owner for place, (_, owner) in enumerate(fronts) if owner}
    return picture(*pages, kind="PDF", resolution=PAPER_DPI, quality=85), owners
