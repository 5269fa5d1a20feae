"""What the digitizer needs from a tracer that takes the place of its own."""

from typing import Protocol

from pipeline.digitize.layout.cells import Cell
from pipeline.digitize.signal.scale import Scale
from pipeline.page import Image
from pipeline.recording import Recording


class Tracer(Protocol):
    """Each step gets the straightened, upright page and the cells that the digitizer found on it."""

    def rescale(self, page: Image, cells: list[Cell], scale: Scale) -> Scale:
        """The scale as this tracer measures it."""

    def retrace(self, page: Image, cells: list[Cell], scale: Scale) -> list[Cell]:
        """The same cells, each with a row of this tracer's own heights."""

    def results(
        self, page: Image, cells: list[Cell], scale: Scale, recording: Recording
    ) -> dict[str, object]:
        """What else it measures, as plain JSON values."""
