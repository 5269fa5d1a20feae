"""DICOM networking: storage in both directions, Storage Commitment and the Modality Worklist."""
