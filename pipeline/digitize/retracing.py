"""Hands the straightened page to one of the published methods, in place of our own tracer."""

from pipeline.digitize.cells import Cell
from pipeline.digitize.scale import Scale
from pipeline.digitize.survey import Survey


def retrace(method: str, survey: Survey, cells: list[Cell], scale: Scale) -> list[Cell]:
    raise NotImplementedError(method)
