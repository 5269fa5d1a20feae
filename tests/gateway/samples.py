"""Inputs made from the recording that ships with pydicom."""

import io
import itertools
from dataclasses import replace
from functools import cache

import PIL.Image

from gateway.demo.pages import recorded, with_st_elevation
from gateway.exports.dicom.common import dicom_bytes
from gateway.exports.dicom.waveform import waveform_dataset
from gateway.subject import Subject
from pipeline.interpretation import Interpretation
from pipeline.recording import LEADS
from pipeline.result import EcgResult, Reading
from tests.gateway.repeats import VARIANT_SAMPLES

_variants = itertools.count()
_message_ids = itertools.count(2)


@cache
def _recording(stemi):
    return with_st_elevation(recorded()) if stemi else recorded()


def waveform(patient_id="", *, stemi=False, variant=None, **tags):
    """A digital ECG as a data set. Its samples are unlike any other's unless `variant` is repeated."""
    variant = next(_variants) + 1000 if variant is None else variant
    samples = _recording(stemi).samples_mv.copy()
    samples[0, :VARIANT_SAMPLES] = [
        0.001 * (int(digits) + 1) for digits in (variant % 50, variant // 50 % 50, variant // 2500)
    ]
    reading = Reading(
        "ok", None, replace(recorded(), samples_mv=samples), lead_quality=dict.fromkeys(LEADS, 1)
    )
    dataset = waveform_dataset(EcgResult("test", reading, Interpretation.not_possible("")), Subject())
    del dataset.WaveformAnnotationSequence
    for keyword, value in {"PatientID": patient_id, **tags}.items():
        setattr(dataset, keyword, value)
    return dataset


def ecg_file(patient_id="", **options):
    return dicom_bytes(waveform(patient_id, **options))


def picture(*pages, kind="PNG", **options):
    """The pages as one file; without any, a small blank page unlike any other."""
    pages = pages or (blank_page(),)
    content = io.BytesIO()
    several = {"save_all": True, "append_images": list(pages[1:])} if len(pages) > 1 else {}
    pages[0].save(content, kind, **several, **options)
    return content.getvalue()


def blank_page(size=(600, 400)):
    page = PIL.Image.new("RGB", size, "white")
    number = next(_variants)
    page.putpixel((number % 300, number // 300), (250, 250, 250))
    return page


def order_message(
    patient="T1", placer="P1", *, control="NW", accession="", name="Test^Ann", born="19600101", sex="F"
):
    request = ["OBR", "1", f"{placer}^EHR", f"F{placer}^CARD", "93000^ECG 12 lead^C4", *[""] * 13, accession]
    return (
        f"MSH|^~\\&|EHR|HOSP|ECGGW|HOSP|20260101120000||ORM^O01|M{placer}|P|2.5.1\r"
        f"PID|1||{patient}^^^HOSP^MR||{name}||{born}|{sex}\r"
        f"PV1|1|E|ED^4{'|' * 16}V77\r"
        f"ORC|{control}|{placer}^EHR|F{placer}^CARD{'|' * 9}D1^Test^Doctor\r" + "|".join(request) + "\r"
    )


def adt_message(event, patient="T1", *, name="Test^Ann", born="19600101", sex="F", retired=""):
    return (
        f"MSH|^~\\&|ADT|HOSP|ECGGW|HOSP|20260101120000||ADT^{event}|M{next(_message_ids)}|P|2.3\rEVN|{event}\r"
        f"PID|1||{patient}^^^HOSP^MR||{name}||{born}|{sex}\r"
        + (f"MRG|{retired}^^^HOSP^MR\r" if retired else "")
    )
