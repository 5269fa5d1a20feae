// The bars on every page: critical ECGs that nobody has acknowledged, and ECGs to look at again.
// They name no patient, who could be mistaken for the one on screen.

import { get, keepAsking, post } from "./api.js";
import { html, tell, waited } from "./dom.js";

const EVERY_MS = 4000;
const TITLE = "Critical ECG · ";
const bar = document.getElementById("criticals");
const part = (name) => bar.querySelector(`[data-part=${name}]`);
let waiting = { count: 0, ecgs: [], recheck_ids: [] };
let oldest = null;

function say(name, text) {
  // Unchanged text is left alone, or a screen reader would repeat it at every poll.
  if (part(name).textContent !== text) part(name).textContent = text;
  part(name).hidden = !text;
}

function showRechecks(ids) {
  const notice = document.getElementById("rechecks");
  if (notice.dataset.ids === ids.join()) return;
  notice.dataset.ids = ids.join();
  const links = ids.flatMap((id) => [" ", html("a", { href: `/ecgs/${id}` }, `ECG #${id}`)]);
  tell(notice, ...(ids.length ? ["Please look again at", ...links] : []));
}

export async function refreshAttention() {
  waiting = await get("/attention", { background: true });
  showAttention();
}

/** Signing has answered whatever waited for the ECG `signedId`. */
export function showAttention(signedId) {
  const { count, ecgs, recheck_ids: recheckIds } = waiting;
  // The ECG on screen has a button of its own.
  const onScreen = Number(document.getElementById("ecg")?.dataset.id);
  const isElsewhere = (id) => id !== onScreen && id !== signedId;
  showRechecks(recheckIds.filter(isElsewhere));
  const others = ecgs.filter(({ id }) => isElsewhere(id));
  // A press must not land on another ECG than the one that was read.
  if (bar.matches(":active")) return;
  [oldest] = others;
  bar.hidden = !oldest;
  document.title = (oldest ? TITLE : "") + document.title.replace(TITLE, "");
  if (!oldest) return;
  const more = count - (ecgs.length - others.length) - 1;
  say("what", `ECG #${oldest.id} is not acknowledged`);
  say("when", [oldest.ward, `waiting ${waited(oldest.waiting_s)}`].filter(Boolean).join(" · "));
  say("more", more ? `${more} more` : "");
  part("open").href = `/ecgs/${oldest.id}`;
}

part("acknowledge")?.addEventListener("click", async ({ detail }) => {
  if (detail > 1) return;
  const { id } = oldest;
  // Asked first: an ECG that is acknowledged and then not opened is in nobody's care.
  if (!dispatchEvent(new Event("leaving", { cancelable: true }))) return;
  try {
    await post(`/ecgs/${id}/acknowledge`, {});
    location.assign(`/ecgs/${id}`);
  } catch (error) {
    dispatchEvent(new Event("staying"));
    alert(error.message);
  }
});

// Pages that fill the window leave room for whatever is pinned above them.
const pinned = bar.parentElement;
new ResizeObserver(() =>
  document.documentElement.style.setProperty("--pinned", `${pinned.offsetHeight}px`),
).observe(pinned);

keepAsking(refreshAttention, EVERY_MS, { atOnce: true });
