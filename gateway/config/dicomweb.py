"""The `[dicomweb]` table."""

from gateway.config.dicom import Archive
from gateway.config.http import HttpDestination
from gateway.config.route import Site
from gateway.config.values import Name, Table


class DicomwebDestination(HttpDestination, Archive):
    protocol = "dicomweb"


class DicomwebCaller(Site):
    user: Name
    """Whose token sends the files."""


class Dicomweb(Table):
    intake: bool = False
    """Takes STOW-RS on the `[web]` listener."""
    callers: tuple[DicomwebCaller, ...] = ()
    destinations: tuple[DicomwebDestination, ...] = ()
