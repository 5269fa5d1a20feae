"""The kinds of destination: for each table of the configuration, the link that serves it."""

from typing import Any

from gateway.config.destination import Destination
from gateway.config.dicom import DicomDestination
from gateway.config.dicomweb import DicomwebDestination
from gateway.config.fhir import FhirDestination
from gateway.config.hl7 import Hl7Destination
from gateway.delivery.dicom.storage_scu import DicomLink
from gateway.delivery.dicom.stow import DicomwebLink
from gateway.delivery.fhir.client import FhirLink
from gateway.delivery.hl7.mllp_client import Hl7Link
from gateway.delivery.link import Link

LINKS: dict[type[Destination], type[Link[Any]]] = {
    Hl7Destination: Hl7Link,
    DicomDestination: DicomLink,
    FhirDestination: FhirLink,
    DicomwebDestination: DicomwebLink,
}
