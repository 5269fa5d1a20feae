"""Whose ECG this is: what a file claims, what the hospital knows, and whether the two agree."""
