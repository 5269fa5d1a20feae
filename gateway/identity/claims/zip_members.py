"""Whose each scan in a ZIP file is. Its members are treated like the files of a folder."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from gateway.config import Config
from gateway.config.folders import Folder
from gateway.identity.claims import sidecar
from gateway.identity.claims.claim import Claim
from gateway.identity.claims.file_names import claim_from_file_name
from gateway.identity.claims.in_file import claims_in
from pipeline.sources.archive import Member, members

_SOURCE = "ZIP file"


@dataclass(frozen=True)
class Scan:
    name: str
    data: bytes
    claims: list[Claim]


def scans_in(
    data: bytes, outer: Sequence[Claim], config: Config, folder: Folder | None, *, shared_identity: bool
) -> list[Scan]:
    """`outer` is what came with the ZIP file itself. Raises UnreadableError."""
    folder = folder or Folder(path=Path())
    unpacked = list(members(data, config.limits.for_pipeline()))
    scans = [
        Scan(each.name, each.data, _own_claims(each, unpacked, config, folder))
        for each in unpacked
        if not each.is_companion
    ]
    everyone = [*outer, *(claim for scan in scans for claim in scan.claims)]
    is_mixed = any(
        len({getattr(claim, field) for claim in everyone} - {""}) > 1
        for field in ("patient_id", "accession", "order_number")
    )
    # Barcodes are read later, member by member, and could not show that the file is mixed.
    is_one_patients = shared_identity and not is_mixed and not config.identity.barcode_pattern
    for position, scan in enumerate(scans, 1):
        place = f"This is scan {position} of {len(scans)} in one ZIP file"
        is_named = any(claim.identifies for claim in scan.claims)
        has_sidecar = any(claim.source == sidecar.SOURCE for claim in scan.claims)
        if len(scans) == 1 or is_one_patients:
            scan.claims[:0] = [claim for claim in outer if not (claim.problem and has_sidecar)]
            if len(scans) > 1 and not is_named:
                scan.claims.append(Claim(_SOURCE, caution=f"{place}; it does not itself name the patient."))
        elif folder.sidecar == "required" and not has_sidecar:
            scan.claims.append(Claim(_SOURCE, problem=f"{place}, and has no sidecar."))
        elif not is_named:
            scan.claims.append(Claim(_SOURCE, caution=f"{place}, which may hold several patients' ECGs."))
    return scans


def _own_claims(member: Member, unpacked: Sequence[Member], config: Config, folder: Folder) -> list[Claim]:
    path = PurePosixPath(member.name.lower())
    claims = claims_in(member.data, config)
    if named := claim_from_file_name(PurePosixPath(member.name).name, folder, config.zone):
        claims.append(named)
    stems = (str(path), str(path).removesuffix(path.suffix))
    beside = (
        {stem + suffix for stem in stems for suffix in sidecar.SUFFIXES} if folder.sidecar != "off" else ()
    )
    companions = (each for each in unpacked if each.is_companion and each.name.lower() in beside)
    return claims + [sidecar.read_sidecar(each.data, folder, config.zone) for each in companions]
