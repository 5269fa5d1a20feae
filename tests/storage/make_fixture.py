"""Writes what a release leaves on disk, for later ones to open: `python -m tests.storage.make_fixture NAME`.

NAME is the release, or the stored format if that is newer. An archive is written once and never again.
"""

import shutil
import sys
import tempfile
from pathlib import Path

from gateway.console.auth import accounts
from gateway.demo.pages import stemi_page
from gateway.identity.claim import Claim
from gateway.record import review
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
    review.withdraw(rig.gateway, 2, actor="tester", expected_version=1)
    rig.settle()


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
