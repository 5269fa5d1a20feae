"""Builds the recording, and the traced page that shows where it came from, out of a page's segments."""

import numpy as np

from pipeline.digitize.rectify.lighting import PX_PER_MM
from pipeline.digitize.signal.sampling import Segment
from pipeline.layouts import EXTRA_LEAD
from pipeline.options import LeadBox
from pipeline.page import Image
from pipeline.recording import ADDED_LEADS, LEADS, RATE_HZ, Recording
from pipeline.result import LeadTrace, TracedPage

BOX_REACH_MM = 10
"""A lead's box reaches one millivolt at the usual gain above and below its baseline."""


def assemble_recording(segments: list[Segment]) -> Recording:
    count = max(segment.span.stop for segment in segments)
    added = [lead for lead in ADDED_LEADS if any(segment.lead == lead for segment in segments)]
    names = [*LEADS, *added]
    samples = np.full((len(names), count), np.nan, np.float32)
    unnamed = []
    # A strip goes first: it has no seams. The short lead only fills what the strip lacks.
    for segment in sorted(segments, key=lambda segment: not segment.cell.is_strip):
        if segment.standard_lead in names:
            target = samples[names.index(segment.standard_lead), segment.span]
            differences = target - segment.trusted_mv
            offset = np.nanmedian(differences) if np.isfinite(differences).any() else 0
            np.copyto(target, segment.trusted_mv + offset, where=np.isnan(target))
        elif segment.lead != EXTRA_LEAD:
            unnamed.append(
                np.pad(segment.trusted_mv, (segment.start, count - segment.span.stop), constant_values=np.nan)
            )
    return Recording(
        samples[: len(LEADS)], tuple(unnamed), added_mv=dict(zip(added, samples[len(LEADS) :], strict=True))
    )


def assemble_traced_page(
    image: Image, rotation_deg: int, px_per_mm: float, segments: list[Segment]
) -> TracedPage:
    height, width = image.shape[:2]
    traces = []
    for segment in segments:
        cell = segment.cell
        level = float(np.median(cell.row.baseline_px[cell.columns]))
        top, bottom = level - BOX_REACH_MM * PX_PER_MM, level + BOX_REACH_MM * PX_PER_MM
        box = np.clip(
            [cell.left_px / width, top / height, cell.right_px / width, bottom / height], 0, 1
        ).tolist()
        points = np.column_stack([segment.x_px, segment.y_px]).astype(np.float32)
        doubtful = None
        if segment.doubtful is not None:
            doubtful = points.copy()
            doubtful[~segment.doubtful, 1] = np.nan
            points[segment.doubtful, 1] = np.nan
        traces.append(
            LeadTrace(
                LeadBox(segment.lead, *box), points, segment.start / RATE_HZ, segment.px_per_mv, doubtful
            )
        )
    return TracedPage(image, px_per_mm, rotation_deg, tuple(traces))
