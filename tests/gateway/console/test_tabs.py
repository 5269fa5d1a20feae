"""Signing out, changing the password and signing in again while other pages are open."""

import pytest
from playwright.sync_api import expect

from tests.gateway.console.browsing import press
from tests.gateway.console.callers import API, PASSWORD, Console, csrf_in, sign_in


def test_signing_out_needs_no_current_page_and_no_database(console):
    browser = console.signed_in("viewer")
    stale = csrf_in(browser.get("/account"))
    del browser.headers["X-CSRF-Token"]
    sign_in(browser, console.user("clerk"))
    assert browser.get(f"{API}/me", headers={"X-CSRF-Token": stale}).headers["X-Reload"]
    assert browser.post("/sign-out", headers={"Sec-Fetch-Site": "cross-site"}).status_code == 403
    for _ in range(2):
        assert browser.post("/sign-out", data={"csrf": stale}).headers["location"] == "/sign-in"
    assert not console.rig.sql("SELECT 1 FROM sign_ins")
    assert console.audited("signed_out") == [("viewer", None), ("clerk", None)]
    sign_in(browser, "clerk")
    with console.gateway.database.bookkeeping() as session:
        session.connection().exec_driver_sql("DROP TABLE audit")
    assert browser.post("/sign-out").status_code == 303 and browser.get(f"{API}/me").status_code == 401


class TestInTheBrowser:
    @pytest.fixture
    def rig(self, running_rig):
        return running_rig

    def test_a_poll_that_is_refused_does_not_cut_off_the_change_of_password(self, visit):
        page = visit("viewer", "/account")
        page.get_by_label("Present password").fill(PASSWORD)
        for field in page.get_by_label("New password").all():
            field.fill("another long password")
        page.route(f"**{API}/me", lambda route: route.fulfill(status=401))
        page.evaluate("""async () => {
            const { get } = await import("/static/api.js");
            addEventListener("submit", () => setTimeout(get, 20, "/me"));
        }""")
        page.route("**/account", lambda route: (page.wait_for_timeout(400), route.continue_()), times=1)
        press(page, "Change password")
        expect(page.get_by_role("status")).to_contain_text("Your password is changed", timeout=20_000)

    def test_a_tab_from_an_earlier_sign_in_reloads(self, rig, visit):
        page = visit("viewer")
        form = {"name": Console(rig).user("clerk"), "password": PASSWORD}
        other_tab = page.request.get("/sign-in").text()
        page.request.post(
            "/sign-in", form=form | {"csrf": other_tab.split('"csrf" value="')[1].split('"')[0]}
        )
        page.evaluate('void import("/static/attention.js").then((bars) => bars.refreshAttention())')
        expect(page.get_by_label("Account: clerk")).to_be_visible()
