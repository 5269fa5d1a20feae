"""De-identified data for research: from `process`, and from the daemon's record."""
