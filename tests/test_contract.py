"""What a release offered keeps working. Its list in `released/` comes from `surface` and never changes."""

import re
from pathlib import Path

import pytest

from tests.surface import REQUIRED, surface

RELEASES = sorted((Path(__file__).parent / "released").glob("*.txt"))


def breaches(released, offered):
    """Names that are gone, and new demands on a call or table that was released without them."""
    gone = {line for line in released - offered if not line.endswith(REQUIRED)}
    demands = {line for line in offered - released if line.endswith(REQUIRED)}
    known = released | {"config"} | {owner(line) for line in released}
    return sorted(gone | {line for line in demands if owner(line.removesuffix(REQUIRED)) in known})


def owner(name):
    return re.sub(r"[ .][^ .]+$", "", name)


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_everything_that_was_released_is_still_offered(release):
    assert breaches(set(release.read_text().splitlines()), set(surface())) == []


def test_additions_pass_and_removals_renames_and_new_demands_fail():
    released = {"config dicom", "config dicom.port"}
    new_table = {"config fhir", "config fhir.url", "config fhir.url is required"}
    assert breaches(released, released | new_table | {"config dicom.host"}) == []
    assert breaches(released, {"config dicom", "config dicom.tcp_port"}) == ["config dicom.port"]
    demand = "config dicom.port is required"
    assert breaches(released, released | {demand}) == [demand]
