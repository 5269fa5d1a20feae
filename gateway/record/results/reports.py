"""One version as the outputs tell it: its result, its signer and its subject."""

from dataclasses import asdict, replace
from datetime import datetime

from gateway.exports.narrative import headline
from gateway.exports.wording import Confirmation
from gateway.identity.identifiers import Components, text_at
from gateway.record.results import priors
from gateway.record.results.dating import is_scan_time
from gateway.record.results.overreads import applied, is_moved, line_about, open_criticals
from gateway.record.results.rows import interpretation_of
from gateway.runtime.installation import Gateway
from gateway.subject import Comparison, Patient, Subject
from pipeline.result import EcgResult, Reading
from storage.addressee import Addressee
from storage.records import Result
from storage.states import SIGNED, ReportStatus


def load_machine_result(gateway: Gateway, row: Result, *, with_sheet: bool = True) -> EcgResult:
    """The newest trace, and what the machine made of it."""
    return _unpacked(gateway, row.bundle_key, with_sheet)


def load_report(gateway: Gateway, row: Result, *, with_sheet: bool = True) -> EcgResult:
    """What the outputs say. Once it is signed, that is the signer's reading on the trace that they saw."""
    overread = row.overread
    result = _unpacked(gateway, overread.bundle_key if overread else row.bundle_key, with_sheet)
    reading = result.reading
    interpretation = result.interpretation
    if overread:
        interpretation = applied(overread, interpretation)
    if overread and reading.recording:
        # Those in the bundle may be out of date, or another patient's.
        recording = replace(reading.recording, age_years=row.age_years, sex=row.sex)  # type: ignore[arg-type]
        reading = replace(reading, recording=recording)
    interpretation = replace(interpretation, priority=row.priority)  # type: ignore[arg-type]
    return replace(result, reading=reading, interpretation=interpretation)


def load_result(gateway: Gateway, row: Result, *, with_sheet: bool = True) -> EcgResult:
    """The newest trace, with the interpretation that stands."""
    if row.overread is None or row.overread.bundle_key == row.bundle_key:
        return load_report(gateway, row, with_sheet=with_sheet)
    newest = load_machine_result(gateway, row, with_sheet=with_sheet)
    signed = load_report(gateway, row, with_sheet=False).interpretation
    return replace(newest, interpretation=replace(signed, beats=newest.interpretation.beats))


def outline(row: Result) -> EcgResult:
    """Enough for the report's own wording, from the rows alone: a list must not open fifty stored signals."""
    return EcgResult("", Reading(row.status, row.reason), interpretation_of(row))  # type: ignore[arg-type]


def headline_of(row: Result) -> str:
    """From the rows alone."""
    changes = Comparison(0, None, False, priors.changes_in(row))
    subject = Subject(is_archive=row.ecg.item.backlog, comparison=changes)
    return headline(outline(row), subject, _confirmation(row))


def confirmation_of(gateway: Gateway, row: Result) -> Confirmation | None:
    """None also for a retraction, which nobody has signed."""
    signed = _confirmation(row)
    return signed and replace(signed, at=signed.at.astimezone(gateway.config.zone))


def subject_of(gateway: Gateway, result: Result, addressee: Addressee | None = None) -> Subject:
    """The patient and order that this version, or one message of it, is for. Blank while the ECG is held."""
    ecg = result.ecg
    zone = gateway.config.zone
    comparison = None
    if stored := result.comparison:
        prior_at = datetime.fromisoformat(stored["prior_at"]).astimezone(zone) if stored["prior_at"] else None
        comparison = Comparison(
            stored["prior_id"], prior_at, stored["is_scan_time"], priors.changes_in(result)
        )
    unfiled = Subject(
        acquired_at=(result.acquired_at or ecg.received_at).astimezone(zone),
        is_scan_time=result.acquired_at is None or is_scan_time(ecg),
        is_archive=ecg.item.backlog,
        comparison=comparison,
    )
    addressee = addressee or result.addressee
    if addressee is None:
        return unfiled
    details = addressee.details
    return replace(
        unfiled,
        patient=Patient(**asdict(addressee.patient)),
        accession=addressee.accession,
        placer_number=addressee.placer_number,
        filler_number=addressee.report_number,
        visit_number=addressee.visit,
        ordering_provider="^".join(details.get("ordering_provider", [])[1:4]).rstrip("^"),
        study_uid=addressee.study_uid,
        ward=text_at(details.get("location")),
        indication=text_at(details.get("indication")),
        procedure=text_at(details.get("service"), 1),
        placer_namespace=_namespace(details.get("placer"), addressee.placer_number),
        filler_namespace=_namespace(details.get("filler"), addressee.report_number),
    )


def _confirmation(row: Result) -> Confirmation | None:
    overread = row.overread
    is_final = row.report_status in SIGNED
    if overread is None or row.report_status == ReportStatus.RETRACTED:
        return None
    lines = {name: line_about(overread, name) for name in overread.findings}
    return Confirmation(
        overread.signer,
        overread.signed_at,
        # A comment may speak of the patient whose chart it was written in.
        overread.comment if is_final else "",
        statement=overread.statement,
        provider_id=overread.provider_id,
        unstated=tuple(overread.unstated),
        corrected=tuple(overread.measurements),
        wordings={name: line["text"] for name, line in lines.items() if line and line["is_written"]},
        is_final=is_final,
        is_correction=row.report_status == ReportStatus.CORRECTED,
        set_aside=tuple(open_criticals(row)) if is_moved(row) else (),
    )


def _namespace(as_ordered: Components | None, number: str) -> str:
    return text_at(as_ordered, 1) if text_at(as_ordered) == number else ""


def _unpacked(gateway: Gateway, key: str, with_sheet: bool) -> EcgResult:
    from gateway.exports.bundle import unpack

    return unpack(gateway.files.read(key), with_sheet=with_sheet)
