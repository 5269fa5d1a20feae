"""Amplitudes as clinicians quote them."""

STANDARD_MM_MV = 10
"""Whatever gain the page was printed at."""


def in_mm(level_mv: float) -> float:
    """Rounded first as the measurements are, so that both show the same number."""
    return round(level_mv, 3) * STANDARD_MM_MV
