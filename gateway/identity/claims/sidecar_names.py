"""What a scan's sidecar is called. `process` needs this before it loads any reader."""

from pathlib import PurePosixPath

SIDECAR_SUFFIXES = (".json", ".xml", ".csv")


def sidecar_names(name: str) -> list[str]:
    """In lower case: scan.json and scan.jpg.json both belong to scan.jpg."""
    name = name.lower()
    stems = dict.fromkeys((name, name.removesuffix(PurePosixPath(name).suffix)))
    names = (stem + suffix for stem in stems for suffix in SIDECAR_SUFFIXES)
    return [each for each in names if each != name]
