// What every signed-in page does: menus, one-press actions, and keeping its #live part up to date.

import { keepAsking, pause, post, request } from "./api.js";
import "./attention.js";
import { waited } from "./dom.js";
import "./keys.js";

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

addEventListener("click", async ({ target }) => {
  const button = target.closest("[data-post]");
  if (!button) return;
  button.disabled = true;
  try {
    await post(button.dataset.post, JSON.parse(button.dataset.body));
    button.textContent = "Queued";
  } catch (error) {
    button.disabled = false;
    alert(error.message);
  }
});

// The Back button must not bring a patient's data out of the browser's memory after signing out.
addEventListener("pageshow", ({ persisted }) => persisted && location.reload());

/** Waiting times go on by themselves, so that a list in which nothing else changes need not be sent again. */
function showWaits() {
  for (const each of document.querySelectorAll("[data-waiting-s]")) {
    each.shownAt ??= Date.now();
    each.textContent = waited(Number(each.dataset.waitingS) + (Date.now() - each.shownAt) / 1000);
  }
}

async function refresh() {
  const live = document.getElementById("live");
  const headers = { "X-Showing": live.dataset.showing ?? "" };
  const response = await request(location.href, { background: true, headers });
  showWaits();
  if (response.status === 204) return;
  const page = new DOMParser().parseFromString(await response.text(), "text/html");
  const fresh = page.getElementById("live");
  // Not in the middle of a click, which would be lost or land on another patient.
  for (let waits = 0; waits < 20 && live.matches(":active"); waits++) await pause(100);
  const focused = live.contains(document.activeElement) && document.activeElement.id;
  if (fresh.dataset.announce !== live.dataset.announce) {
    document.getElementById("announcement").textContent = fresh.dataset.announce;
  }
  const scrolled = [...live.querySelectorAll(".scrolls")].map((table) => table.scrollLeft);
  live.replaceWith(fresh);
  fresh.querySelectorAll(".scrolls").forEach((table, index) => (table.scrollLeft = scrolled[index] ?? 0));
  if (!document.title.endsWith(page.title)) document.title = page.title;
  if (focused) document.getElementById(focused)?.focus({ preventScroll: true });
}

if (document.getElementById("live")) keepAsking(refresh, 3000);
