"""Hands files to the service as a ward would: into the drop folder, or by C-STORE."""

import time
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

from pydicom.dataset import Dataset

from gateway.batch.tagged import subject_from_dicom
from gateway.demo.site import Site
from gateway.exports.dicom.source_objects import image_dataset, pdf_dataset
from gateway.subject import Patient, Subject
from pipeline.errors import UnreadableError
from pipeline.options import Limits
from pipeline.page import Page
from pipeline.sources import read_source
from pipeline.sources.dicom import open_dataset
from pipeline.sources.formats import DICOM, PDF, format_of_file

_ADMISSION = (
    "MSH|^~\\&|EHR|DEMO|ECGGW||20260101120000||ADT^A04|1|P|2.5.1\r"
    "PID|1||DEMO1^^^^MR||Sample^Alex||19580314|F\r"
    "PV1|1|E|ED\r"
)


@dataclass(frozen=True)
class Sent:
    path: Path
    patient_id: str
    route: str
    at_s: float


def feed_own_pages(site: Site) -> list[Sent]:
    """A plain scan, which only its print identifies, and then a page by C-STORE."""
    from gateway.demo import pages

    folder = site.folder / "pages"
    folder.mkdir()
    site.announce(_ADMISSION)
    recorded_at = datetime.now() - timedelta(minutes=4)
    header = (
        "Name: Sample, Alex",
        "Born: 14-MAR-1958   Female",
        f"Recorded: {recorded_at:%Y-%m-%d %H:%M:%S}",
    )
    plain = pages.save_page(pages.recorded_page("DEMO1", header), folder / "SCN_0001.jpg")
    tagged = pages.save_page(pages.stemi_page("DEMO2"), folder / "synthetic-st-elevation.png")
    site.drop(plain.name, plain.read_bytes())
    return [
        Sent(plain, "DEMO1", "drop folder, and filed by its print", time.monotonic()),
        feed(site, tagged, 2),
    ]


def feed(site: Site, path: Path, number: int) -> Sent:
    """Odd numbers go by folder and even ones by C-STORE. A DICOM file keeps the patient it names."""
    patient_id = f"DEMO{number}"
    if own_id := _tagged_id(path):
        site.drop(f"scan{number}", path.read_bytes())
        return Sent(path, own_id, "drop folder", time.monotonic())
    subject = Subject(Patient(patient_id, family_name="Demo", given_name="Patient"))
    if number % 2 == 0 and (dataset := _as_dicom(path, subject)):
        started_s = time.monotonic()
        site.store(dataset)
        return Sent(path, patient_id, "C-STORE", started_s)
    site.drop(f"{patient_id}_scan", path.read_bytes())
    return Sent(path, patient_id, "drop folder", time.monotonic())


def _tagged_id(path: Path) -> str:
    if format_of_file(path) is not DICOM:
        return ""
    try:
        patient = subject_from_dicom(open_dataset(path, Limits(), header_only=True)).patient
    except UnreadableError:
        return ""
    return patient.id if patient else ""


def _as_dicom(path: Path, subject: Subject) -> Dataset | None:
    """None for what a DICOM scanner could not send as one object."""
    if format_of_file(path) is PDF:
        return pdf_dataset(path.read_bytes(), subject, title="Source ECG")
    try:
        (page,) = read_source(path, Limits(max_pages=1))
    except UnreadableError:
        return None
    return image_dataset(page.image, subject) if isinstance(page, Page) else None
