// What every signed-in page does: menus, one-press actions, and keeping its #live part up to date.

import { keepAsking, pause, post, request } from "./api.js";
import "./attention.js";
import { tell, waited } from "./dom.js";
import { forgetDrafts } from "./drafts.js";
import "./keys.js";

const OUTCOME_MS = 10_000;
const openMenus = () => document.querySelectorAll(".menu[open]");

addEventListener("click", ({ target }) => {
  target.closest("[data-closes]")?.closest("dialog").close();
  for (const menu of openMenus()) {
    if (!menu.firstElementChild.contains(target)) menu.open = false;
  }
});

addEventListener("keydown", ({ key }) => {
  for (const menu of key === "Escape" ? openMenus() : []) {
    menu.open = false;
    menu.firstElementChild.focus();
  }
});

document.querySelector('form[action="/sign-out"]')?.addEventListener("submit", forgetDrafts);

function sayOutcome(text, { failed = false } = {}) {
  const notice = document.getElementById("outcome");
  notice.classList.toggle("danger", failed);
  tell(notice, text);
  clearTimeout(notice.timer);
  notice.timer = setTimeout(() => tell(notice), OUTCOME_MS);
}

addEventListener("click", async ({ target, detail }) => {
  const button = target.closest("[data-post]");
  // The second click of two would land on whatever has taken the button's place.
  if (!button || detail > 1) return;
  const { post: path, body, question, done } = button.dataset;
  if (question && !confirm(question)) return;
  button.disabled = true;
  try {
    const { messages } = await post(path, JSON.parse(body));
    const count = messages === 1 ? "1 message" : `${messages} messages`;
    sayOutcome(messages === undefined ? done : `${done} ${count}.`);
  } catch (error) {
    sayOutcome(error.message, { failed: true });
  }
  button.disabled = false;
  // If this fails, the next poll says so.
  refresh().catch(() => {});
});

// On a phone the menu is wider than the screen.
const here = document.querySelector(".top [aria-current]");
if (here) here.parentElement.scrollLeft = here.offsetLeft - innerWidth / 2;

// The Back button must not bring a patient's data out of the browser's memory after signing out.
addEventListener("pageshow", ({ persisted }) => persisted && location.reload());

/** Waiting times go on by themselves, so that a list in which nothing else changes need not be sent again. */
function showWaits() {
  for (const each of document.querySelectorAll("[data-waiting-s]")) {
    each.shownAt ??= Date.now();
    each.textContent = waited(Number(each.dataset.waitingS) + (Date.now() - each.shownAt) / 1000);
  }
}

/** Leaves alone what has not changed, so that text in it can be selected. */
function renew(live, fresh) {
  Object.assign(live.dataset, fresh.dataset);
  const parts = [...fresh.children];
  if (parts.length !== live.children.length) return live.replaceChildren(...parts);
  parts.forEach((part, index) => part.isEqualNode(live.children[index]) || live.children[index].replaceWith(part));
}

let refreshes = 0;

async function refresh() {
  const live = document.getElementById("live");
  const headers = { "X-Showing": live.dataset.showing ?? "" };
  const number = ++refreshes;
  const response = await request(live.dataset.source ?? location.href, { background: true, headers });
  showWaits();
  if (response.status === 204) return;
  const page = new DOMParser().parseFromString(await response.text(), "text/html");
  const fresh = page.getElementById("live");
  // Not in the middle of a click, which would be lost or land on another patient.
  for (let waits = 0; waits < 20 && live.matches(":active"); waits++) await pause(100);
  if (number !== refreshes) return;
  const focused = live.contains(document.activeElement) && document.activeElement.id;
  if (fresh.dataset.announce !== live.dataset.announce) {
    document.getElementById("announcement").textContent = fresh.dataset.announce;
  }
  const scrolled = [...live.querySelectorAll(".scrolls")].map((table) => table.scrollLeft);
  renew(live, fresh);
  live.querySelectorAll(".scrolls").forEach((table, index) => (table.scrollLeft = scrolled[index] ?? 0));
  if (!document.title.endsWith(page.title)) document.title = page.title;
  if (focused) document.getElementById(focused)?.focus({ preventScroll: true });
}

if (document.getElementById("live")) keepAsking(refresh, 3000);
