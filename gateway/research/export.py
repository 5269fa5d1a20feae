"""Writes a cohort of the record as de-identified WFDB records, with the signers' readings as labels."""

import random
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter
from sqlalchemy import select
from sqlalchemy.orm import selectinload

from gateway.exports.csv_and_wfdb import wfdb_files
from gateway.identity.identifiers import Authority, own_authority
from gateway.identity.patient_lookup import survivor
from gateway.record.errors import RefusedError
from gateway.record.results.dating import is_scan_time, is_undated, recorded_at
from gateway.record.results.overreads import signed_version
from gateway.record.results.reports import load_machine_result
from gateway.research import folder
from gateway.research.allow_list import safe_recording
from gateway.research.cohort import IS_SURELY_FILED, Cohort, ecgs_of
from gateway.research.errors import DeidentificationError
from gateway.research.pseudonyms import Alias, Pseudonyms, Source, open_pseudonyms
from gateway.research.record_table import TABLE_FILE, Cells, RecordTable, machines_cells, signers_cells
from gateway.runtime.installation import Gateway
from gateway.subject import Patient
from pipeline.cart_text.to_recording import printed_age_years
from pipeline.recording import Recording
from pipeline.result import EcgResult
from storage.journal import audit
from storage.records import Ecg, Result

_RECORDS = "records"
_AT_ONCE = 100
_SHARES = 10_000
_USUAL_RESOLUTION_MV = 0.0127
"""A pixel at 200 dpi and 10 mm/mV, for a page that was stored without its own."""


@dataclass
class Exported:
    advice: str
    count: int = 0
    signed: int = 0
    in_test: int = 0
    without_signal: int = 0
    damaged: list[int] = field(default_factory=list)
    """The ECGs whose stored result is missing or cannot be read."""


@dataclass(frozen=True)
class _Entry:
    ecg_id: int
    version: int
    source: Source
    is_scan_time: bool
    recording: Recording
    cells: Cells


def export_cohort(
    gateway: Gateway,
    cohort: Cohort,
    out: Path,
    key_file: Path,
    *,
    actor: str,
    test_share: float = 0,
    on_progress: Callable[[int, int], None] = lambda _done, _total: None,
) -> Exported:
    """Each ECG is audited before it is written. The table comes last, so a folder that has one is whole."""
    if not folder.is_empty(out):
        raise DeidentificationError(f"{out} is not empty; each export needs a folder of its own")
    with gateway.database.reading() as session:
        ecg_ids = ecgs_of(session, cohort, gateway.config.zone)
    if not ecg_ids:
        raise RefusedError("No ECG fits.")
    # The order in which the files are made would tell the true order of different patients' ECGs.
    random.shuffle(ecg_ids)
    with open_pseudonyms(key_file, out) as (pseudonyms, _), closing(RecordTable()) as table:
        _audit_cohort(gateway, actor, cohort, out, pseudonyms.key.fingerprint, len(ecg_ids))
        exported = Exported(pseudonyms.advice)
        (out / _RECORDS).mkdir()
        try:
            for start in range(0, len(ecg_ids), _AT_ONCE):
                entries = _entries(gateway, ecg_ids[start : start + _AT_ONCE], exported)
                _audit_entries(gateway, actor, entries)
                aliases = pseudonyms.aliases(each.source for each in entries)
                for each, alias in zip(entries, aliases, strict=True):
                    cells = _written(out, each, alias) | _split(pseudonyms, alias, test_share) | each.cells
                    table.add(cells)
                    exported.count += 1
                    exported.signed += bool(cells["signed"])
                    exported.in_test += cells.get("split") == "test"
                on_progress(min(start + _AT_ONCE, len(ecg_ids)), len(ecg_ids))
        finally:
            pseudonyms.write_table()
        if exported.count:
            table.write(out)
            folder.hide_times([out / TABLE_FILE, out / _RECORDS, out])
    return exported


def _audit_entries(gateway: Gateway, actor: str, entries: Sequence[_Entry]) -> None:
    with gateway.database.bookkeeping() as session:
        for each in entries:
            audit(session, actor, "exported", ecg_id=each.ecg_id, version=each.version)


def _audit_cohort(gateway: Gateway, actor: str, cohort: Cohort, out: Path, key: str, count: int) -> None:
    filters = TypeAdapter(Cohort).dump_python(cohort, mode="json", exclude_defaults=True)
    with gateway.database.bookkeeping() as session:
        audit(
            session,
            actor,
            "cohort_exported",
            filters=filters,
            folder=str(out.absolute()),
            key=key,
            count=count,
        )


def _entries(gateway: Gateway, ecg_ids: Sequence[int], exported: Exported) -> list[_Entry]:
    """Counts in `exported` what it leaves out."""
    results = selectinload(Ecg.results).options(
        selectinload(Result.findings), selectinload(Result.statements), selectinload(Result.ecg)
    )
    query = select(Ecg).where(Ecg.id.in_(ecg_ids), IS_SURELY_FILED)
    entries = []
    with gateway.database.reading() as session:
        for ecg in session.scalars(
            query.options(results, selectinload(Ecg.item), selectinload(Ecg.patient))
        ).all():
            try:
                # The trace that the signer saw, even if the page was read again since.
                machine = load_machine_result(gateway, signed_version(ecg.current), with_sheet=False)
            except (FileNotFoundError, ValueError):
                exported.damaged.append(ecg.id)
                continue
            if entry := _entry(gateway, ecg, machine):
                entries.append(entry)
            else:
                exported.without_signal += 1
    random.shuffle(entries)
    return entries


def _entry(gateway: Gateway, ecg: Ecg, machine: EcgResult) -> _Entry | None:
    row = ecg.current
    recording = machine.reading.recording
    if recording is None or not recording.leads_read:
        return None
    acquired_at = recorded_at(ecg).astimezone(gateway.config.zone)
    stored: Any = row
    recording = replace(recording, age_years=row.age_years, sex=stored.sex)
    if machine.reading.layout and not recording.resolution_mv:
        recording = replace(recording, resolution_mv=_USUAL_RESOLUTION_MV)
    if is_undated(ecg):
        # The record reckons the age of an undated page by the day of its arrival.
        printed = printed_age_years(machine.header) if machine.header and machine.header.ages else None
        recording = replace(recording, age_years=printed)
    source = Source(
        ecg.item.sha256,
        tuple(ecg.pages),
        _patient(gateway, ecg),
        None if is_undated(ecg) else acquired_at,
        f"ECG {ecg.id}",
        copy=ecg.id,
    )
    cells = signers_cells(row) | machines_cells(machine)
    return _Entry(ecg.id, row.version, source, is_scan_time(ecg), recording, cells)


def _patient(gateway: Gateway, ecg: Ecg) -> Patient:
    assert ecg.patient
    chart: Any = survivor(ecg.patient)
    issuer = Authority(chart.issuer, chart.issuer_oid) or own_authority(gateway.config.identity)
    return Patient(
        chart.identifier,
        issuer.namespace,
        chart.family_name,
        chart.given_name,
        birth_date=chart.birth_date,
        sex=chart.sex,
        issuer_oid=issuer.oid,
    )


def _written(out: Path, entry: _Entry, alias: Alias) -> Cells:
    recording = safe_recording(entry.recording)
    for name, content in wfdb_files(recording, alias.ecg).items():
        (out / _RECORDS / name).write_bytes(content)
        folder.hide_times([out / _RECORDS / name])
    return {
        "file": f"{_RECORDS}/{alias.ecg}.hea",
        "patient": alias.pseudonym,
        "age": None if recording.age_years is None else f"{recording.age_years:g}",
        "sex": recording.sex,
        "acquired_at": alias.acquired_at and alias.acquired_at.isoformat(),
        "is_scan_time": alias.acquired_at and int(entry.is_scan_time),
    }


def _split(pseudonyms: Pseudonyms, alias: Alias, test_share: float) -> Cells:
    """By patient, and the same in every export with this key and share."""
    is_test = pseudonyms.key.number("split", alias.pseudonym) % _SHARES < test_share * _SHARES
    return {"split": "test" if is_test else "train"} if test_share else {}
