"""What comes in: files from drop folders, DICOM objects, and HL7 orders and ADT."""
