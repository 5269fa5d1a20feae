"""A held page shows what it prints, and whose it may be."""

import pytest
from playwright.sync_api import expect

from gateway.identity.claims.claim import PRINTED, Claim
from gateway.record.receive import Arrival, receive
from tests.gateway.console.browsing import press
from tests.gateway.console.callers import API, Console
from tests.gateway.peers import patient_id
from tests.gateway.samples import adt_message, ecg_file
from tests.gateway.waiting import free_port
from tests.pipeline.cart_text.typed import header_of


@pytest.fixture
def rig(make_rig):
    rig = make_rig(web={"port": free_port()})
    rig.hear(adt_message("A04", "4417252", name="Sample^Boris"))
    rig.hear(adt_message("A04", "4417253", name="Mock^<b>Clara"))
    printed = Claim(PRINTED, header=header_of("ID: 4417253   SAMPLE, BORIS"))
    receive(rig.gateway, ecg_file(""), Arrival("folder", "scans", claims=[printed]))
    rig.work()
    return rig


def test_a_viewer_is_not_shown_other_patients_but_a_clerk_is(rig):
    console = Console(rig)
    assert console.signed_in("viewer").get(f"{API}/ecgs/1").json()["proposals"] == []
    proposed = console.signed_in("clerk").get(f"{API}/ecgs/1").json()["proposals"]
    assert [(each["patient"]["patient_id"], each["differs"]) for each in proposed] == [
        ("4417252", ["ID"]),
        ("4417253", ["name"]),
    ]


def test_a_clerk_files_it_from_a_proposal_without_typing(rig, visit):
    rig.start()
    page = visit("clerk", "/ecgs/1")
    expect(page.locator("#proposals li")).to_contain_text(["Sample, Boris", "<b>Clara"])
    page.locator("#proposals button").last.click()
    press(page, "Cancel")
    page.locator("#proposals button").first.click()
    expect(page.locator("#assign output")).to_contain_text("Sample, Boris")
    press(page, "Release and send")
    page.get_by_label("The page prints another ID: 4417253.").check()
    assert not rig.ehr.messages
    press(page, "Release and send")
    assert patient_id(rig.ehr.wait(1)) == "4417252"
