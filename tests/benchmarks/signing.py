"""Times "sign and next" in Chromium, on the running service: from the key to the next ECG's first paint."""

import secrets
import statistics
import threading
import time
from dataclasses import replace

import psutil
from playwright.sync_api import sync_playwright
from sqlalchemy import select

from gateway.demo.pages import recorded_page
from gateway.identity.claims.claim import Claim
from gateway.jobs.dispatcher import Dispatcher
from gateway.runtime.node import Runtime
from storage.records import Ecg
from tests.gateway.console.browsing import FLAGS, look_at, sign_in
from tests.gateway.console.callers import Console
from tests.gateway.rig import InlineWorker
from tests.gateway.samples import ecg_file, picture
from tests.support import peer

SIGNED = 20
READING_S = 3
"""How long the reader waits once the ECG can be signed."""
_TIMER = """() => {
  window.shownAfter = new Promise((resolve) => {
    const before = document.getElementById("ecg");
    let pressedAt;
    addEventListener("keydown", (event) => (pressedAt = event.timeStamp), { capture: true });
    new MutationObserver((_, observer) => {
      if (before.isConnected || !document.querySelector("#viewer[data-ready]")) return;
      observer.disconnect();
      // A task that is queued from a frame's callback runs once that frame has been drawn.
      requestAnimationFrame(() => setTimeout(() => resolve(performance.now() - pressedAt)));
    }).observe(document.body, { subtree: true, childList: true, attributeFilter: ["data-ready"] });
  });
}"""


def measure_signing(rig):
    page_file = picture(recorded_page(), kind="JPEG", quality=90)
    ids = {}
    for kind, content in (("digital", ecg_file()), ("scanned", page_file)):
        dispatcher = Dispatcher(Runtime(rig.gateway), "1", _Repeater(rig.config), threading.Semaphore())
        ids[kind] = [_first_in_line(rig, dispatcher, content, f"{kind}{n}") for n in range(SIGNED + 1)]
    rig.start().settle()
    print(f"Sign and next, {SIGNED} in a row, while each result goes to the EHR and the PACS")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=peer("chromium"), args=FLAGS)
        page = browser.new_page(viewport={"width": 1440, "height": 800})
        page.goto(f"http://127.0.0.1:{rig.config.web.port}/")
        sign_in(page, Console(rig).user("clinician"))
        page.wait_for_load_state()
        page.keyboard.press("s")
        look_at(page, ids["digital"][0])
        devtools = page.context.new_cdp_session(page)
        devtools.send("Performance.enable", {"timeDomain": "threadTicks"})
        for kind, numbers in ids.items():
            # The last one leads on to the next kind.
            waits, work = zip(*(_sign(page, devtools, number) for number in numbers[:SIGNED]), strict=True)
            print(
                f"  {kind:10}median {statistics.median(waits):4.0f} ms, longest {max(waits):4.0f} ms;"
                f" processor time of web server and page, median {statistics.median(work):4.0f} ms"
            )
            look_at(page, numbers[-1])
            page.keyboard.press("j") if kind == "digital" else page.close()


class _Repeater(InlineWorker):
    """Reads one file, and gives that result as a new ECG each time."""

    found = None

    def run(self, task, on_progress):
        self.found = self.found or super().run(task, on_progress)
        return [replace(each, content_hash=secrets.token_hex()) for each in self.found]


def _first_in_line(rig, dispatcher, content, patient_id):
    """The other ECGs are rows without a signal, so these must come before them all."""
    item_id = rig.upload(content, Claim(patient_id=patient_id))
    while rig.sql("SELECT id FROM jobs"):
        dispatcher.step()
    with rig.gateway.database.writing() as session:
        ecg = session.scalars(select(Ecg).where(Ecg.item_id == item_id)).one()
        assert ecg.state == "released", ecg.hold_reason
        ecg.urgency, ecg.received_at = 0, ecg.received_at.replace(year=2000)
        return ecg.id


def _sign(page, devtools, ecg_id):
    look_at(page, ecg_id)
    time.sleep(READING_S)
    page.evaluate(_TIMER)
    before = _processor_s(devtools)
    page.keyboard.press("Control+Enter")
    waited_ms, after = page.evaluate("shownAfter"), _processor_s(devtools)
    return waited_ms, 1000 * sum(seconds - before.get(thread, 0) for thread, seconds in after.items())


def _processor_s(devtools):
    """Of the threads that the reader waits for: the web server's, and the page's main thread."""
    serving = {each.native_id for each in threading.enumerate() if each.name.startswith(("web", "AnyIO"))}
    metrics = {each["name"]: each["value"] for each in devtools.send("Performance.getMetrics")["metrics"]}
    threads = (each for each in psutil.Process().threads() if each.id in serving)
    return {each.id: each.user_time + each.system_time for each in threads} | {
        "page": metrics["TaskDuration"]
    }
