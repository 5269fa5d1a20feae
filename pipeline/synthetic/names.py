"""Made-up people's names in six languages."""

import tomllib
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from random import Random

from pipeline.recording import Sex

LANGUAGES = ("en", "de", "fr", "es", "pt", "it")
_RARE_SHARE = 0.45
_PARTICLE_SHARE = 0.06
_DOUBLE_SHARE = {"es": 0.8, "pt": 0.6}
_DOUBLE_SHARE_ELSEWHERE = 0.06
_SEXES: dict[str, Sex] = {"m": "male", "f": "female"}


@dataclass(frozen=True)
class _Names:
    family: list[str]
    male: list[str]
    female: list[str]
    stems: list[str]
    endings: list[str]
    twins: list[str]
    particles: list[str]
    joiner: str


@cache
def _names(language: str) -> _Names:
    table = tomllib.loads(files(__package__).joinpath("names.toml").read_text("utf-8"))[language]
    lists = {key: table[key].split(", ") for key in ("family", "male", "female", "stems", "endings")}
    return _Names(**(table | lists))


def family_name(language: str, rng: Random) -> str:
    names = _names(language)
    name = _single_family_name(names, rng)
    if names.particles and name.isalpha() and rng.random() < _PARTICLE_SHARE:
        name = f"{rng.choice(names.particles)} {name}"
    if rng.random() < _DOUBLE_SHARE.get(language, _DOUBLE_SHARE_ELSEWHERE):
        name = _single_family_name(names, rng) + names.joiner + name
    return name


def given_name(language: str, sex: Sex, rng: Random) -> str:
    names = _names(language)
    return _favouring_first(names.male if sex == "male" else names.female, rng)


def similar_given_names(language: str, rng: Random) -> list[tuple[str, Sex]]:
    """Two names such as parents give to twins."""
    pair = rng.choice(_names(language).twins).split(", ")
    return [(entry[:-2], _SEXES[entry[-1]]) for entry in pair]


def _single_family_name(names: _Names, rng: Random) -> str:
    if rng.random() < _RARE_SHARE:
        return rng.choice(names.stems) + rng.choice(names.endings)
    return _favouring_first(names.family, rng)


def _favouring_first(options: list[str], rng: Random) -> str:
    return options[int(len(options) * rng.random() ** 2)]
