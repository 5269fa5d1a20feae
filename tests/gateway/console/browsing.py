"""What a person does in Chromium."""

from contextlib import contextmanager

from playwright.sync_api import expect

from tests.gateway.console.callers import API, PASSWORD

FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
PATIENCE_MS = 90_000
expect.set_options(timeout=PATIENCE_MS)


def sign_in(page, name):
    """By keyboard alone."""
    expect(page.get_by_label("User name")).to_be_focused()
    page.keyboard.type(name)
    page.keyboard.press("Tab")
    page.keyboard.insert_text(PASSWORD)
    page.keyboard.press("Enter")
    expect(page.get_by_role("navigation", name="Main")).to_be_visible()


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


@contextmanager
def script_held_back(page, path, script):
    """Opens the address as on a slow connection. The script arrives when the block ends."""
    held = []
    page.route(f"**/{script}", lambda route: held.append(route))
    page.goto(path, wait_until="commit")
    yield
    while not held:
        page.wait_for_timeout(20)
    held[0].continue_()


def fetch(page, path, ecg_id=1):
    return page.request.get(f"{API}/ecgs/{ecg_id}{path}").json()


def look_at(page, ecg_id):
    """Until it is drawn and can be signed."""
    page.wait_for_selector(f'#ecg[data-id="{ecg_id}"] [data-signs]:not([aria-disabled])', state="attached")


def sign(page):
    page.wait_for_selector("[data-signs]:not([aria-disabled])")
    press(page, "Sign")


def wait_for_viewer(page, view, tool):
    expect(page.locator("#viewer")).to_have_attribute("data-ready", f"{view} {tool}")


def wait_for_version(page, version):
    expect(page.locator(".facts")).to_contain_text(f"version {version}")
    page.wait_for_selector("#viewer[data-ready]")


def drag(page, start, end):
    """Between two points in the units of the picture."""
    on_screen = """(points) => points.map(([x, y]) => {
        const point = new DOMPoint(x, y).matrixTransform(document.querySelector("#stage > g").getScreenCTM());
        return [point.x, point.y];
    })"""
    page.locator("#stage").scroll_into_view_if_needed()
    first, last = page.evaluate(on_screen, [start, end])
    page.mouse.move(*first)
    page.mouse.down()
    page.mouse.move(*last, steps=2)
    page.mouse.up()


def point_of(trace, sample):
    return trace["left_px"] + sample * trace["px_per_sample"], trace["y_px"][sample]
