"""Writes what a release leaves on disk, for later ones to open: `python -m tests.storage.make_fixture NAME`.

NAME is the release, or the stored format if that is newer. An archive is written once and never again.
"""

import shutil
import sys
import tempfile
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

from gateway.console.auth import accounts
from gateway.demo.pages import stemi_page, with_st_elevation
from gateway.identity.claims.claim import Claim
from gateway.record.commands import assignment, review
from gateway.record.results.reports import load_result
from storage.accounts import User
from storage.openings import Opening
from tests.gateway.peers import Ehr, field
from tests.gateway.rig import Rig
from tests.gateway.samples import adt_message, ecg_file, order_message, picture

FIXTURES = Path(__file__).parent / "releases"
PASSWORD = "only for this test fixture"


def fill(rig):
    # Without most of its grid the page packs small.
    page = stemi_page("T1").getchannel("R").reduce(2)
    rig.hear(order_message(accession="A1"))
    rig.hear(adt_message("A40", retired="T0"))
    accounts.add_user(rig.gateway, "tester", "clinician", PASSWORD, actor="fixture", full_name="Test User")
    rig.start().upload(picture(page, kind="JPEG", quality=60), Claim(patient_id="T1"), "page.jpg")
    rig.settle()
    review.confirm(rig.gateway, 1, actor="tester", expected_version=1, comment="Agreed")
    rig.upload(b"", Claim(patient_id="T2"), "empty.png")
    rig.settle()
    assignment.withdraw(rig.gateway, 2, actor="tester", expected_version=1)
    rig.settle()
    read_and_compare(rig)


def read_and_compare(rig):
    """What release 1.1.0 added. ECG 4 follows ECG 3; it is signed, and then redrawn into a STEMI."""
    by = {"actor": "tester", "expected_version": None}
    rig.upload(ecg_file("T4", stemi=True))
    rig.settle()
    review.redate(rig.gateway, 3, datetime(2020, 1, 2, tzinfo=UTC), comment="As printed", **by)
    review.acknowledge(rig.gateway, 3, actor="tester", comment="Phoned the ward")
    rig.upload(ecg_file("T4"))
    rig.settle()
    reading = {"statement": "Sinus rhythm\nNotched T waves", "priority": "abnormal", "provider_id": "D7"}
    review.confirm(rig.gateway, 4, measurements={"qt_ms": 440}, **reading, **by)
    result = load_result(rig.gateway, rig.ecg(4).current)
    redrawn = replace(result.reading, recording=with_st_elevation(result.reading.recording))
    review.correct(rig.gateway, 4, replace(result, reading=redrawn), **by)
    rig.settle()
    with rig.gateway.database.writing() as session:
        user = session.get(User, 1)
        user.provider_id = "D7"
        session.add(
            User(name="remote", role="viewer", password_hash="", oidc_subject="https://id.example.org 1")
        )
        session.add(Opening(ecg_id=4, actor="tester"))


def main():
    target = FIXTURES / f"{sys.argv[1]}.zip"
    if target.exists():
        sys.exit(f"{target} exists")
    with tempfile.TemporaryDirectory() as folder:
        refusing_finals = Ehr(lambda message: "AE" if field(message, "OBR.F25") == "F" else "AA")
        with Rig(Path(folder), ehr=refusing_finals, node="fixture") as rig:
            fill(rig)
        # Left unread, for the later version's workers.
        with Rig(Path(folder)) as rig:
            rig.upload(ecg_file("T3"))
        FIXTURES.mkdir(exist_ok=True)
        shutil.make_archive(str(target.with_suffix("")), "zip", folder, "data")


if __name__ == "__main__":
    main()
