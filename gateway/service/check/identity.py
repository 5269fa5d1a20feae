"""Tries a file name or a sidecar against a folder's rules and the present record. Nothing is stored."""

from pathlib import Path

from gateway.config.folders import Folder
from gateway.identity.claims import sidecar
from gateway.identity.claims.claim import Claim
from gateway.identity.claims.file_names import claim_from_file_name
from gateway.intake.folder.listed_file import is_named_companion
from gateway.intake.folder.sidecars import NO_SIDECAR
from gateway.runtime.installation import Gateway
from gateway.service.check.whose import whose
from pipeline.sources.clutter import is_clutter
from pipeline.sources.formats import is_standalone


def try_identity(gateway: Gateway, folder: Folder, file_name: str | None, sidecar_file: Path | None) -> str:
    """Whose a scan would be that has this name or sidecar, and says nothing itself."""
    claims: list[Claim] = []
    zone = gateway.config.zone
    if file_name:
        name = Path(file_name).name
        if is_clutter(name) or is_named_companion(folder, name):
            return "a file of this name is not read"
        claims += filter(None, [claim_from_file_name(name, folder, zone)])
    if sidecar_file and folder.sidecar != "off":
        with sidecar_file.open("rb") as file:
            content = file.read(sidecar.MAX_BYTES + 1)
        if is_standalone(content):
            return "that file is no sidecar, and would be read as an ECG"
        claims.append(sidecar.read_sidecar(content, folder, zone))
    elif folder.sidecar == "required":
        claims.append(NO_SIDECAR)
    return whose(gateway, claims, backlog=folder.backlog, issuer=folder.issuer)
