// The desk: choosing pages, acting on them, and going on to the next ECG that waits.
//
// Each choice replaces the whole of #desk, and with it every object that knew the last one.

import { get, pause, post, request } from "./api.js";
import { filledIn, html, onSubmit, tell } from "./dom.js";
import { Filing } from "./filing.js";
import { isTyping, singleKeysAreOn } from "./keys.js";
import { Lens } from "./lens.js";
import { confirming, watchDifferences, watchPatientId } from "./patient.js";
import { forgetPictures, pagePicture, showThumbnails } from "./pictures.js";

// Nobody checks a name in less, and a doubled key comes sooner.
const LEAST_LOOK_MS = 500;
const READING_POLL_MS = 700;
const TYPING_GAP_MS = 1000;
const skipped = new Set();

class Desk {
  root = document.getElementById("desk");
  state = JSON.parse(this.root.dataset.desk);
  tiles = [...this.root.querySelectorAll(".tile")];
  isBusy = false;

  constructor() {
    const form = this.root.querySelector("#filing");
    this.filing = form && new Filing(form, this.state.ecgIds, (...decision) => this.#assign(...decision));
    if (form) this.#attachDialogs();
    this.root.addEventListener("click", (event) => this.#click(event));
  }

  async start() {
    const { fileId, view, nextPage, beingRead } = this.state;
    // The bar of critical ECGs comes later, and takes some of the list's height.
    new ResizeObserver(() => this.#revealPick()).observe(this.root.querySelector("#tiles"));
    showThumbnails(fileId, this.root).catch(() => {});
    if (beingRead && !this.tiles.length) this.#guarded(() => this.#showWhenRead());
    if (view) await this.#showPage(view);
    await pause(LEAST_LOOK_MS);
    this.root.dataset.ready = "";
    if (nextPage && this.root.isConnected) pagePicture(fileId, nextPage);
  }

  get #shownTile() {
    const shown = this.tiles.find(({ dataset }) => dataset.pick === `page=${this.state.view?.page}`);
    return shown ?? this.root.querySelector(".picked");
  }

  #revealPick() {
    const list = this.root.querySelector("#tiles");
    const tile = this.#shownTile?.getBoundingClientRect();
    const room = list.getBoundingClientRect();
    if (!tile) return;
    if (tile.top < room.top || tile.bottom > room.bottom) list.scrollTop += tile.top - room.top - room.height / 3;
    if (tile.left < room.left || tile.right > room.right) list.scrollLeft += tile.left - room.left - room.width / 3;
  }

  async #showPage(view) {
    const note = this.root.querySelector("#lens-note");
    try {
      const image = await pagePicture(this.state.fileId, view.page);
      if (this.root.isConnected) new Lens(this.root, image, view);
      tell(note);
    } catch (error) {
      tell(note, error.message);
    }
  }

  #attachDialogs() {
    const typed = this.root.querySelector("#typed form");
    watchPatientId(typed);
    watchDifferences(typed);
    onSubmit(typed, (values) => {
      const patient = filledIn(values);
      const name = patient.patient_id ?? "the order’s patient";
      return confirming(typed, (codes) => this.#assign(patient, () => codes, name));
    });
    onSubmit(this.root.querySelector("#discard form"), async (values) => {
      for (const { id, version } of this.#ecgs)
        await post(`/ecgs/${id}/withdraw`, { version, discard: true, comment: values.get("comment") });
      await this.#goOn("discarded");
    });
  }

  get #ecgs() {
    return this.state.ecgIds.map((id, index) => ({ id, version: this.state.versions[index] }));
  }

  async #assign(patient, confirmed, name) {
    const acquired_at = this.filing.typedTime;
    const ecgs = this.#ecgs.map((ecg) => ({ ...ecg, acquired_at, confirm: confirmed(ecg.id) }));
    await post("/assignments", { ...patient, ecgs });
    await this.#goOn(`filed for ${name}`);
  }

  /** What was just done stays in sight, as a link back to it. */
  #goOn(done) {
    const { fileId, ecgPages: pages, ecgIds } = this.state;
    const what = pages.length ? `Page${pages.length > 1 ? "s" : ""} ${pages.join(", ")}` : `ECG #${ecgIds[0]}`;
    const back = html("a", { href: `/desk/${fileId}?ecg=${ecgIds[0]}` }, what);
    return show(this.#nextAddress(), [back, ` ${done}.`]);
  }

  #nextAddress() {
    return `/desk/next?${new URLSearchParams([["file", this.state.fileId], ...[...skipped].map((id) => ["skip", id])])}`;
  }

  async #skip() {
    for (const id of this.state.ecgIds) skipped.add(id);
    await show(this.#nextAddress());
    // Nothing else waits, so the round begins again.
    if (desk.state.ecgIds.some((id) => skipped.has(id))) skipped.clear();
  }

  async #regroup({ regroups: act, question }) {
    if (question && !confirm(question)) return;
    const versions = Object.fromEntries(this.#ecgs.map(({ id, version }) => [id, version]));
    await post(`/files/${this.state.fileId}/regroup`, { act, pages: this.state.pages, versions });
    await this.#showWhenRead();
  }

  async #showWhenRead() {
    const { fileId, pages } = this.state;
    tell(this.root.querySelector("#last-word"), "The pages are being read…");
    do await pause(READING_POLL_MS);
    while (this.root.isConnected && (await get(`/files/${fileId}/progress`, { background: true })).being_read);
    if (!this.root.isConnected) return;
    forgetPictures();
    await this.#pick(pages.map((page) => `page=${page}`));
  }

  #pick(queries) {
    return show(`/desk/${this.state.fileId}?${queries.join("&")}`);
  }

  /** Adds the tile to those that are chosen, or takes it and the rest of its ECG away. */
  #toggle(tile) {
    const isOfIt = (each) => each === tile || (tile.dataset.ecg && each.dataset.ecg === tile.dataset.ecg);
    const chosen = this.tiles.filter((each) => each.matches(".picked") !== Boolean(isOfIt(each)));
    // The one that was added is shown, so that no page is filed unseen.
    const shownFirst = chosen.includes(tile) || !chosen.length ? new Set([tile, ...chosen]) : chosen;
    return this.#pick([...shownFirst].map((each) => each.dataset.pick));
  }

  /** To the next page, or the one before; with `extend`, the next beyond those that are chosen, as well. */
  step(by, extend) {
    const chosen = this.tiles.filter((each) => each.matches(".picked"));
    const from = extend ? chosen.at(by > 0 ? -1 : 0) : this.#shownTile;
    const tile = this.tiles[this.tiles.indexOf(from) + by];
    if (tile) this.#guarded(() => (extend ? this.#toggle(tile) : this.#pick([tile.dataset.pick])));
  }

  file(overrules) {
    if (!this.filing) return;
    if (!("ready" in this.root.dataset)) return this.filing.say("Not filed: this page has only just appeared.");
    this.#guarded(() => this.filing.file(overrules));
  }

  /** One thing at a time, so that a key never acts on pages that are about to leave the screen. */
  async #guarded(action) {
    if (this.isBusy) return;
    this.isBusy = true;
    try {
      await action();
    } catch (error) {
      // What is on screen is out of date.
      if (error.status === 409) await show(location.href).catch(() => {});
      tell(desk.root.querySelector("#problem"), error.message);
    }
    this.isBusy = false;
  }

  #click(event) {
    const tile = event.target.closest(".tile");
    const { does, opens, regroups } = event.target.closest("button")?.dataset ?? {};
    if (tile) {
      event.preventDefault();
      const isFurther = event.target.matches("input") || event.shiftKey || event.ctrlKey || event.metaKey;
      this.#guarded(() => (isFurther ? this.#toggle(tile) : this.#pick([tile.dataset.pick])));
    }
    if (does === "file" || does === "overrule") this.file(does === "overrule");
    if (does === "skip") this.#guarded(() => this.#skip());
    if (regroups) this.#guarded(() => this.#regroup(event.target.closest("button").dataset));
    if (opens && !this.isBusy) this.#open(this.root.querySelector(`#${opens}`));
  }

  #open(dialog) {
    dialog.showModal();
    dialog.querySelector("[name=patient_id]")?.dispatchEvent(new Event("input"));
  }
}

async function show(address, lastWord = []) {
  const response = await request(address);
  const page = new DOMParser().parseFromString(await response.text(), "text/html");
  const before = desk;
  const { scrollTop, scrollLeft } = before.root.querySelector("#tiles");
  before.root.replaceWith(page.getElementById("desk"));
  history.replaceState(null, "", response.url);
  desk = new Desk();
  if (desk.state.fileId === before.state.fileId) desk.root.querySelector("#tiles").scrollTo(scrollLeft, scrollTop);
  tell(desk.root.querySelector("#last-word"), ...lastWord);
  if (lastWord.length) scrollTo(0, 0);
  desk.root.querySelector("#panel").focus({ preventScroll: true });
  desk.start();
}

let desk = new Desk();
desk.start();

let lastKey = { key: "", at: -Infinity };

/** Whoever types a name or an ID and then Enter means to search, and must not file by accident. */
function searchIfTyped(event) {
  const { key, timeStamp } = event;
  if (!desk.filing || !singleKeysAreOn()) return;
  if (!/^[\p{L}\d]$/u.test(key) || isTyping(event.target) || !isPlain(event)) return;
  const before = timeStamp - lastKey.at < TYPING_GAP_MS ? lastKey.key : "";
  lastKey = { key, at: timeStamp };
  const isShortcut = desk.root.querySelector(`[aria-keyshortcuts~="${key.toUpperCase()}"]`) && !event.shiftKey;
  if (isShortcut && !/^\d\d$/.test(before + key)) return;
  event.preventDefault();
  desk.filing.searchFor(before + key);
}

function isPlain(event) {
  return !(event.ctrlKey || event.metaKey || event.altKey || document.querySelector("dialog[open]"));
}

addEventListener("keydown", searchIfTyped, { capture: true });

addEventListener("keydown", (event) => {
  const { key, target } = event;
  if (event.defaultPrevented || !isPlain(event)) return;
  const rows = { ArrowDown: 1, ArrowUp: -1 }[key];
  const pages = { ArrowRight: 1, ArrowLeft: -1 }[key];
  if (rows && (target.name === "search" || !isTyping(target))) desk.filing?.step(rows);
  else if (pages && !isTyping(target)) desk.step(pages, event.shiftKey);
  else if (key !== "Enter" || target.matches("a, button, summary, select") || !singleKeysAreOn()) return;
  else if (isTyping(target)) desk.root.querySelector("#panel").focus();
  else if (!event.repeat) desk.file(false);
  event.preventDefault();
});
