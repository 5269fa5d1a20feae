"""The hospital side: command line, service, DICOM, HL7 and the review console."""
