"""The frames of a DICOM image, as pages."""

import io
from collections.abc import Iterator, Sequence

import numpy as np
from pydicom import uid
from pydicom.dataset import Dataset
from pydicom.encaps import get_frame
from pydicom.pixels import apply_color_lut, as_pixel_options, convert_color_space, get_decoder

from pipeline.errors import UnreadableError
from pipeline.options import Limits
from pipeline.page import Image, Page
from pipeline.sources.images import decode_picture, open_picture
from pipeline.sources.raster import Density, finished_page, full_scale, gather_bands, to_8_bit
from pipeline.sources.refusals import check_pixels, chosen_pages, refusing_damage

_PROGRESSIVE_JPEG = "1.2.840.10008.1.2.4.55"
_PLAIN_JPEG = (uid.JPEGBaseline8Bit, uid.JPEGExtended12Bit, "1.2.840.10008.1.2.4.53", _PROGRESSIVE_JPEG)
_MM_PER_INCH = 25.4
# Levels from neutral. Paper has far less chroma, and white RGB mistaken for YCbCr far more.
_PALEST_FALSE_CHROMA = 25


def read_frames(dataset: Dataset, limits: Limits, pages: Sequence[int] | None) -> Iterator[Page]:
    with refusing_damage():
        check_pixels(dataset.Columns, dataset.Rows, limits)
        count = int(dataset.get("NumberOfFrames") or 1)
    numbers = chosen_pages(count, limits, pages)
    for number in numbers:
        with refusing_damage():
            if dataset.file_meta.TransferSyntaxUID in _PLAIN_JPEG and dataset.BitsAllocated == 8:
                image, factor = _jpeg_frame(dataset, number - 1, count, limits)
            else:
                image, factor = _decoded_frame(dataset, number - 1)
            if dataset.PhotometricInterpretation == "MONOCHROME1":
                np.subtract(255, image, out=image)
            density, per_inch = _density(dataset, factor)
            page = finished_page(image, number, density, per_inch=per_inch)
        if number == numbers[-1]:
            del dataset.PixelData
        yield page


def _jpeg_frame(dataset: Dataset, index: int, count: int, limits: Limits) -> tuple[Image, float]:
    """Trusts the JPEG's own markers for its colour space, which the DICOM tag often misstates."""
    stream = get_frame(dataset.PixelData, index, number_of_frames=count)
    picture = open_picture(io.BytesIO(stream), "jpeg", limits)
    check_pixels(*picture.size, limits)
    if dataset.PhotometricInterpretation == "RGB" and not {"jfif", "adobe"} & picture.info.keys():
        # Unmarked, so either may be meant. Paper is pale, which puts true chroma near the middle.
        preview = open_picture(io.BytesIO(stream), "jpeg", limits)
        preview.draft("RGB", (1, 1))
        if (
            np.median(np.abs(np.asarray(preview.convert("YCbCr"), np.int16)[..., 1] - 128))
            > _PALEST_FALSE_CHROMA
        ):
            picture.tile = [picture.tile[0]._replace(args=("RGB", "RGB"))]  # type: ignore[attr-defined]
    return decode_picture(picture, limits)


def _decoded_frame(dataset: Dataset, index: int) -> tuple[Image, float]:
    syntax = dataset.file_meta.TransferSyntaxUID
    if syntax in _PLAIN_JPEG:
        # GDCM reads 12-bit JPEG by the stream's own header, but pydicom will not hand it over by that name.
        syntax = dataset.file_meta.TransferSyntaxUID = uid.JPEGLossless
    try:
        decoder = get_decoder(syntax)
    except NotImplementedError:
        decoder = None
    if decoder is None or not decoder.is_available:
        raise UnreadableError("The DICOM image uses a compression that cannot be read. Send it uncompressed.")
    options = as_pixel_options(dataset, view_only=True)
    frame, properties = decoder.as_array(dataset, index=index, raw=True, **options)
    colours = str(properties["photometric_interpretation"])
    black = min(0.0, float(frame.min())) if frame.dtype.kind == "i" else 0.0
    white = 255.0 if dataset.BitsStored == 8 and not black else full_scale(float(frame.max()))

    def band(top: int, bottom: int) -> Image:
        rows = frame[top:bottom]
        if colours == "PALETTE COLOR":
            rows = apply_color_lut(rows, dataset)[..., :3]
            return to_8_bit(rows, 0, 255 if rows.max() < 256 else 65535)
        rows = (
            np.ascontiguousarray(rows)
            if rows.dtype == np.uint8 and white == 255
            else to_8_bit(rows, black, white)
        )
        return convert_color_space(rows, "YBR_FULL", "RGB") if colours.startswith("YBR_FULL") else rows

    return gather_bands(frame.shape[1], frame.shape[0], band)


def _density(dataset: Dataset, factor: float) -> tuple[Density | None, bool]:
    """DICOM gives spacings and aspect ratios as down first, then across."""
    for keyword in ("NominalScannedPixelSpacing", "PixelSpacing", "ImagerPixelSpacing", "PixelAspectRatio"):
        try:
            down, across = (_MM_PER_INCH / float(value) / factor for value in dataset.get(keyword))
        except (TypeError, ValueError, ZeroDivisionError):
            continue
        return (across, down), keyword != "PixelAspectRatio"
    return None, False
