"""Corrections that fail or are undone, and what the ECG's page says of each destination, in Chromium."""

import pytest
from playwright.sync_api import expect

from gateway.demo.pages import stemi_page
from gateway.identity.claims.claim import Claim
from tests.gateway.console.browsing import press, wait_for_version
from tests.gateway.samples import picture
from tests.gateway.waiting import free_port


@pytest.fixture
def rig(make_rig):
    return make_rig(web={"port": free_port()}, identity={"printed_id": "off"}).start()


def test_a_page_is_corrected_restored_and_moved(rig, visit):
    rig.upload(picture(stemi_page("T1")), Claim(patient_id="T1"), "scan.png")
    rig.ehr.wait()
    page = visit("clinician", "/ecgs/1")

    def correct(entry):
        page.get_by_text("Correct", exact=True).click()
        press(page, entry)

    correct("Layout, speed, gain, rotation…")
    page.get_by_label("Layout").select_option("6x2")
    press(page, "Read again")
    expect(page.locator("#reprocess [role=alert]")).to_contain_text("the result stands")
    assert rig.ecg().version == 1
    page.get_by_label("Layout").select_option("")
    page.get_by_label("Gain, chest leads").select_option("40")
    press(page, "Read again")
    wait_for_version(page, 2)

    page.get_by_role("link", name="Version 1").click()
    press(page, "Restore this version…")
    press(page, "Restore")
    wait_for_version(page, 3)
    rig.settle()

    rig.ehr.answer = lambda _: "AE"
    correct("Change patient…")
    page.get_by_label("Patient ID").fill("T2")
    press(page, "Move and send")
    wait_for_version(page, 5)
    expect(page.locator("#holdings")).to_contain_text("The present report")
    rig.settle()
    expect(page.locator("#wrong-reports")).to_contain_text("ehr (patient ID T1), pacs (patient ID T1)")
    press(page, "Confirm removal…")
    expect(page.locator("#removed")).to_contain_text(rig.pacs.stored[0].SOPInstanceUID)
    press(page, "They are gone")
    expect(page.locator("#holdings")).to_contain_text("Removed")
    expect(page.locator("#wrong-reports")).to_contain_text("may still show in ehr (patient ID T1).")
