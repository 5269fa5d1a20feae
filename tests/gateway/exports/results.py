"""Results made by hand around a real recording, so that export tests need neither digitizer nor triage."""

from dataclasses import replace
from datetime import UTC, date, datetime
from functools import cache

import numpy as np
import pydicom.examples

from gateway.subject import Patient, Subject
from pipeline.interpretation import BeatMarks, Finding, Interpretation, Measurements, Statement
from pipeline.options import LeadBox, Limits
from pipeline.recording import LEADS
from pipeline.result import EcgResult, LeadTrace, Reading, TracedPage
from pipeline.sources import read_source

SUBJECT = Subject(
    Patient("T1", "HOSP", "Test", "Patient", birth_date=date(1960, 1, 2), sex="female"),
    accession="A77",
    visit_number="V5",
    ordering_provider="Test^Doctor",
    study_uid="2.25.1234",
    acquired_at=datetime(2026, 1, 2, 12, 30, tzinfo=UTC),
    is_scan_time=True,
)


@cache
def cart_recording():
    (recording,) = read_source(pydicom.examples.get_path("waveform"), Limits())
    return recording


def printed_recording(columns=4, strips=("II",)):
    samples = cart_recording().samples_mv.copy()
    for index, lead in enumerate(LEADS):
        if lead not in strips:
            samples[index, np.arange(5000) * columns // 5000 != index * columns // 12] = np.nan
    return replace(cart_recording(), samples_mv=samples, acquired_at=None, age_years=66)


def stemi_result(recording=None, **reading_changes):
    points = np.column_stack([np.linspace(40, 360, 1250), np.full(1250, 150)]).astype(np.float32)
    trace = LeadTrace(LeadBox("I", 0.1, 0.2, 0.9, 0.8), points, 0.0, 80.0)
    sheet = TracedPage(np.full((300, 400, 3), (250, 230, 220), np.uint8), 8.0, 90, (trace,))
    reading = Reading(
        "ok",
        None,
        recording or printed_recording(),
        "3x4+1",
        25.0,
        10.0,
        10.0,
        dict.fromkeys(LEADS, 0.98),
        ("No speed is printed; 25 mm/s was assumed.",),
        sheet,
    )
    measurements = Measurements(
        61.2, 982.0, 161.0, 88.0, 368.0, 371.0, 370.0, 74.0, 52.0, np.float32("nan"),
        st_j_mv={"V2": np.float32(0.31), "V3": 0.28, "V4": None},
    )  # fmt: skip
    findings = {
        "stemi": Finding("present", 0.97, "J point +0.31 mV in V2, +0.28 mV in V3", ("V2", "V3")),
        "lbbb": Finding("absent", 0.01, "QRS 88 ms"),
        "rbbb": Finding("absent", 0.01, "QRS 88 ms"),
        "t_wave": Finding("indeterminate", None, "V5 and V6 too noisy"),
    }
    flat = (Statement.of("flat_lead", "Lead III is flat"),)
    interpretation = Interpretation(measurements, findings, "critical", (BeatMarks(0.5, 0.59),), flat)
    return EcgResult(
        "scan.jpg", replace(reading, **reading_changes), interpretation, (1,), 2, "default", {"decode": 0.1}
    )


def unreadable_result():
    reading = Reading("unreadable", "The file is cut off or damaged. Scan or send it again.")
    return EcgResult("scan.jpg", reading, Interpretation.not_possible("The ECG was not read"))
