"""Tries a page, a file name or a sidecar against a folder's rules and the record. Nothing is stored."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from gateway.config.folders import Folder
from gateway.identity.claims import sidecar
from gateway.identity.claims.claim import Claim
from gateway.identity.claims.file_names import claim_from_file_name
from gateway.identity.claims.in_file import claims_in
from gateway.identity.dating import Receipt
from gateway.identity.printed.describe import fields_read
from gateway.intake.folder.listed_file import is_named_companion
from gateway.intake.folder.sidecars import NO_SIDECAR
from gateway.jobs.multi_ecg_files import attribute
from gateway.jobs.task_types import FoundEcg, Task
from gateway.runtime.installation import Gateway
from gateway.service.check.whose import whose
from pipeline.sources.clutter import is_clutter
from pipeline.sources.formats import is_standalone
from storage.base import now


class NotReadError(Exception):
    """The folder would pass over this file."""


def try_identity(gateway: Gateway, folder: Folder, file_name: str | None, sidecar_file: Path | None) -> str:
    """Whose a scan would be that has this name or sidecar, and says nothing itself."""
    try:
        return whose(gateway, _folder_claims(gateway, folder, file_name, sidecar_file), _receipt(folder))
    except NotReadError as error:
        return str(error)


def try_page(
    gateway: Gateway, folders: Sequence[Folder], page: Path, file_name: str | None, sidecar_file: Path | None
) -> Iterator[str]:
    """For each ECG in the file, what is read from its print and whose it would be in each folder."""
    from gateway.jobs.run_task import run_task

    found = run_task(gateway.config, Task(page), lambda: None)
    own_claims = claims_in(page.read_bytes(), gateway.config)
    places: Sequence[Folder | None] = folders or [None]
    for position, ecg in enumerate(found):
        yield from _what_is_read(ecg, position)
        for folder in places:
            where = f"folder {folder.label}" if folder else "by itself"
            try:
                beside = (
                    _folder_claims(gateway, folder, file_name or page.name, sidecar_file) if folder else []
                )
            except NotReadError as error:
                yield f"{where}: {error}"
                continue
            receipt = replace(_receipt(folder), is_paper=bool(ecg.result.pages))
            is_shared = folder is None or folder.several_ecgs == "same_patient"
            with gateway.database.reading() as session:
                claims = attribute(
                    session, gateway.config, [*beside, *own_claims], found, receipt, is_shared=is_shared
                )
            yield f"{where}: {whose(gateway, claims[position], receipt)}"


def _what_is_read(ecg: FoundEcg, position: int) -> Iterator[str]:
    result = ecg.result
    pages = f", page {' and '.join(map(str, result.pages))}" if result.pages else ""
    yield f"ECG {position + 1}{pages}: {result.reading.status}. {result.reading.reason or ''}".rstrip()
    for title, each in fields_read(result.header) if result.header else ():
        place = f"{each.place.left_mm:.0f}, {each.place.top_mm:.0f} mm"
        yield f"  {title:18} {each.text:40} {each.confidence:4.0%} at {place}"


def _receipt(folder: Folder | None) -> Receipt:
    if folder is None:
        return Receipt(now())
    return Receipt(now(), folder.backlog, issuer=folder.issuer, date_order=folder.date_order)


def _folder_claims(
    gateway: Gateway, folder: Folder, file_name: str | None, sidecar_file: Path | None
) -> list[Claim]:
    claims: list[Claim] = []
    zone = gateway.config.zone
    if file_name:
        name = Path(file_name).name
        if is_clutter(name) or is_named_companion(folder, name):
            raise NotReadError("a file of this name is not read")
        claims += filter(None, [claim_from_file_name(name, folder, zone)])
    if sidecar_file and folder.sidecar != "off":
        with sidecar_file.open("rb") as file:
            content = file.read(sidecar.MAX_BYTES + 1)
        if is_standalone(content):
            raise NotReadError("that file is no sidecar, and would be read as an ECG")
        claims.append(sidecar.read_sidecar(content, folder, zone))
    elif folder.sidecar == "required":
        claims.append(NO_SIDECAR)
    return claims
