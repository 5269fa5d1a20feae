"""The `[dicomweb]` table."""

from gateway.config.dicom import Archive
from gateway.config.http import HttpDestination
from gateway.config.values import Table


class DicomwebDestination(HttpDestination, Archive):
    pass


class Dicomweb(Table):
    destinations: tuple[DicomwebDestination, ...] = ()
