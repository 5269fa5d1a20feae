"""Some pages of a PDF, with nothing of its other pages in them: those may be other patients'.

A page can carry what it does not show. Writers give all pages one list of pictures, tools that split or crop
a file keep that list or the uncropped scan, and an edited file keeps its earlier states.
"""

import io
import re
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

import numpy as np
import pypdfium2 as pdfium
import pypdfium2.raw as raw
from pypdf import PageObject, PdfReader, PdfWriter
from pypdf.generic import ArrayObject, DictionaryObject, PdfObject, StreamObject

from pipeline.errors import UnreadableError
from pipeline.options import Limits
from pipeline.sources.pdf_documents import documents_in
from pipeline.sources.refusals import refusing_damage

_PAGE_KEYS = {
    "/Type",
    "/Parent",
    "/Contents",
    "/Resources",
    "/MediaBox",
    "/CropBox",
    "/Rotate",
    "/UserUnit",
    "/Group",
}
_NAMED_RESOURCES = ("/XObject", "/Pattern", "/Shading", "/ExtGState", "/Font", "/Properties")
_NAME = re.compile(rb"/[^\s/\[\]()<>{}%]+")
_CARRIERS = re.compile(rb"/Subtype\s*/(?:Image|Form)\b|/EmbeddedFile\b")
# Of the page's width or height. A scan may overhang its page a little; another ECG would need more.
_MOST_OVERHANG = 0.1
# Of its objects. A tall trace may leave the page; a second ECG cropped away would be half of them.
_MOST_OUTSIDE = 0.25
_PREVIEW_PX = 400


def own_pages(path: Path, pages: Sequence[int], limits: Limits) -> bytes | None:
    """None where that cannot be made sure of. The pages must then go as a picture."""
    try:
        with refusing_damage():
            documents, has_other_file = documents_in(path, limits)
            return _own_pages(path, pages, has_other_file) if len(documents) == 1 else None
    except UnreadableError:
        return None


def _own_pages(path: Path, pages: Sequence[int], has_other_file: bool) -> bytes | None:
    with closing(pdfium.PdfDocument(path)) as whole, closing(pdfium.PdfDocument.new()) as part:
        if any(_is_cropped(whole[number - 1]) for number in pages):
            return None
        part.import_pages(whole, [number - 1 for number in pages])
        part.save(copy := io.BytesIO())
        pruned = _pruned(copy)
        if (
            len(pages) == len(whole)
            and not has_other_file
            and _holds_no_more(original := path.read_bytes(), pruned)
        ):
            return original
        with closing(pdfium.PdfDocument(pruned)) as kept:
            same = all(
                np.array_equal(_preview(whole[number - 1]), _preview(kept[index]))
                for index, number in enumerate(pages)
            )
        return pruned if same else None


def _is_cropped(page: pdfium.PdfPage) -> bool:
    """Whether a picture reaches well beyond the page, or much of what is drawn lies off it."""
    left, bottom, right, top = page.get_bbox()
    size = np.array([right - left, top - bottom] * 2)
    outside = []
    for each in page.get_objects(max_depth=1):
        box = np.array(each.get_bounds())
        overhang = (box - (left, bottom, right, top)) * (-1, -1, 1, 1) / size
        if each.type in (raw.FPDF_PAGEOBJ_IMAGE, raw.FPDF_PAGEOBJ_FORM) and overhang.max() > _MOST_OVERHANG:
            return True
        outside.append(box[0] > right or box[1] > top or box[2] < left or box[3] < bottom)
    return sum(outside) > _MOST_OUTSIDE * len(outside)


def _holds_no_more(original: bytes, pruned: bytes) -> bool:
    # A file that is laid out for fast viewing ends twice without having been edited.
    is_unedited = original.count(b"%%EOF") <= (2 if b"/Linearized" in original[:1024] else 1)
    return is_unedited and len(_CARRIERS.findall(original)) <= len(_CARRIERS.findall(pruned))


def _preview(page: pdfium.PdfPage) -> np.ndarray:
    return page.render(_PREVIEW_PX / max(page.get_size())).to_numpy().copy()


def _pruned(pdf: io.BytesIO) -> bytes:
    pages, usage = list(PdfReader(pdf).pages), _Usage()
    for page in pages:
        for key in page.keys() - _PAGE_KEYS:
            del page[key]
        usage.add_page(page)
    usage.drop_the_rest()
    writer = PdfWriter()
    for page in pages:
        writer.add_page(page)
    writer.write(content := io.BytesIO())
    return content.getvalue()


class _Usage:
    """Which entries of each list of resources are named by something that is drawn."""

    def __init__(self) -> None:
        self._lists: dict[int, tuple[DictionaryObject, set[str]]] = {}
        self._visited: set[tuple[int, int]] = set()

    def add_page(self, page: PageObject) -> None:
        contents = page.get_contents()
        self._add_drawing(contents.get_data() if contents is not None else b"", _part(page, "/Resources"))

    def drop_the_rest(self) -> None:
        for entries, used in self._lists.values():
            for name in entries.keys() - used:
                del entries[name]

    def _add_drawing(self, operators: bytes, resources: DictionaryObject) -> None:
        names = {
            re.sub(rb"#([0-9A-Fa-f]{2})", lambda code: bytes([int(code[1], 16)]), name).decode(
                errors="replace"
            )
            for name in set(_NAME.findall(operators))
        }
        for entries in (_part(resources, kind) for kind in _NAMED_RESOURCES):
            self._lists.setdefault(id(entries), (entries, set()))[1].update(names)
            for name in names & entries.keys():
                self._add_object(entries[name], resources)

    def _add_object(self, item: PdfObject | None, resources: DictionaryObject) -> None:
        """Forms, patterns, masks and drawn fonts draw in turn, with their own resources or the page's."""
        item = item.get_object() if item is not None else None
        if not isinstance(item, DictionaryObject | ArrayObject) or (id(item), id(resources)) in self._visited:
            return
        self._visited.add((id(item), id(resources)))
        if isinstance(item, DictionaryObject):
            if "/Resources" in item:
                resources = _part(item, "/Resources")
                self._add_drawing(b"", resources)
            if isinstance(item, StreamObject) and (item.get("/Subtype") == "/Form" or "/PaintType" in item):
                self._add_drawing(item.get_data(), resources)
            for glyph in _part(item, "/CharProcs").values():
                self._add_drawing(glyph.get_object().get_data(), resources)
        inner = item if isinstance(item, ArrayObject) else [item[key] for key in item if key != "/Resources"]
        for each in inner:
            self._add_object(each, resources)


def _part(holder: DictionaryObject, key: str) -> DictionaryObject:
    found = holder[key] if key in holder else None  # noqa: SIM401  Only indexing follows a reference.
    return found if isinstance(found, DictionaryObject) else DictionaryObject()
