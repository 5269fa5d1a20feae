"""Run as a child process: writes pages of a received file to standard output, as one JPEG."""

import json
import sys
from pathlib import Path

import PIL.Image

from pipeline.options import Limits
from pipeline.page import Page
from pipeline.sources import read_source

_LONGEST_SIDE_PX = 5000


def main() -> None:
    task = json.loads(sys.argv[1])
    parts = read_source(Path(task["path"]), Limits(**task["limits"]), task["pages"])
    pages = [PIL.Image.fromarray(part.image) for part in parts if isinstance(part, Page)]
    size = max(page.width for page in pages), sum(page.height for page in pages)
    picture, top = PIL.Image.new("RGB", size, "white"), 0
    for page in pages:
        picture.paste(page, (0, top))
        top += page.height
    picture.thumbnail((_LONGEST_SIDE_PX, _LONGEST_SIDE_PX))
    picture.save(sys.stdout.buffer, "JPEG", quality=90)


if __name__ == "__main__":
    main()
