import re
import zipfile
from email.message import EmailMessage

import pytest

from tests.gateway.samples import ecg_file, picture
from tests.support import shared


@pytest.fixture
def muse():
    text = shared("carts/MUSE_example.xml").read_text("latin-1")
    return re.sub("<PatientID>.*?</PatientID>", "<PatientID>T7</PatientID>", text).encode("latin-1")


def without_signal(xml):
    return re.sub(rb"(?s)<Waveform>.*</Waveform>", b"", xml)


def test_a_carts_xml_is_an_ecg_and_a_scanners_is_a_sidecar(scanner, muse):
    scan = scanner()
    (scan.rig.drop / "export.XML").write_bytes(muse)
    (scan.rig.drop / "scan.xml").write_text("<ecg><mrn>T1</mrn></ecg>")
    (scan.rig.drop / "scan.png").write_bytes(picture())
    assert (scan.after(1), scan.claimed(), scan.left()) == (["export.XML", "scan.png"], [["T7"], ["T1"]], [])


@pytest.mark.parametrize("has_signal", [True, False])
def test_a_carts_xml_names_the_patient_of_the_page_that_follows_it(scanner, muse, has_signal):
    scan = scanner(folder={"sidecar_wait_s": 5})
    (scan.rig.drop / "a.xml").write_bytes(muse if has_signal else without_signal(muse))
    scan.after(3)
    (scan.rig.drop / "a.png").write_bytes(picture())
    scan.after(1)
    (scan.rig.drop / "a.png").write_bytes(picture())
    assert scan.after(30) == (["a.xml", "a.png", "a.png"] if has_signal else ["a.png", "a.png"])
    assert (scan.claimed()[-2:], scan.left()) == ([["T7"], []], [])


def test_a_carts_xml_that_cannot_be_read_is_reported_if_it_comes_alone(scanner, muse):
    scan = scanner()
    (scan.rig.drop / "a.xml").write_bytes(without_signal(muse))
    (scan.rig.drop / "b.xml").write_bytes(shared("carts/cardiosoft_example1.xml").read_bytes())
    assert (scan.after(10), scan.after(15)) == ([], ["a.xml", "b.xml"])


def test_a_member_that_is_added_to_a_zip_file_is_read_and_the_first_not_again(scanner):
    scan = scanner()
    for name in ("T1_a.dcm", "T2_a.dcm"):
        with zipfile.ZipFile(scan.rig.drop / "batch.zip", "a") as archive:
            archive.writestr(name, ecg_file())
        scan.after(30)
    scan.after(60)
    assert (scan.claimed(), scan.left()) == ([["T1"], ["T2"]], [])


def test_each_attachment_of_an_e_mail_is_a_scan_with_its_own_name(scanner):
    scan = scanner()
    mail = EmailMessage()
    mail["Subject"] = "T9_ is not believed"
    for name in ("T1_a.dcm", "T2_a.dcm"):
        mail.add_attachment(ecg_file(), "application", "dicom", filename=name)
    (scan.rig.drop / "fax.eml").write_bytes(mail.as_bytes())
    assert scan.after(10) == ["fax.eml/T1_a.dcm", "fax.eml/T2_a.dcm"]
    assert (scan.claimed(), scan.left()) == ([["T1"], ["T2"]], [])
