"""Pages of a received file. It is decoded in a process of its own, where a crash or a hang harms nothing."""

import json
import subprocess
import sys
import threading
from collections.abc import Sequence
from dataclasses import asdict

from gateway.record.errors import RefusedError
from gateway.runtime.installation import Gateway

_CANNOT_DECODE = "These pages cannot be taken out of their file. A clerk can download all of it at the desk."
_decoders = threading.Semaphore(2)


def as_picture(gateway: Gateway, key: str, pages: Sequence[int]) -> bytes:
    return _decoded(gateway, key, pages, "picture")


def as_file(gateway: Gateway, key: str, pages: Sequence[int], *, is_only_ecg: bool) -> bytes:
    """The received file itself only if it holds nothing else: its other pages may be other patients'."""
    return _decoded(gateway, key, pages, "original", is_only_ecg=is_only_ecg)


def _decoded(gateway: Gateway, key: str, pages: Sequence[int], form: str, **options: object) -> bytes:
    limits = gateway.config.limits
    task = {
        "path": str(gateway.files.path(key)),
        "pages": list(pages),
        "limits": asdict(limits.for_pipeline()),
        "form": form,
        "options": options,
    }
    command = [sys.executable, "-P", "-m", f"{__package__}.page_decoder", json.dumps(task)]
    try:
        with _decoders:
            done = subprocess.run(
                command, stdin=subprocess.DEVNULL, capture_output=True, check=True, timeout=limits.max_page_s
            )
    except subprocess.SubprocessError:
        raise RefusedError(_CANNOT_DECODE) from None
    return done.stdout
