import pytest
from argon2 import PasswordHasher
from playwright.sync_api import sync_playwright

from gateway.console.auth import passwords
from tests.gateway.console.browsing import FLAGS, PATIENCE_MS, sign_in
from tests.gateway.console.callers import Console
from tests.gateway.waiting import free_port
from tests.support import peer


@pytest.fixture(autouse=True)
def quick_hashes(monkeypatch):
    """Still Argon2id. The real cost is checked where the `user` command is tested."""
    monkeypatch.setattr(passwords, "_hasher", PasswordHasher(time_cost=1, memory_cost=64, parallelism=1))
    passwords._decoy.cache_clear()
    yield
    passwords._decoy.cache_clear()


@pytest.fixture
def console(rig):
    return Console(rig)


@pytest.fixture(scope="module")
def browser():
    # The shell draws the same pages, without the work of a browser's own windows.
    chromium = peer("chromium-headless-shell", "chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=FLAGS)


@pytest.fixture
def running_rig(make_rig):
    """Without a PACS, whose open associations poll a thousand times a second."""
    tables = {"web": {"port": free_port()}, "identity": {"printed_id": "off"}, "dicom": {"destinations": []}}
    return make_rig(**tables).start(pacs=False)


@pytest.fixture
def visit(browser, rig):
    """Opens an address as a user. A script error or a breach of the security policy fails the test."""
    pages, faults = [], []

    def open_as(role, path="/", **device):
        page = browser.new_page(base_url=f"http://127.0.0.1:{rig.config.web.port}", **device)
        pages.append(page)
        page.set_default_timeout(PATIENCE_MS)
        page.on("pageerror", faults.append)
        page.on("console", lambda said: "Security Policy" in said.text and faults.append(said.text))
        page.goto(path)
        sign_in(page, Console(rig).user(role))
        page.wait_for_load_state()
        # A field takes the focus only once the page is drawn.
        page.evaluate("new Promise(requestAnimationFrame)")
        return page

    yield open_as
    for page in pages:
        page.close()
    assert not faults
