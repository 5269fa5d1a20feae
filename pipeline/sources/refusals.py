"""The limits on one file, and the reasons given for refusing it."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from pipeline.errors import UnreadableError
from pipeline.options import Limits

CUT_OFF = "The file is cut off or damaged. Scan or send it again."
MORE_FOLLOWS = "Another file is joined to the end of this one, and was not read. Send each by itself."
MAX_RECORDING_S = 600


@contextmanager
def refusing_damage() -> Iterator[None]:
    """Turns a decoder's failure into a refusal, and drops its warnings, which can quote patient data."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (UnreadableError, ImportError, MemoryError):
        raise
    # On damaged bytes the decoders raise nearly every built-in exception, and document none of them.
    except Exception as error:
        raise UnreadableError(CUT_OFF) from error


def check_bytes(size: int, limits: Limits, what: str = "The file") -> None:
    if size > limits.max_file_bytes:
        raise UnreadableError(
            f"{what} is over the size limit of {limits.max_file_bytes / 2**20:.4g} MB. "
            "Scan it at 300 dpi, or split it."
        )


def check_pixels(width: int, height: int, limits: Limits) -> None:
    if width * height > limits.max_pixels:
        raise too_many_pixels(limits.max_pixels)


def too_many_pixels(max_pixels: int) -> UnreadableError:
    return UnreadableError(
        f"The page is over the limit of {max_pixels / 1e6:.4g} million pixels. Scan it at 300 dpi."
    )


def check_duration(duration_s: float) -> None:
    if duration_s > MAX_RECORDING_S:
        raise UnreadableError(
            f"The recording is over the limit of {MAX_RECORDING_S // 60} minutes. Export a resting ECG."
        )


def chosen_pages(count: int, limits: Limits, pages: Sequence[int] | None) -> list[int]:
    """The page numbers to decode, of a file that has `count` pages."""
    if count > limits.max_pages:
        raise UnreadableError(f"The file is over the limit of {limits.max_pages} pages. Split it.")
    return [number for number in range(1, count + 1) if pages is None or number in pages]
