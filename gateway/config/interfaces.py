from gateway.config.dicom import DicomDestination, Worklist
from gateway.config.folders import Folder
from gateway.config.hl7 import Hl7Listener
from gateway.config.values import LOOPBACK
from gateway.config.web import Web

__all__ = ["LOOPBACK", "DicomDestination", "Folder", "Hl7Listener", "Web", "Worklist"]
