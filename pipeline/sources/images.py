"""Image files, through Pillow, which unlike OpenCV refuses a picture that ends early."""

import io
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np
import PIL.Image
from PIL import ExifTags
from PIL.Jpeg2KImagePlugin import Jpeg2KImageFile

from pipeline.errors import UnreadableError
from pipeline.options import Limits
from pipeline.page import Image, Page
from pipeline.sources.image_completeness import IS_COMPLETE
from pipeline.sources.joined_pictures import has_another_file_joined
from pipeline.sources.raster import Density, finished_page, full_scale, gather_bands, reduction, to_8_bit
from pipeline.sources.refusals import (
    CUT_OFF,
    MORE_FOLLOWS,
    check_pixels,
    chosen_pages,
    refusing_damage,
    too_many_pixels,
)
from pipeline.sources.signatures import HEAD_BYTES, picture_kind

Tag = ExifTags.Base
_END_MARKERS = {"jpeg": b"\xff\xd9", "jpeg2000": b"\xff\xd9", "png": b"IEND"}
_THUMBNAIL_OR_MASK = 0b101
_WHITE_IS_ZERO = 0


def read(path: Path, limits: Limits, pages: Sequence[int] | None) -> Iterator[Page]:
    with refusing_damage(), path.open("rb") as file:
        kind = picture_kind(file.read(HEAD_BYTES))
        file.seek(0)
        frames = _frames(open_picture(file, kind, limits), kind, path.stat().st_size, limits)
    for number in chosen_pages(len(frames), limits, pages):
        yield _page(path, kind, frames[number - 1], number, limits)
    if pages is None and has_another_file_joined(path, kind):
        raise UnreadableError(MORE_FOLLOWS)


def is_complete(data: bytes, limits: Limits) -> bool:
    return IS_COMPLETE[picture_kind(data[:HEAD_BYTES])](data)


def open_picture(file: IO[bytes], kind: str, limits: Limits) -> PIL.Image.Image:
    """Reads the header alone."""
    if kind == "heic":
        import pi_heif

        pi_heif.register_heif_opener(thumbnails=False, depth_images=False, decode_threads=1)
    try:
        picture = PIL.Image.open(file, formats=["HEIF" if kind == "heic" else kind.upper()])
    except PIL.Image.DecompressionBombError as error:
        raise too_many_pixels(min(limits.max_pixels, 2 * (PIL.Image.MAX_IMAGE_PIXELS or 0))) from error
    if kind in _END_MARKERS and not _holds(file, _END_MARKERS[kind]):
        raise UnreadableError(CUT_OFF)
    return picture


def decode_picture(picture: PIL.Image.Image, limits: Limits) -> tuple[Image, float]:
    """The RGB pixels, and the factor that they were reduced by."""
    check_pixels(*picture.size, limits)
    width, height = picture.size
    drafted = 1
    if (factor := reduction(width, height)) > 1 and picture.draft(None, (width // factor, height // factor)):
        drafted = round(width / picture.width)
    if factor > 1 and isinstance(picture, Jpeg2KImageFile):
        # Halved as it is decoded: the decoder takes four bytes for each sample.
        picture.reduce, drafted = 1, 2
    picture.load()
    convert = _converter(picture)
    image, factor = gather_bands(
        *picture.size, lambda top, bottom: convert(picture.crop((0, top, picture.width, bottom)))
    )
    return image, factor * drafted


def _holds(file: IO[bytes], marker: bytes) -> bool:
    """Whether the marker follows the header. An interrupted copy can leave a full-size file of zeros."""
    start, end = file.tell(), file.seek(0, io.SEEK_END)
    step = 1 << 16
    for position in range(end, start, -step):
        file.seek(max(start, position - step))
        if marker in file.read(step + len(marker)):
            return True
    return False


def _frames(picture: Any, kind: str, file_bytes: int, limits: Limits) -> list[int]:
    """The frames that are pages. A phone's JPEG has further frames, which are previews and depth maps."""
    if kind == "jpeg":
        return [0]
    if kind != "tiff":
        return list(range(getattr(picture, "n_frames", 1)))
    frames: list[int] = []
    # Pages may each have a thumbnail. Past twice the limit, all that matters is that there are too many.
    for frame in range(2 * limits.max_pages + 2):
        try:
            picture.seek(frame)
        except EOFError:
            return frames or [0]
        tags = picture.tag_v2
        offsets = tags.get(Tag.StripOffsets) or tags.get(Tag.TileOffsets, ())
        lengths = tags.get(Tag.StripByteCounts) or tags.get(Tag.TileByteCounts, ())
        if not offsets or any(a + b > file_bytes for a, b in zip(offsets, lengths, strict=False)):
            raise UnreadableError(CUT_OFF)
        if not tags.get(Tag.NewSubfileType, 0) & _THUMBNAIL_OR_MASK:
            check_pixels(picture.width, picture.height, limits)
            frames.append(frame)
    return list(range(limits.max_pages + 1))


def _page(path: Path, kind: str, frame: int, number: int, limits: Limits) -> Page:
    # Opened anew for each page, so that the full-size pixels are freed before the page is digitized.
    with refusing_damage(), path.open("rb") as file:
        picture = open_picture(file, kind, limits)
        check_pixels(*picture.size, limits)
        picture.seek(frame)
        density, per_inch = _density(picture)
        # Pillow turns a TIFF as it loads it, and then clears the tag.
        if density and kind == "tiff" and _orientation(picture) >= 5:
            density = density[::-1]
        image, factor = decode_picture(picture, limits)
        density = density and (density[0] / factor, density[1] / factor)
        return finished_page(image, number, density, per_inch=per_inch, orientation=_orientation(picture))


def _density(picture: PIL.Image.Image) -> tuple[Density | None, bool]:
    """The stated resolution, and whether it is per inch or only the shape of a pixel."""
    for key in ("dpi", "resolution", "aspect", "jfif_density"):
        if stated := picture.info.get(key):
            across, down = float(stated[0]), float(stated[1])
            return (across, down), key == "dpi" and across > 1
    return None, False


def _orientation(picture: PIL.Image.Image) -> int:
    try:
        orientation = picture.getexif().get(Tag.Orientation)
    except (SyntaxError, ValueError, OSError):
        return 1  # Damaged camera notes do not spoil the picture.
    return orientation if isinstance(orientation, int) else 1


def _converter(picture: PIL.Image.Image) -> Callable[[PIL.Image.Image], Image]:
    """How a band of this picture becomes 8-bit grey or RGB."""
    if picture.mode.startswith(("I", "F")):
        brightest = max(
            float(
                np.nanmax(np.asarray(picture.crop((0, top, picture.width, min(top + 256, picture.height)))))
            )
            for top in range(0, picture.height, 256)
        )
        black, white = 0.0, brightest if picture.mode == "F" else full_scale(brightest)
        if getattr(picture, "tag_v2", {}).get(Tag.PhotometricInterpretation) == _WHITE_IS_ZERO:
            black, white = white, black
        return lambda band: to_8_bit(np.asarray(band), black, white)
    if picture.has_transparency_data:
        return _on_white
    mode = "L" if picture.mode in ("1", "L") else "RGB"
    return lambda band: np.asarray(band if band.mode == mode else band.convert(mode))


def _on_white(band: PIL.Image.Image) -> Image:
    band = band.convert("RGBA")
    paper = PIL.Image.new("RGB", band.size, "white")
    paper.paste(band, mask=band)
    return np.asarray(paper)
