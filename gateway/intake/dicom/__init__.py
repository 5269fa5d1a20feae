"""The DICOM listener, and the Modality Worklist as a source of orders."""
