"""A clinician's reading, and the statement library."""
