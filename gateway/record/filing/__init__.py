"""Gives an ECG its patient, and keeps the charts in step with the record."""
