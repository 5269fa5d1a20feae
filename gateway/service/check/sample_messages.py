"""The messages that each destination would get about a made-up patient. Nothing is stored or sent."""

import tempfile
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from datetime import date
from functools import cache
from pathlib import Path

from gateway.config import Config
from gateway.config.destination import Destination
from gateway.config.fhir import FhirDestination
from gateway.config.hl7 import Hl7Destination
from gateway.delivery.kinds import LINKS
from gateway.delivery.outgoing import Outgoing
from gateway.delivery.readable import readable
from gateway.demo.pages import recorded, with_st_elevation
from gateway.identity.identifiers import Authority
from gateway.record.outbox.messages import new_message_id, new_uid
from gateway.runtime.installation import Gateway
from gateway.subject import Patient, Subject
from pipeline.interpretation import Finding, Interpretation, Measurements
from pipeline.priority import Priority
from pipeline.recording import LEADS
from pipeline.result import EcgResult, Reading
from pipeline.vocabulary import FINDINGS
from storage.addressee import AddressedPatient, Addressee
from storage.base import now
from storage.database import Database
from storage.files import FileStore
from storage.outbox import Message
from storage.records import Item, Result
from storage.states import MessageKind, ReportStatus


@dataclass(frozen=True)
class _Sample(Outgoing):
    @property
    def result(self) -> EcgResult:
        return _result()


def sample_messages(config: Config, destination: Destination) -> Iterator[tuple[MessageKind, str]]:
    """Raises UnsendableError. A source object would be the scan itself, and is left out."""
    with tempfile.TemporaryDirectory() as scratch, closing(Database(f"sqlite:///{scratch}/db")) as database:
        scratch_config = config.model_copy(update={"data_dir": Path(scratch)})
        gateway = Gateway(scratch_config, database, FileStore(Path(scratch)))
        subject = _subject(config, destination)
        if isinstance(destination, Hl7Destination) and destination.pdf_folder:
            link = destination.pdf_link or f"{destination.pdf_folder}/"
            destination = destination.model_copy(update={"pdf_folder": Path(scratch), "pdf_link": link})
        version = Result(
            created_at=now(),
            report_status=ReportStatus.PRELIMINARY,
            addressee=Addressee(AddressedPatient("SAMPLE1")),
        )
        for kind in destination.takes:
            message = Message(ecg_id=1, result=version, kind=kind, message_id=new_message_id(kind))
            sample = _Sample(gateway, message, Item(sha256="", claims=[]), subject, [])
            if kind != MessageKind.SOURCE and (
                payload := LINKS[type(destination)].render(sample, destination)
            ):
                yield kind, readable(destination.protocol, payload)


def _subject(config: Config, destination: Destination) -> Subject:
    issuer = Authority.written(config.identity.issuer)
    if (
        isinstance(destination, FhirDestination)
        and destination.patient_systems
        and not destination.patient_system
    ):
        name, _, id_type = next(iter(destination.patient_systems)).partition("^")
        issuer = Authority(name)
    else:
        id_type = ""
    patient = Patient(
        "SAMPLE1",
        issuer.namespace,
        "Sample",
        "Patient",
        birth_date=date(1960, 1, 1),
        sex="female",
        issuer_oid=issuer.oid,
        issuer_oid_type="ISO" if issuer.oid else "",
        id_type=id_type,
    )
    return Subject(
        patient,
        accession="ACCESSION1",
        placer_number="PLACER1",
        filler_number="FILLER1",
        visit_number="VISIT1",
        study_uid=new_uid(),
        acquired_at=now().astimezone(config.zone),
    )


@cache
def _result() -> EcgResult:
    findings = dict.fromkeys(FINDINGS, Finding("absent", 0.0, "This is a sample"))
    findings["stemi"] = Finding("present", 1.0, "This is a sample", ("V2", "V3"))
    measured = Measurements(heart_rate_bpm=60, pr_ms=160, qrs_ms=88, qt_ms=400, qtc_ms=400, qrs_axis_deg=45)
    reading = Reading("ok", None, with_st_elevation(recorded()), lead_quality=dict.fromkeys(LEADS, 1))
    return EcgResult("sample", reading, Interpretation(measured, findings, Priority.CRITICAL))
