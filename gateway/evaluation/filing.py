"""Prints pages for a made-up hospital, reads them, and asks its register whose they are."""

import tempfile
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from multiprocessing import get_context

from sqlalchemy import insert
from sqlalchemy.orm import Session

from gateway.config import Config, parse_config
from gateway.demo.pages import recorded
from gateway.identity.claims.claim import FILE_NAME, PRINTED, Claim
from gateway.identity.dating import Receipt
from gateway.identity.printed.names import name_key
from gateway.identity.printed.proposals import proposals
from gateway.identity.printed.suspects import Register
from gateway.identity.resolve import Resolution, resolve
from gateway.runtime.installation import Gateway, open_gateway
from pipeline.analyze import warm_up
from pipeline.cart_text.page_header import read_header
from pipeline.cart_text.wording import wording_with
from pipeline.digitize.stages import analyze_page
from pipeline.errors import NoEcgError
from pipeline.options import Hints
from pipeline.printed_header import PrintedHeader
from pipeline.stopwatch import Stopwatch
from pipeline.synthetic import hospital
from pipeline.synthetic.headers.content import Truth
from pipeline.synthetic.ward_pages import WardPage, ward_pages
from storage.register import Patient

PATIENTS = 100_000
ARRIVAL = datetime(2026, 6, 5, 15, 30, tzinfo=UTC)
"""Fixed, so that a seed gives the same pages on any day. Its day and month can be read either way round."""


@dataclass(frozen=True)
class ReadPage:
    page: WardPage
    truth: Truth
    header: PrintedHeader
    reading_s: float
    """The CPU time for the header alone."""


@dataclass(frozen=True)
class Outcome:
    read: ReadPage
    filed_for: str | None
    """The patient's ID, with nothing but the print to go by. None if it is held."""
    hold_reason: str | None
    filed_at: datetime | None
    proposed: str | None
    """The first proposal, if it is held."""
    is_held_when_rightly_named: bool
    is_held_when_wrongly_named: bool
    finding_s: float


def score_filing(count: int, seed: int, jobs: int, patient_count: int = PATIENTS) -> Iterator[Outcome]:
    """The seed also chooses the form of the hospital's IDs."""
    id_form = list(hospital.ID_FORMS)[seed % len(hospital.ID_FORMS)]
    patients = hospital.make_patients(patient_count, seed, id_form)
    pages = ward_pages(patients, count, seed, ARRIVAL.replace(tzinfo=None))
    with site_with(patients) as gateway, ProcessPoolExecutor(jobs, get_context("spawn"), warm_up) as workers:
        for read in workers.map(print_and_read, pages):
            with gateway.database.reading() as session:
                yield outcome_of(session, gateway.config, read)


@contextmanager
def site_with(patients: Sequence[hospital.Patient]) -> Iterator[Gateway]:
    """A gateway with default settings in a temporary folder, whose feed has named these patients."""
    rows = [
        {
            "identifier": each.patient_id,
            "family_name": each.family_name,
            "given_name": each.given_name,
            "middle_name": each.middle_name or "",
            "name_key": name_key(each.family_name, each.given_name),
            "birth_date": each.birth_date,
            "sex": each.sex,
            "registered": True,
        }
        for each in patients
    ]
    with tempfile.TemporaryDirectory(prefix="ecg-gateway-filing-") as folder:
        gateway = open_gateway(parse_config({"data_dir": folder, "time_zone": "UTC"}))
        try:
            with gateway.database.writing() as session:
                session.execute(insert(Patient), rows)
            yield gateway
        finally:
            gateway.database.close()


def print_and_read(page: WardPage) -> ReadPage:
    printed = page.print(recorded())
    try:
        analysis = analyze_page(printed.page, Hints(), Stopwatch())
    except NoEcgError:
        return ReadPage(page, printed.truth, PrintedHeader(), 0)
    start_s = time.process_time()
    header = read_header(printed.page, analysis, wording_with())
    return ReadPage(page, printed.truth, header, time.process_time() - start_s)


def outcome_of(session: Session, config: Config, read: ReadPage, arrival: datetime = ARRIVAL) -> Outcome:
    def resolved(*named: hospital.Patient) -> Resolution:
        claims = [Claim(FILE_NAME, each.patient_id) for each in named]
        return resolve(session, config, [*claims, Claim(PRINTED, header=read.header)], Receipt(arrival))

    start_s = time.process_time()
    plain = resolved()
    finding_s = time.process_time() - start_s
    chart = None if plain.hold_code else plain.patient
    proposed = [] if chart else proposals(Register(session, config.identity), read.header, arrival.date())
    return Outcome(
        read,
        chart.identifier if chart else None,
        plain.hold_reason,
        plain.dating.acquired_at,
        proposed[0].patient.identifier if proposed else None,
        bool(resolved(read.page.patient).hold_code),
        bool(resolved(read.page.other).hold_code),
        finding_s,
    )
