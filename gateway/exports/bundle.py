"""The stored form of a whole result: a ZIP file of one JSON document, the arrays and the sheet's JPEG.

The document mirrors the dataclasses of EcgResult by field name. So a new field needs a default, and a
field that is renamed or changes its meaning needs a new VERSION that still reads the old one.
"""

import io
import json
import math
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import asdict, fields, is_dataclass
from datetime import datetime
from functools import cache
from types import NoneType, UnionType
from typing import Any, Union, get_args, get_origin, get_type_hints

import cv2
import numpy as np

from pipeline.interpretation import Statement, most_urgent_first
from pipeline.result import EcgResult

VERSION = 1
_DOCUMENT = "result.json"
_JPEG_QUALITY = 80


def pack(result: EcgResult) -> bytes:
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        document = {"version": VERSION, "result": _encoded(result, archive)}
        _add(archive, _DOCUMENT, json.dumps(document, separators=(",", ":"), allow_nan=False).encode())
    return content.getvalue()


def unpack(content: bytes, *, with_sheet: bool = True, with_image: bool = True) -> EcgResult:
    """Raises ValueError for what is not a readable bundle.

    Without the sheet it is ten times quicker. So it is without the sheet's image, which is then blank.
    """
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            document = json.loads(archive.read(_DOCUMENT))
            if document["version"] > VERSION:
                raise ValueError("the result was stored by a newer version of ecg-gateway; upgrade this one")
            _state_alarms(document["result"]["interpretation"])
            if not with_sheet:
                document["result"]["reading"]["sheet"] = None
            elif not with_image and (sheet := document["result"]["reading"]["sheet"]):
                sheet["image"]["file"] = None
            return _decoded(EcgResult, document["result"], archive)
    except (zipfile.BadZipFile, zlib.error, KeyError) as error:
        raise ValueError("the stored result is damaged") from error


def _state_alarms(interpretation: dict[str, Any]) -> None:
    """The oldest bundles have alarms in place of statements."""
    if not interpretation.get("statements"):
        alarms = interpretation.get("alarms", ())
        stated = (Statement.of(each["code"], each["evidence"], priority=each["priority"]) for each in alarms)
        interpretation["statements"] = [asdict(each) for each in most_urgent_first(stated)]


def stored_jpeg(content: bytes) -> bytes | None:
    """The sheet's image, without decoding it. None if the result has no sheet."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        sheet = json.loads(archive.read(_DOCUMENT))["result"]["reading"]["sheet"]
        return archive.read(sheet["image"]["file"]) if sheet else None


def _add(archive: zipfile.ZipFile, name: str, content: bytes) -> None:
    compression = zipfile.ZIP_STORED if name.endswith(".jpg") else zipfile.ZIP_DEFLATED
    # A bare ZipInfo has a fixed date, so the same result always gives the same bytes.
    archive.writestr(zipfile.ZipInfo(name), content, compression, compresslevel=1)


def _encoded(value: Any, archive: zipfile.ZipFile) -> Any:
    if is_dataclass(value):
        return {field.name: _encoded(getattr(value, field.name), archive) for field in fields(value)}
    if isinstance(value, np.ndarray):
        return _encoded_array(value, archive)
    if isinstance(value, Mapping):
        return {key: _encoded(item, archive) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [_encoded(item, archive) for item in value]
    if isinstance(value, datetime):
        return value.isoformat()
    if isinstance(value, np.generic):
        value = value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _encoded_array(array: np.ndarray, archive: zipfile.ZipFile) -> dict[str, Any]:
    number = len(archive.filelist)
    if array.dtype == np.uint8:
        bgr = cv2.cvtColor(array, cv2.COLOR_RGB2BGR)
        name, content = (
            f"{number}.jpg",
            cv2.imencode(".jpg", bgr, (cv2.IMWRITE_JPEG_QUALITY, _JPEG_QUALITY))[1],
        )
    else:
        # All first bytes, then all second bytes and so on: neighbouring floats share their high bytes.
        name, content = f"{number}.f32", np.ascontiguousarray(array, "<f4").view(np.uint8).reshape(-1, 4).T
    _add(archive, name, content.tobytes())
    return {"file": name, "shape": array.shape}


def _decoded(hint: Any, value: Any, archive: zipfile.ZipFile) -> Any:
    if value is None:
        return None
    kind, arguments = get_origin(hint) or hint, get_args(hint)
    if kind in (Union, UnionType):
        return _decoded(next(option for option in arguments if option is not NoneType), value, archive)
    if is_dataclass(kind):
        hints = _field_hints(hint)
        return hint(**{name: _decoded(hints[name], value[name], archive) for name in hints if name in value})
    if kind is np.ndarray:
        return _decoded_array(value, archive)
    if kind in (Mapping, dict):
        return {key: _decoded(arguments[1], item, archive) for key, item in value.items()}
    if kind is tuple:
        return tuple(_decoded(arguments[0], item, archive) for item in value)
    return datetime.fromisoformat(value) if kind is datetime else value


def _decoded_array(entry: dict[str, Any], archive: zipfile.ZipFile) -> np.ndarray:
    if entry["file"] is None:
        return np.broadcast_to(np.uint8(255), entry["shape"])
    content = np.frombuffer(archive.read(entry["file"]), np.uint8)
    if entry["file"].endswith(".jpg"):
        return cv2.cvtColor(cv2.imdecode(content, cv2.IMREAD_COLOR), cv2.COLOR_BGR2RGB)
    return content.reshape(4, -1).T.copy().view("<f4").reshape(entry["shape"])


_field_hints = cache(get_type_hints)
