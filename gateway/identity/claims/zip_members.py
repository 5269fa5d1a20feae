"""Whose each scan in a ZIP file or an e-mail is. Its members are treated like the files of a folder."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath

from gateway.config import Config
from gateway.config.folders import Folder
from gateway.identity.claims import sidecar
from gateway.identity.claims.claim import Claim
from gateway.identity.claims.file_names import claim_from_file_name
from gateway.identity.claims.in_file import claims_in
from gateway.identity.claims.sidecar_names import sidecar_names
from pipeline.contents import LeftOut
from pipeline.sources.members import Member


@dataclass(frozen=True)
class Scan:
    name: str
    data: bytes
    claims: list[Claim]


def scans_in(
    unpacked: Sequence[Member],
    container: str,
    outer: Sequence[Claim],
    config: Config,
    folder: Folder | None,
    *,
    shared_identity: bool,
) -> list[Scan]:
    """`container` is what to call it, and `outer` what came with the container itself."""
    folder = folder or Folder(path=Path())
    scans = [
        Scan(each.name, each.data, _own_claims(each, unpacked, config, folder))
        for each in unpacked
        if not each.left_out
    ]
    everyone = [*outer, *(claim for scan in scans for claim in scan.claims)]
    is_mixed = any(
        len({getattr(claim, field) for claim in everyone} - {""}) > 1
        for field in ("patient_id", "accession", "order_number")
    )
    # Barcodes are read later, member by member, and could not show that the file is mixed.
    is_one_patients = shared_identity and not is_mixed and not config.identity.barcode_pattern
    for position, scan in enumerate(scans, 1):
        place = f"This is scan {position} of {len(scans)} in one {container}"
        is_named = any(claim.identifies for claim in scan.claims)
        has_sidecar = any(claim.source == sidecar.SOURCE for claim in scan.claims)
        if len(scans) == 1 or is_one_patients:
            scan.claims[:0] = [claim for claim in outer if not (claim.problem and has_sidecar)]
            if len(scans) > 1 and not is_named:
                scan.claims.append(Claim(container, caution=f"{place}; it does not itself name the patient."))
        elif folder.sidecar == "required" and not has_sidecar:
            scan.claims.append(Claim(container, problem=f"{place}, and has no sidecar."))
        elif not is_named:
            scan.claims.append(Claim(container, caution=f"{place}, which may hold several patients' ECGs."))
    return scans


def others_in(unpacked: Sequence[Member], folder: Folder | None) -> list[Member]:
    """The members that are no scans. A sidecar has been of use, and is only a note."""
    folder = folder or Folder(path=Path())
    used = {
        each.name: LeftOut("note", f"It was read as the sidecar of {scan.name}.", name=each.name)
        for scan in unpacked
        if not scan.left_out
        for each in _sidecars(scan, unpacked, folder)
    }
    return [replace(each, left_out=used.get(each.name, each.left_out)) for each in unpacked if each.left_out]


def _own_claims(member: Member, unpacked: Sequence[Member], config: Config, folder: Folder) -> list[Claim]:
    claims = claims_in(member.data, config)
    if named := claim_from_file_name(PurePosixPath(member.name).name, folder, config.zone):
        claims.append(named)
    sidecars = _sidecars(member, unpacked, folder)
    return claims + [sidecar.read_sidecar(each.data, folder, config.zone) for each in sidecars]


def _sidecars(member: Member, unpacked: Sequence[Member], folder: Folder) -> list[Member]:
    if folder.sidecar == "off":
        return []
    beside = sidecar_names(member.name)
    return [each for each in unpacked if each.left_out and each.name.lower() in beside]
