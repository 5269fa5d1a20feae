"""What may leave as research data.

A result is built anew from the fields that are named here, so a field that is added elsewhere stays out.
No text passes that a file, a page or a person has given.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache

from gateway.record.signing.library import Library
from gateway.research.pseudonyms import Alias
from gateway.subject import Patient, Subject
from pipeline.cart_text.phrases import critical_phrases
from pipeline.contents import LeftOut
from pipeline.interpretation import Interpretation, Statement
from pipeline.recording import LEADS, Recording, Sex
from pipeline.result import EcgResult, Reading
from pipeline.vocabulary import term

OLDEST_YEARS = 90
"""Stands for every age over 89, as under HIPAA's safe harbor."""
_INFANT_YEARS = 2
_NOT_READ = "No ECG could be read. The table beside the key says why."
_NO_ECG = "No ECG was found in it."
_QUOTES_THE_CART = "cart_statement"


def safe_age(age_years: float | None) -> float | None:
    if age_years is None or age_years < _INFANT_YEARS:
        return age_years
    return min(int(age_years), OLDEST_YEARS)


def safe_subject(alias: Alias, sex: Sex | None, *, is_scan_time: bool) -> Subject:
    return Subject(
        Patient(alias.pseudonym, family_name=alias.pseudonym, sex=sex),
        study_uid=alias.study_uid,
        acquired_at=alias.acquired_at,
        is_scan_time=is_scan_time,
        is_deidentified=True,
    )


def safe_recording(recording: Recording) -> Recording:
    return Recording(
        recording.samples_mv,
        unnamed_mv=recording.unnamed_mv,
        added_mv=recording.added_mv,
        age_years=safe_age(recording.age_years),
        sex=recording.sex,
        doubtful_leads=recording.doubtful_leads,
        pacing_spikes_s=recording.pacing_spikes_s,
        resolution_mv=recording.resolution_mv,
        filters=recording.filters,
        cart_statements=tuple(_in_our_words(recording.cart_statements)),
        cart_rate_bpm=recording.cart_rate_bpm,
        cart_measurements=recording.cart_measurements,
    )


def safe_result(result: EcgResult, alias: Alias) -> EcgResult:
    """It has no picture of the page, so every picture is drawn from the signal."""
    reading = result.reading
    found = result.interpretation
    cart_words = reading.recording.cart_statements if reading.recording else ()
    # The digitizer's assumptions and triage's evidence are made of the signal's figures and lead names.
    return EcgResult(
        alias.ecg,
        Reading(
            reading.status,
            _reason(reading),
            reading.recording and safe_recording(reading.recording),
            layout=reading.layout,
            speed_mm_s=reading.speed_mm_s,
            limb_gain_mm_mv=reading.limb_gain_mm_mv,
            chest_gain_mm_mv=reading.chest_gain_mm_mv,
            gain_assumed=reading.gain_assumed,
            lead_quality=reading.lead_quality,
            assumptions=reading.assumptions,
            harmless_assumptions=reading.harmless_assumptions,
            method_results=reading.method_results,
        ),
        Interpretation(
            found.measurements,
            found.findings,
            found.priority,
            statements=tuple(_unquoted(each, cart_words) for each in found.statements),
        ),
        pages=result.pages,
        skipped_pages=result.skipped_pages,
        left_out=tuple(LeftOut(each.kind, _NO_ECG, each.page) for each in result.left_out),
        method=result.method,
    )


def _reason(reading: Reading) -> str | None:
    """From the facts, since a decoder's own reason might quote the file."""
    recording = reading.recording
    if reading.status == "ok":
        return None
    if recording is None:
        return _NOT_READ
    lists = {
        "Not read": [lead for lead in LEADS if lead not in recording.leads_read],
        "Not trusted": list(recording.doubtful_leads),
        "Doubts": sorted({each.kind.replace("_", " ") for each in reading.doubts}),
    }
    sentences = [f"{title}: {', '.join(names)}." for title, names in lists.items() if names]
    return " ".join(sentences) or "The table beside the key says why."


def _in_our_words(cart_statements: tuple[str, ...]) -> Iterator[str]:
    """A line passes only if all of it is a standard statement. Others name readers and earlier dates."""
    lines = [_library().line(text.strip("*- ")) for text in cart_statements]
    yield from dict.fromkeys(line.text for line in lines if line)
    if left_out := lines.count(None):
        yield f"(Lines left out: {left_out})"


def _unquoted(statement: Statement, cart_words: tuple[str, ...]) -> Statement:
    if statement.code != _QUOTES_THE_CART:
        return statement
    kinds = {kind for kind, _ in critical_phrases("\n".join(cart_words))} - {_QUOTES_THE_CART}
    titles = "; ".join(sorted(term(kind).title for kind in kinds))
    return replace(statement, evidence=titles and f"Its words amount to: {titles}")


@cache
def _library() -> Library:
    return Library()
