"""The generator's fonts. They come with our dependencies, so a seed gives the same page on any machine."""

from dataclasses import dataclass
from importlib.metadata import distribution

import numpy as np

from pipeline.synthetic.pages.drawing import pick

_FOLDERS = {"reportlab": "reportlab/fonts", "matplotlib": "matplotlib/mpl-data/fonts/ttf"}


@dataclass(frozen=True)
class Typeface:
    """The paths of a family's fonts."""

    regular: str
    bold: str
    slanted: str


def _path(package: str, name: str) -> str:
    return str(distribution(package).locate_file(f"{_FOLDERS[package]}/{name}"))


def _typeface(package: str, *names: str) -> Typeface:
    return Typeface(*(_path(package, name) for name in names))


TYPEFACES = {
    "arial": _typeface("reportlab", "_a______.pfb", "_ab_____.pfb", "_ai_____.pfb"),
    "times": _typeface("reportlab", "_er_____.pfb", "_eb_____.pfb", "_ei_____.pfb"),
    "courier": _typeface("reportlab", "com_____.pfb", "cob_____.pfb", "coo_____.pfb"),
    "vera": _typeface("reportlab", "Vera.ttf", "VeraBd.ttf", "VeraIt.ttf"),
    "dejavu_serif": _typeface(
        "matplotlib", "DejaVuSerif.ttf", "DejaVuSerif-Bold.ttf", "DejaVuSerif-Italic.ttf"
    ),
    "dejavu_mono": _typeface(
        "matplotlib", "DejaVuSansMono.ttf", "DejaVuSansMono-Bold.ttf", "DejaVuSansMono-Oblique.ttf"
    ),
}
PLAIN_FONT = TYPEFACES["vera"].regular
HANDWRITING_FONT = _path("reportlab", "callig15.pfb")


def random_font_path(rng: np.random.Generator) -> str:
    """Any family, and seldom slanted, as on carts."""
    typeface = pick(rng, *TYPEFACES.values())
    return pick(rng, *[typeface.regular] * 8, *[typeface.bold] * 7, typeface.slanted)
