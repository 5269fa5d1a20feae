"""What the files beside a scan say about its patient."""

from dataclasses import replace

from gateway.identity.claims import sidecar
from gateway.identity.claims.claim import Claim
from gateway.intake.folder.directory_pass import DirectoryPass
from gateway.intake.folder.listed_file import ListedFile, Role
from gateway.record.receive import claims_in_file

NO_SIDECAR = Claim(sidecar.SOURCE, problem="The sidecar that this folder requires did not come.")


def read_sidecars(this_pass: DirectoryPass, sidecars: list[ListedFile]) -> list[Claim] | None:
    """None while one may yet be finished."""
    folder = this_pass.folder
    gateway = this_pass.runtime.gateway
    claims = []
    for file in sidecars:
        is_cart = file.role is Role.CART_XML
        limit = gateway.config.limits.max_file_bytes if is_cart else sidecar.MAX_BYTES + 1
        content = this_pass.directory.read(file.entry, limit)
        if content is None:
            return None
        if is_cart:
            found = [replace(each, source=sidecar.SOURCE) for each in claims_in_file(gateway, content)]
        else:
            found = [sidecar.read_sidecar(content, folder, gateway.config.zone)]
        if any(each.problem for each in found) and not this_pass.has_waited(
            file.since, folder.sidecar_wait_s
        ):
            return None
        claims += found
    return claims


def do_without(
    this_pass: DirectoryPass, scan: ListedFile, claims: list[Claim], inherited: list[Claim]
) -> list[Claim] | None:
    """What stands for the sidecar of a scan that has none beside it. None while one may still come."""
    folder = this_pass.folder
    has_identity = (
        any(each.identifies for each in claims) or this_pass.runtime.config.identity.barcode_pattern
    )
    if folder.sidecar == "off" or (folder.sidecar == "optional" and has_identity and not inherited):
        return []
    # An archive is copied in any order, so its sidecars are waited for until the copying ends.
    since = this_pass.last_arrival if folder.backlog else scan.since
    if not this_pass.has_waited(since, folder.sidecar_wait_s):
        return None
    return inherited or ([NO_SIDECAR] if folder.sidecar == "required" else [])
