"""What a worker keeps of each page for the desk: its kind and a thumbnail."""

import cv2
import numpy as np

from gateway.jobs.task_types import FoundPage
from pipeline.page import Image
from pipeline.result import EcgResult
from storage.states import PageKind

_THUMBNAIL_PX = 320
_JPEG_QUALITY = 70


def thumbnail_of(image: Image) -> Image:
    # Dropping rows first is quicker, and loses no line that would show at this size.
    step = max(max(image.shape) // (4 * _THUMBNAIL_PX), 1)
    zoom = min(_THUMBNAIL_PX / max(image.shape), 1)
    size = [max(round(side * zoom), 1) for side in image.shape[1::-1]]
    return cv2.resize(image[::step, ::step], size, interpolation=cv2.INTER_AREA)


def found_page(number: int, kind: PageKind, thumbnail: Image, rotation_deg: int = 0) -> FoundPage:
    upright = np.rot90(thumbnail, -rotation_deg // 90)[..., ::-1]
    _, jpeg = cv2.imencode(".jpg", np.ascontiguousarray(upright), (cv2.IMWRITE_JPEG_QUALITY, _JPEG_QUALITY))
    return FoundPage(number, kind, jpeg.tobytes())


def kind_of(result: EcgResult) -> PageKind:
    """Of the result's own pages. In a file without any trace, one page stands for the file."""
    if result.reading.status == "unreadable":
        return PageKind.UNREADABLE if result.views else PageKind.DOCUMENT
    return PageKind.STRIP if result.reading.is_strip else PageKind.ECG
