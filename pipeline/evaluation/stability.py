"""Whether the same paper gives the same answer after it is saved again, rescaled or turned a little."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import cv2
import numpy as np
from rich.table import Table
from rich.text import Text

from pipeline.analyze import analyze_image
from pipeline.errors import UnreadableError
from pipeline.evaluation.manifest import KnownPage
from pipeline.evaluation.pages import for_each_page
from pipeline.options import Limits
from pipeline.page import Image, Page
from pipeline.sources import read_source

JPEG_QUALITY = 80
ZOOM = 0.9
TURN_DEG = 1.0
ASPECTS = ("status", "gain", "priority")
Answer = Mapping[str, str]


@dataclass(frozen=True)
class PageStability:
    page: KnownPage
    original: Answer
    changed: Mapping[str, Answer]
    """For each of CHANGES."""

    def differences(self, aspect: str) -> dict[str, str]:
        return {
            name: answer[aspect]
            for name, answer in self.changed.items()
            if answer[aspect] != self.original[aspect]
        }


def resaved(image: Image) -> Image:
    encoded = cv2.imencode(".jpg", image[..., ::-1], [cv2.IMWRITE_JPEG_QUALITY, JPEG_QUALITY])[1]
    return cv2.imdecode(encoded, cv2.IMREAD_COLOR)[..., ::-1]


def rescaled(image: Image) -> Image:
    return cv2.resize(image, None, fx=ZOOM, fy=ZOOM, interpolation=cv2.INTER_AREA)


def turned(image: Image) -> Image:
    """On a larger picture, so that nothing is cut off."""
    margin = round(max(image.shape) * np.radians(TURN_DEG) / 2)
    height, width = np.add(image.shape[:2], 2 * margin).tolist()
    turn = cv2.getRotationMatrix2D((image.shape[1] / 2, image.shape[0] / 2), TURN_DEG, 1)
    turn[:, 2] += margin
    return cv2.warpAffine(image, turn, (width, height), flags=cv2.INTER_CUBIC, borderValue=(255, 255, 255))


CHANGES: Mapping[str, Callable[[Image], Image]] = {"resaved": resaved, "rescaled": rescaled, "turned": turned}


def score_stability(
    pages: Sequence[KnownPage], method: str = "default", jobs: int = 1
) -> Iterator[PageStability | None]:
    """None for a file that holds no picture."""
    return for_each_page(partial(page_stability, method=method), pages, jobs)


def page_stability(known: KnownPage, method: str = "default") -> PageStability | None:
    """Of the first page's picture, so a vector PDF counts as rendered."""
    try:
        page = next(read_source(known.path, Limits(), [1]), None)
    except UnreadableError:
        return None
    if not isinstance(page, Page):
        return None
    changed = {name: _answer(change(page.image), method) for name, change in CHANGES.items()}
    return PageStability(known, _answer(page.image, method), changed)


def _answer(image: Image, method: str) -> Answer:
    result = analyze_image(image, method=method)
    reading = result.reading
    gains = (reading.limb_gain_mm_mv, reading.chest_gain_mm_mv, *reading.lead_gains_mm_mv.values())
    gain = "/".join(f"{each:g}" for each in gains if each) or "none"
    return {"status": reading.status, "gain": gain, "priority": result.interpretation.priority}


def stability_tables(results: Sequence[PageStability | None]) -> list[Table]:
    pages = [each for each in results if each]
    changes = Table("Page", "What", "Was", "Became", title="Answers that changed", box=None)
    for page in pages:
        for aspect in ASPECTS:
            if differences := page.differences(aspect):
                became = ", ".join(f"{value} when {name}" for name, value in differences.items())
                changes.add_row(Text(page.page.name), aspect, page.original[aspect], became)
    summary = Table(
        "Unchanged", *(name.capitalize() for name in CHANGES), "Under all three", title="Stability"
    )
    summary.caption = f"JPEG quality {JPEG_QUALITY}; {ZOOM:.0%} of the size; turned by {TURN_DEG:g} degree."
    for aspect in ASPECTS if pages else ():
        counts = [sum(name not in page.differences(aspect) for page in pages) for name in CHANGES]
        counts.append(sum(not page.differences(aspect) for page in pages))
        summary.add_row(
            aspect.capitalize(), *(f"{count}/{len(pages)} ({count / len(pages):.0%})" for count in counts)
        )
    return [changes, summary]
