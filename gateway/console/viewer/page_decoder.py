"""Run as a child process: writes some pages of a received file to standard output."""

import io
import json
import sys
from collections.abc import Callable, Sequence
from pathlib import Path

import PIL.Image

from pipeline.options import Limits
from pipeline.page import Page
from pipeline.sources import read_source
from pipeline.sources.formats import PDF, format_of_file

_LONGEST_SIDE_PX = 5000


def picture(path: Path, pages: Sequence[int], limits: Limits) -> bytes:
    """One JPEG, with each page below the last."""
    images = _images(path, pages, limits)
    size = max(image.width for image in images), sum(image.height for image in images)
    stacked = PIL.Image.new("RGB", size, "white")
    top = 0
    for image in images:
        stacked.paste(image, (0, top))
        top += image.height
    stacked.thumbnail((_LONGEST_SIDE_PX, _LONGEST_SIDE_PX))
    stacked.save(content := io.BytesIO(), "JPEG", quality=90)
    return content.getvalue()


def original(path: Path, pages: Sequence[int], limits: Limits, is_only_ecg: bool) -> bytes:
    """A file with nothing but these pages in it, and with no loss."""
    if format_of_file(path) is PDF:
        from gateway.exports.dicom.own_pages import own_pages

        if pdf := own_pages(path, pages, limits):
            return pdf
    elif is_only_ecg:
        others = [number for number in range(1, limits.max_pages + 1) if number not in pages]
        if next(read_source(path, limits, others), None) is None:
            return path.read_bytes()
    first, *rest = _images(path, pages, limits)
    dpi = first.info["dpi"]
    content = io.BytesIO()
    if rest:
        first.save(content, "TIFF", save_all=True, append_images=rest, compression="tiff_deflate", dpi=dpi)
    else:
        first.save(content, "PNG", dpi=dpi)
    return content.getvalue()


def _images(path: Path, pages: Sequence[int], limits: Limits) -> list[PIL.Image.Image]:
    images = []
    for part in read_source(path, limits, pages):
        if isinstance(part, Page):
            images.append(PIL.Image.fromarray(part.image))
            images[-1].info["dpi"] = part.dpi and (part.dpi, part.dpi)
    return images


def main() -> None:
    task = json.loads(sys.argv[1])
    forms: dict[str, Callable[..., bytes]] = {"picture": picture, "original": original}
    make = forms[task["form"]]
    sys.stdout.buffer.write(
        make(Path(task["path"]), task["pages"], Limits(**task["limits"]), **task["options"])
    )


if __name__ == "__main__":
    main()
