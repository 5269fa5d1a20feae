"""A file or a picture in, findings out. No network, database or config file.

The names in `__all__` are the public API; everything else in this distribution may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from pipeline.options import Hints, Limits

if TYPE_CHECKING:
    from pipeline.analyze import analyze_file, analyze_image
    from pipeline.recording import LEADS, RATE_HZ
    from pipeline.result import EcgResult

__all__ = ["LEADS", "RATE_HZ", "EcgResult", "Hints", "Limits", "analyze_file", "analyze_image"]

_HOMES = {
    "LEADS": "recording",
    "RATE_HZ": "recording",
    "EcgResult": "result",
    "analyze_file": "analyze",
    "analyze_image": "analyze",
}


def __getattr__(name: str) -> object:
    # Loaded on first use, so that the command line and the daemon do not wait for torch.
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
