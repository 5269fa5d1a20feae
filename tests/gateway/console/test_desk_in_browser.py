"""A clerk at the desk, in Chromium."""

import io
from datetime import timedelta

import numpy as np
import pypdfium2
import pytest
from playwright.sync_api import expect

from tests.gateway.console import batch
from tests.gateway.console.browsing import press
from tests.gateway.console.callers import API, Console
from tests.gateway.peers import field, patient_id, text_of
from tests.gateway.samples import ecg_file
from tests.gateway.waiting import free_port


@pytest.fixture
def rig(make_rig):
    rig = make_rig(web={"port": free_port()}, identity=batch.BARCODES, to_pacs={"send_source": True})
    batch.admit(rig)
    return rig


def looks(pdf):
    return [page.render(0.25).to_numpy().copy() for page in pypdfium2.PdfDocument(io.BytesIO(pdf))]


def wait_for_desk(page, heading):
    expect(page.locator("#desk[data-ready] #panel h2")).to_contain_text(heading)


def test_a_batch_of_thirty_pages_is_wholly_filed_with_four_keys(rig, visit):
    pdf, owners = batch.batch()
    rig.read(pdf, name="SCN_0042.pdf")
    rig.start()
    page = visit("clerk", "/desk")
    expect(page.locator(".files")).to_contain_text("2 to file")
    page.keyboard.press("s")

    # The critical ECG is the last in the file, and comes first.
    wait_for_desk(page, "Page 29")
    kinds = [text.split(" ", 1)[1] for text in page.locator(".tile .caption").all_inner_texts()]
    counts = {"ECG": 6, "Rhythm strip": 1, "Other document": 8, "Blank": 15}
    assert {kind: kinds.count(kind) for kind in kinds} == counts
    expect(page.locator(".tile img[src]")).to_have_count(30)
    expect(page.locator(".candidate:has(:checked)")).to_contain_text("order P3")
    page.keyboard.press("Enter")

    wait_for_desk(page, "Page 11")
    expect(page.locator(".candidate:has(:checked) .differs")).to_contain_text("4417252")
    page.keyboard.press("Enter")
    expect(page.locator("#filing [role=alert]")).to_contain_text("Something differs")
    page.keyboard.press("y")
    expect(page.locator("#tally")).to_contain_text("Nothing waits in this file")
    rig.settle()

    assert sorted(map(patient_id, rig.ehr.accepted)) == sorted(owners.values())
    (clara,) = rig.ehr.of("4428363")
    assert (field(clara, "OBR.F2.R1.C1"), field(clara, "OBR.F27.R1.C6")) == ("P3", "S")
    assert field(clara, "OBR.F7").startswith(f"{batch.RECORDED_AT + timedelta(minutes=41):%Y%m%d%H%M}")
    assert "pages 1, 5, 7, 13, 15, 17, 21, 27, where no trace was found" in text_of(clara)
    (strip,) = (each for each in rig.ehr.of("4484818") if "rhythm strip" in text_of(each))
    assert field(strip, "OBR.F27.R1.C6") == "S"
    assert rig.sql("SELECT detail ->> 'differences' FROM audit WHERE action = 'difference_confirmed'") == [
        ('["printed_id"]',)
    ]

    whole = looks(pdf)

    def page_number(document):
        (look,) = looks(document)
        return 1 + [np.array_equal(look, each) for each in whole].index(True)

    sources = [each for each in rig.pacs.stored if "EncapsulatedDocument" in each]
    assert {page_number(each.EncapsulatedDocument): each.PatientID for each in sources} == owners
    viewer = Console(rig).with_token("viewer")
    assert page_number(viewer.get(f"{API}/ecgs/2/files/original").content) == 9


def test_back_empties_the_upload_form_and_a_repeated_file_is_offered_for_assignment(rig, visit):
    rig.start()
    page = visit("clerk", "/upload")
    file = {"name": "a.dcm", "mimeType": "application/dicom", "buffer": ecg_file()}

    def upload():
        page.get_by_label("Choose a file").set_input_files(file)
        page.get_by_label("Patient ID").fill("4400101")
        page.get_by_label("Sex").select_option("female")
        press(page, "Upload")

    upload()
    expect(page.locator(".files")).to_contain_text("Tester, Alma")
    page.go_back()
    expect(page.get_by_label("Sex")).to_have_value("")
    expect(page.get_by_label("Patient ID")).to_have_value("")

    Console(rig).with_token("clerk").post(f"{API}/ecgs/1/withdraw", json={"version": 1, "comment": "Wrong"})
    upload()
    expect(page.locator("#live .notice")).to_contain_text("was here already")
    page.get_by_role("link", name="Assign…").click()
    wait_for_desk(page, "ECG #1")
    # Enter must not put it back where it was taken from.
    page.keyboard.press("Enter")
    expect(page.locator("#filing [role=alert]")).to_contain_text("Choose a patient")
    # Typed in a hurry, without going to the search field. Its first digit is also the first patient's key.
    page.keyboard.type("1980 eva")
    page.keyboard.press("Enter")
    expect(page.locator("#file")).to_contain_text("File for Invented, Eva")
    page.keyboard.press("Enter")
    expect(page.locator("#last-word")).to_contain_text("filed for Invented, Eva")
    assert rig.ecg().patient.identifier == "4451585"
