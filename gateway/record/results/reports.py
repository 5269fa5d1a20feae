"""One version as the outputs tell it: its result, its signer and its subject."""

from dataclasses import replace
from datetime import datetime

from gateway.exports.wording import Confirmation, headline
from gateway.identity.identifiers import Components, text_at
from gateway.record.results import priors
from gateway.record.results.addressee import Addressee, patient_in
from gateway.record.results.overreads import applied, is_moved, open_criticals
from gateway.record.results.rows import interpretation_of
from gateway.runtime.installation import Gateway
from gateway.subject import Comparison, Subject
from pipeline.result import EcgResult, Reading
from storage.records import Result
from storage.states import SIGNED, ReportStatus


def load_machine_result(gateway: Gateway, row: Result, *, with_sheet: bool = True) -> EcgResult:
    """The newest trace, and what the machine made of it."""
    return _unpacked(gateway, row.bundle_key, with_sheet)


def load_report(gateway: Gateway, row: Result, *, with_sheet: bool = True) -> EcgResult:
    """What the outputs say. Once it is signed, that is the signer's reading on the trace that they saw."""
    overread = row.overread
    result = _unpacked(gateway, overread.bundle_key if overread else row.bundle_key, with_sheet)
    reading, interpretation = result.reading, result.interpretation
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
    addressee, ecg, zone = addressee or result.addressee, result.ecg, gateway.config.zone
    details = addressee.get("details", {})
    provider = details.get("ordering_provider", [])
    comparison = None
    if stored := result.comparison:
        prior_at = datetime.fromisoformat(stored["prior_at"]).astimezone(zone) if stored["prior_at"] else None
        comparison = Comparison(
            stored["prior_id"], prior_at, stored["is_scan_time"], priors.changes_in(result)
        )
    return Subject(
        patient=patient_in(addressee),
        accession=addressee.get("accession", ""),
        placer_number=addressee.get("placer_number", ""),
        filler_number=addressee.get("report_number", ""),
        visit_number=addressee.get("visit", ""),
        ordering_provider="^".join(provider[1:4]).rstrip("^"),
        study_uid=addressee.get("study_uid", ""),
        acquired_at=priors.recorded_at(ecg).astimezone(zone),
        is_scan_time=priors.is_scan_time(ecg),
        is_archive=ecg.item.backlog,
        placer_namespace=_namespace(details.get("placer"), addressee.get("placer_number")),
        filler_namespace=_namespace(details.get("filler"), addressee.get("report_number")),
        comparison=comparison,
    )


def _confirmation(row: Result) -> Confirmation | None:
    overread, is_final = row.overread, row.report_status in SIGNED
    if overread is None or row.report_status == ReportStatus.RETRACTED:
        return None
    return Confirmation(
        overread.signer,
        overread.signed_at,
        # A comment may speak of the patient whose chart it was written in.
        overread.comment if is_final else "",
        statement=overread.statement,
        provider_id=overread.provider_id,
        unstated=tuple(overread.unstated),
        corrected=tuple(overread.measurements),
        is_final=is_final,
        set_aside=tuple(open_criticals(row)) if is_moved(row) else (),
    )


def _namespace(as_ordered: Components | None, number: str | None) -> str:
    return text_at(as_ordered, 1) if text_at(as_ordered) == number else ""


def _unpacked(gateway: Gateway, key: str, with_sheet: bool) -> EcgResult:
    from gateway.exports.bundle import unpack

    return unpack(gateway.files.read(key), with_sheet=with_sheet)
