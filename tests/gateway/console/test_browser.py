"""The console in Chromium, on the running service with its EHR."""

import re

import numpy as np
import pytest
from playwright.sync_api import expect

from gateway.console.auth import accounts
from gateway.demo.pages import recorded, stemi_page
from gateway.identity.claims.claim import Claim
from tests.gateway.console.browsing import (
    drag,
    fetch,
    point_of,
    press,
    script_held_back,
    sign,
    wait_for_version,
    wait_for_viewer,
)
from tests.gateway.console.callers import API, PASSWORD, Console
from tests.gateway.peers import field, patient_id, text_of
from tests.gateway.samples import adt_message, ecg_file, picture

PHONE = {"viewport": {"width": 375, "height": 740}, "is_mobile": True, "has_touch": True}


@pytest.fixture
def rig(running_rig):
    return running_rig


def measured(page):
    ms, mv = re.search(r"(\d+) ms.* (\S+) mV", page.locator("#readout").inner_text()).groups()
    return int(ms), float(mv.replace("\N{MINUS SIGN}", "-"))


def test_a_held_page_is_released_measured_corrected_and_confirmed(rig, visit):
    page = visit("clinician")
    rig.upload(picture(stemi_page("T1"), kind="JPEG", quality=90), name="scan.jpg")
    row = page.get_by_role("row").filter(has_text="Held")
    expect(row).to_contain_text("Critical")
    row.get_by_role("link").click()
    wait_for_viewer(page, "page", "move")
    press(page, "Assign patient…")
    page.get_by_label("Patient ID").fill("T1")
    expect(page.locator("#assign output")).to_contain_text("No patient with this ID is known")
    assert not rig.ehr.messages
    press(page, "Release and send")
    wait_for_version(page, 2)
    assert (patient_id(rig.ehr.wait(1)), field(rig.ehr.wait(1), "OBR.F25")) == ("T1", "P")

    # From one R peak to the next on the rhythm strip, against the recording that the page was printed from.
    before = fetch(page, "/signal")
    strip = max(before["sheet"]["traces"], key=lambda trace: len(trace["y_px"]))
    peaks = [start + int(np.argmin(strip["y_px"][start : start + 400])) for start in (100, 600)]
    true_peaks = [start + np.argmax(recorded().lead("II")[start : start + 400]) for start in (100, 600)]
    press(page, "Calipers")
    wait_for_viewer(page, "page", "calipers")
    drag(page, *(point_of(strip, peak) for peak in peaks))
    assert measured(page)[0] == pytest.approx(2 * (true_peaks[1] - true_peaks[0]), abs=12)

    press(page, "Edit trace")
    wait_for_viewer(page, "page", "points")
    v6 = next(trace for trace in before["sheet"]["traces"] if trace["lead"] == "V6")
    x, y = point_of(v6, 700)
    drag(page, (x, y), (x, y - 0.4 * v6["px_per_mv"]))
    press(page, "Save and triage")
    wait_for_version(page, 3)
    after = fetch(page, "/signal")
    moved = np.array(after["leads_mv"]["V6"], float) - np.array(before["leads_mv"]["V6"], float)
    assert np.nanmax(moved) == pytest.approx(0.4, abs=0.04)
    assert np.nanargmax(moved) == pytest.approx(v6["start_s"] * 500 + 700, abs=6)
    assert after["leads_mv"]["V5"] == before["leads_mv"]["V5"]

    for view in ("Traced page", "Redrawn"):
        press(page, view)
        expect(page.locator("#stage [data-edited]")).to_have_attribute("data-edited", "V6")
    (edit,) = after["hand_edits"]
    assert edit["start_s"] < v6["start_s"] + 1.4 < edit["end_s"] < edit["start_s"] + 0.05

    warnings = []
    page.once("dialog", lambda dialog: (warnings.append(dialog.message), dialog.dismiss()))
    press(page, "Lead boxes")
    wait_for_viewer(page, "page", "boxes")
    drag(page, (x, y), (x, y + 12))
    press(page, "Save and triage")
    assert "hand edits of V6 are lost" in warnings[0]
    page.once("dialog", lambda dialog: dialog.accept())
    page.locator("#correction [name=cancel]").click()

    page.locator("#reading").get_by_label("Comment").fill("Cath lab called")
    sign(page)
    expect(page.locator(".verdict")).to_contain_text("confirmed by clinician")
    final = rig.ehr.wait(3)
    assert (patient_id(final), field(final, "OBR.F25")) == ("T1", "F") and "Cath lab called" in text_of(final)
    changes = [(each["change"], each["created_by"]) for each in fetch(page, "")["versions"][1:]]
    assert changes == [("assigned", "clinician"), ("corrected", "clinician"), ("confirmed", "clinician")]


def test_leads_are_renamed_and_the_scale_is_set_on_a_page_that_came_sideways(rig, visit):
    rig.upload(
        picture(stemi_page("T1").rotate(90, expand=True), kind="JPEG", quality=90), Claim(patient_id="T1")
    )
    rig.ecg()
    page = visit("clinician", "/ecgs/1")
    wait_for_viewer(page, "page", "move")
    before = fetch(page, "")["result"]["measurements"]
    press(page, "Lead boxes")
    wait_for_viewer(page, "page", "boxes")
    traces = {trace["lead"]: trace for trace in fetch(page, "/signal")["sheet"]["traces"]}
    for lead, name in (("V5", "V6"), ("V6", "V5")):
        x, y = point_of(traces[lead], 700)
        drag(page, (x, y), (x, y + 12))
        page.locator("#correction [name=lead]").select_option(name)
    press(page, "Save and triage")
    wait_for_version(page, 2)
    swapped = fetch(page, "")["result"]["measurements"]["r_mv"]
    assert [swapped["V6"], swapped["V5"]] == pytest.approx(
        [before["r_mv"]["V5"], before["r_mv"]["V6"]], abs=0.08
    )

    page.get_by_text("Correct", exact=True).click()
    press(page, "Layout, speed, gain, rotation…")
    page.get_by_label("Layout").select_option("3x4+1")
    page.get_by_label("Gain, chest leads").select_option("5")
    page.get_by_label("Paper speed, mm/s").fill("24.5")
    page.locator("[name=method]").select_option("wang")
    press(page, "Read again")
    expect(page.get_by_label("not for patient care")).to_be_focused()
    page.locator("[name=method]").select_option("default")
    press(page, "Read again")
    wait_for_version(page, 3)
    assert fetch(page, "")["result"]["speed_mm_s"] == 24.5
    doubled = fetch(page, "")["result"]["measurements"]["r_mv"]
    assert [doubled["V5"], doubled["I"]] == pytest.approx(
        [2 * before["r_mv"]["V5"], before["r_mv"]["I"]], rel=0.08
    )


def test_calipers_keep_to_the_paper_at_any_scale_and_work_by_keyboard(rig, visit):
    for stemi in (False, True):
        rig.upload(ecg_file("T1", stemi=stemi))
        rig.ecg(1 + stemi)
    page = visit("viewer", "/ecgs/2")
    wait_for_viewer(page, "redrawn", "move")
    assert page.locator("[data-opens], [data-tool=points]").count() == 0
    page.get_by_role("button", name="Calipers").press("Enter")
    wait_for_viewer(page, "redrawn", "calipers")
    for key in ("n", "Shift+ArrowRight", "ArrowLeft", "Shift+ArrowUp", "+"):
        page.keyboard.press(key)
    assert measured(page) == (218, 0.1)
    page.keyboard.press("0")
    drag(page, (30, 60), (55, 50))
    assert measured(page) == pytest.approx((1000, 1.0), rel=0.02)
    page.get_by_label("Paper speed").select_option("50")
    page.get_by_label("Gain").select_option("20")
    drag(page, (30, 50), (80, 90))
    assert measured(page) == pytest.approx((1000, -2.0), rel=0.02)

    press(page, "Side by side")
    wait_for_viewer(page, "compare", "calipers")
    drawn = [
        page.locator(f"{stage} [data-lead=V3]").get_attribute("d") for stage in ("#stage", "#previous-stage")
    ]
    assert drawn[0] != drawn[1]
    heights = np.array(re.findall(r" ([-\d.]+)", drawn[1]), float)
    assert np.ptp(heights) == pytest.approx(20 * np.ptp(recorded().lead("V3")[2500:3750]), abs=0.1)


def test_the_second_of_two_people_is_stopped_and_an_ended_sign_in_clears_the_screen(rig, visit):
    rig.upload(ecg_file("T1", stemi=True))
    rig.ehr.wait()
    page = visit("clinician", "/ecgs/1")
    wait_for_version(page, 1)
    page.get_by_label("Line", exact=True).first.fill("No STEMI")
    page.locator("#caution input").check()
    accounts.add_user(rig.gateway, "colleague", "clinician", PASSWORD, actor="test")
    Console(rig).with_token("colleague").post(f"{API}/ecgs/1/confirm", json={"version": 1})
    sign(page)
    expect(page.locator("#reading [role=alert]")).to_contain_text("was changed by colleague")
    expect(page.locator("#news")).to_contain_text("colleague has changed this ECG")
    assert (rig.ecg().version, rig.ecg().priority) == (2, "critical")
    page.get_by_role("link", name="Show the newest version").click()
    wait_for_version(page, 2)
    expect(page.get_by_label("Line", exact=True).first).to_have_value("No STEMI")
    accounts.set_disabled(rig.gateway, "clinician", True, actor="test")
    expect(page.get_by_role("heading", name="Sign in")).to_be_visible()


def test_on_a_phone_markup_stays_text_and_every_page_fits(rig, visit):
    name = "<img src=x onerror=alert(1)>'\"{{7*7}}" + "W" * 60
    page = visit("admin", "/upload", **PHONE)
    file = {"name": "<img src=y>.dcm", "mimeType": "application/dicom", "buffer": ecg_file()}
    page.get_by_label("Take a photo").set_input_files(file)
    page.get_by_label("Patient ID").fill("<img>1")
    page.get_by_label("Family name").fill(name)
    press(page, "Upload")
    page.locator("#ecg-1").tap()
    expect(page.get_by_role("heading", level=1)).to_have_text(name)
    wait_for_viewer(page, "redrawn", "move")
    page.get_by_text("Download", exact=True).tap()
    with page.expect_download() as download:
        page.get_by_role("link", name="PDF report").tap()
    assert download.value.suggested_filename == "ecg-1-v1-report.pdf"
    page.get_by_text("Correct", exact=True).tap()
    press(page, "Change patient…")
    page.get_by_label("Patient ID").fill("<img>1")
    expect(page.locator("#assign output")).to_contain_text(name)
    for path in (
        None,
        "/uploads/1",
        "/desk/1",
        "/?search=<img>1",
        "/patients?search=<img",
        "/patients/1",
        "/audit",
        "/status",
    ):
        if path:
            page.goto(path)
        assert page.locator("main img").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth") == 375, path
        assert path == "/status" or "<img>1" in page.locator("main").inner_text()


def test_it_retries_a_refused_message_and_a_page_says_when_it_stops_updating(rig, visit):
    rig.ehr.answer = lambda message: "AE"
    rig.upload(ecg_file("T1"))
    page = visit("admin", "/status")
    expect(page.get_by_role("button", name="Rebuild and retry")).to_be_visible()
    rig.ehr.answer = lambda message: "AA"
    press(page, "Retry ehr")
    assert patient_id(rig.ehr.wait()) == "T1"
    page.context.set_offline(True)
    expect(page.locator("#offline")).to_contain_text("has not been updated since")


def test_a_file_chosen_before_the_script_has_loaded_is_kept(visit):
    page = visit("clerk")
    with script_held_back(page, "/upload", "upload.js"):
        file = {"name": "early.dcm", "mimeType": "application/dicom", "buffer": b"early"}
        page.get_by_label("Choose a file").set_input_files(file)
    expect(page.locator("#chosen")).to_contain_text("early.dcm")


def test_a_page_is_not_drawn_before_its_script_and_an_early_tick_counts(rig, visit):
    for _ in range(3):
        rig.upload(ecg_file("T1"))
        rig.settle()
    page = visit("clinician")
    with script_held_back(page, "/patients/1", "series.js"):
        # As in a browser that draws the page regardless.
        page.get_by_label("Compare ECG 1").evaluate("(box) => box.click()")
        page.wait_for_timeout(500)
        assert page.evaluate("performance.getEntriesByType('paint').length") == 0
    press(page, "Compare the two ticked")
    page.wait_for_url("**/ecgs/3?compare=1")


def test_a_clerk_undoes_a_merge_and_decides_the_result_that_it_misfiled(rig, visit):
    rig.hear(adt_message("A40", "T2", retired="T1"))
    rig.upload(ecg_file("T1"))
    rig.ehr.wait()
    page = visit("clerk", "/identities")
    for opener, verb in (("Unmerge…", "Undo"), ("Keep in this chart…", "Keep")):
        press(page, opener)
        page.locator("dialog[open]").get_by_label("Reason").fill("Checked with admissions")
        press(page, verb)
        if verb == "Undo":
            page.locator(".worklist tr", has_text="Contradicted").get_by_role("link").click()
            wait_for_version(page, 1)
    wait_for_version(page, 2)
    rig.settle()
    # That chart has the report already.
    assert ([*map(patient_id, rig.ehr.accepted)], rig.ecg().contradiction) == (["T2"], None)
