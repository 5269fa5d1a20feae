"""Outside peers and reference data: a missing one skips a user's run and fails in CI."""

import os
import shutil
from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"
# Not PATH: pynetdicom installs programs with DCMTK's names into the virtual environment.
SYSTEM_PATH = "/usr/local/bin:/usr/bin:/usr/sbin:/bin:/sbin:/opt/homebrew/bin"


def missing(reason):
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason)


def peer(program, *others):
    """The absolute path of a system program that a test runs against, or of another that will do."""
    found = (shutil.which(each, path=SYSTEM_PATH) for each in (program, *others))
    return next(filter(None, found), None) or missing(f"{program} is not installed; see .ci/run")


def shared(relative):
    path = SHARED / relative
    return path if path.exists() else missing(f"reference data ../shared/{relative} is not here")
