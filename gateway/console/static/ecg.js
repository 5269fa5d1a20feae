// The ECG page: signing, going on to the next ECG, and watching for what others do.
//
// The next ECG replaces the whole of #ecg, and with it every object that knew the last one.

import { get, keepAsking, pause, post } from "./api.js";
import { fetchAhead, pageOf, takeAhead } from "./ahead.js";
import { refreshAttention, showAttention } from "./attention.js";
import { attachDialogs } from "./dialogs.js";
import { html, tell } from "./dom.js";
import { forgetDraft, keepDraft, keptDraft } from "./drafts.js";
import { Editor } from "./editor.js";
import { Intervals } from "./intervals.js";
import { goOnTo, isUnderWay, listAddress, nextEcg, skip } from "./run.js";
import { likedView, Viewer } from "./viewer.js";

// Nobody reads an ECG in less, and a doubled key or click comes sooner.
const LEAST_LOOK_MS = 800;
const PROGRESS_EVERY_MS = 3000;
const PRESENCE_EVERY_MS = 20_000;
const BEING_READ = "A new version is being made. It will appear here in a moment.";
const CORRECTIONS = ["reprocess", "retouch"];

const failureOf = (progress) => `The correction could not be made, and the result stands. ${progress.failure}`;

class Station {
  root = document.getElementById("ecg");
  ecg = JSON.parse(this.root.dataset.ecg);
  news = this.root.querySelector("#news");
  intervals = new Intervals(this.ecg.machineMeasurements, this.ecg.measurements);
  editor = this.root.querySelector("#reading") && new Editor(this.ecg, this.intervals);
  isBusy = false;
  #whyNotYet = "Not signed: the ECG is not on screen yet.";

  constructor(fetched) {
    this.viewer = new Viewer(this.ecg, this.intervals, (action, body) => this.change(action, body), fetched);
    attachDialogs(this.root, this.ecg, this.viewer, (action, body) => this.change(action, body));
    this.root.addEventListener("click", (event) => this.#click(event));
    this.root.addEventListener("intervals-changed", () => this.#amend());
    this.root.addEventListener("draft-changed", () => this.#keepDraft());
    const kept = this.editor && keptDraft(this.ecg);
    if (kept) this.#resume(kept, "Your unsigned reading was kept: check it against the ECG.");
  }

  #keepDraft() {
    if (this.editor.changed) keepDraft(this.ecg, this.editor.unsigned());
    else forgetDraft(this.ecg);
  }

  #resume(unsigned, news) {
    this.#amend();
    this.editor.resume(unsigned);
    tell(this.news, news);
  }

  get hasUnsavedWork() {
    return this.viewer.hasUnsavedWork || Boolean(this.editor?.changed);
  }

  async start() {
    this.root.querySelector("#stage").focus({ preventScroll: true });
    if (this.ecg.beingRead) this.#showWhenDone();
    const isShown = await this.viewer.start();
    if (!isShown) return;
    await this.#holdOff("Not signed: this ECG has only just appeared.");
    if (!this.root.isConnected) return;
    this.reportPresence().catch(() => {});
    if (isUnderWay(this.ecg.id)) this.#fetchNext().catch(() => {});
  }

  /** Takes no signature for a moment, and gives this reason to whoever tries. */
  async #holdOff(reason) {
    const buttons = this.root.querySelectorAll("[data-signs]");
    this.#whyNotYet = reason;
    for (const button of buttons) button.setAttribute("aria-disabled", true);
    await pause(LEAST_LOOK_MS);
    this.#whyNotYet = null;
    for (const button of buttons) button.removeAttribute("aria-disabled");
  }

  /** A doubled key must not pass over what the first press was told to check. */
  #refuse(reason) {
    this.editor.say(reason);
    this.#holdOff(reason);
  }

  async #fetchNext() {
    const { id } = await nextEcg(this.ecg.id);
    if (id && !this.isBusy) await fetchAhead(id, { withSheet: likedView() === "page" });
  }

  close() {
    this.isBusy = true;
    this.editor?.close();
    this.viewer.close();
  }

  /** Sends a change of the version on screen, and shows the new version once it is made. */
  async change(action, body) {
    const sent = await post(`/ecgs/${this.ecg.id}/${action}`, { version: this.ecg.version, ...body });
    const progress = await this.#waitForReading(sent);
    const dialog = this.root.querySelector("dialog[open]");
    const hasFailed = CORRECTIONS.includes(action) && progress.failure && progress.version === this.ecg.version;
    if (!hasFailed) {
      dialog?.close();
      return this.#showNewest();
    }
    this.#setBusy(false);
    tell(this.news, ...(dialog ? [] : [failureOf(progress)]));
    throw new Error(failureOf(progress));
  }

  async #showWhenDone() {
    const progress = await this.#waitForReading({ being_read: true });
    await this.#showNewest();
    if (progress.failure) tell(station.news, failureOf(progress));
  }

  async #waitForReading(progress) {
    this.#setBusy(true);
    if (progress.being_read) tell(this.news, BEING_READ);
    while (progress.being_read) {
      await pause(500);
      progress = await this.#progress().catch(() => progress);
    }
    return progress;
  }

  #setBusy(isBusy) {
    this.isBusy = isBusy;
    for (const button of this.root.querySelectorAll("[data-opens]")) button.disabled = isBusy;
  }

  async #showNewest() {
    const unsigned = this.editor?.changed && this.editor.unsigned();
    if (this.editor) forgetDraft(this.ecg);
    await show({ id: this.ecg.id });
    if (unsigned && station.editor)
      station.#resume(unsigned, "This is a new version. Your unsigned reading was kept: check it against the ECG.");
  }

  async sign(goOn) {
    if (this.isBusy || !this.editor || this.editor.form.hidden) return;
    if (this.#whyNotYet) return this.editor.say(this.#whyNotYet);
    if (this.viewer.hasUnsavedWork)
      return this.editor.say("Save or cancel your correction of the trace first.");
    if (!this.#bringEditorIntoSight())
      return this.#refuse("Not signed yet. Check your reading, and sign again.");
    this.isBusy = true;
    const { id, version } = this.ecg;
    let next;
    try {
      const reading = await this.editor.reading();
      next = goOn ? nextEcg(id).catch(() => ({ id })) : { id };
      await post(`/ecgs/${id}/confirm`, { version, ...reading });
    } catch (error) {
      this.isBusy = false;
      return this.#refuse(error.message);
    }
    this.editor.close();
    forgetDraft(this.ecg);
    const word = `ECG #${id} is signed as ${this.editor.form.querySelector(":checked[name=priority]").dataset.title.toLowerCase()}.`;
    next = await next;
    if (!next.id) return leave(`${word} Nothing else in this list is ready to be read.`);
    await show(next, id);
    tell(
      station.root.querySelector("#last-signed"),
      ...(station.ecg.id === id ? [] : [html("a", { href: `/ecgs/${id}` }, word)]),
    );
  }

  /** False if it was not in sight. */
  #bringEditorIntoSight() {
    const { form } = this.editor;
    const { x, y, width, height } = form.querySelector("[data-signs]").getBoundingClientRect();
    if (form.contains(document.elementFromPoint(x + width / 2, y + height / 2))) return true;
    this.viewer.makeRoom();
    form.scrollIntoView({ block: "nearest" });
    return false;
  }

  #amend() {
    if (this.editor) this.editor.form.hidden = false;
    this.root.querySelector("#amend")?.remove();
  }

  mayLeave() {
    if (this.isBusy) return false;
    if (this.hasUnsavedWork && !confirm("Leave this ECG? Your changes are not signed or saved.")) return false;
    if (this.editor) forgetDraft(this.ecg);
    return true;
  }

  async #click(event) {
    const control = event.target.closest("[data-signs], [data-does], [data-compares], [data-adds]");
    if (!control) return;
    event.preventDefault();
    const { signs, does, compares, adds } = control.dataset;
    try {
      if (signs) await this.sign(signs === "next");
      if (compares) this.viewer.compareWith(compares);
      if (adds || does === "amend") this.#amend();
      if (adds) this.editor.add(adds);
      if (does === "amend") this.editor.focus();
      if (does === "newest" && !this.isBusy) await this.#showNewest();
      if (does === "acknowledge") await this.#acknowledge(control);
      if (does === "list" && this.mayLeave()) leave();
      if (does === "back") history.back();
      if (does === "skip" && this.mayLeave()) await this.#skip();
    } catch (error) {
      tell(this.news, error.message);
    }
  }

  async #skip() {
    this.isBusy = true;
    try {
      const next = await nextEcg(this.ecg.id);
      skip(this.ecg.id);
      if (next.id) await show(next);
      else leave("That was the last ECG in this list.");
    } catch (error) {
      this.isBusy = false;
      throw error;
    }
  }

  async #acknowledge(button) {
    const { acknowledged_by: by } = await post(`/ecgs/${this.ecg.id}/acknowledge`, {});
    this.#showAcknowledged(by);
    if (!button.isConnected) this.root.querySelector("#stage").focus({ preventScroll: true });
    await refreshAttention();
  }

  #showAcknowledged(by) {
    const place = this.root.querySelector("#acknowledgement");
    if (place?.querySelector("[data-waits]") && by)
      place.replaceChildren("Acknowledged by ", html("bdi", {}, by));
  }

  #progress() {
    return get(`/ecgs/${this.ecg.id}/progress`, { background: true });
  }

  /** Someone else's change is announced, never swapped in under the reader's eyes. */
  async watch() {
    const progress = await this.#progress();
    if (this.isBusy) return;
    await this.#showDeliveries(progress);
    this.#showAcknowledged(progress.acknowledged_by);
    if (progress.version === this.ecg.version || this.news.dataset.version === String(progress.version))
      return;
    this.news.dataset.version = progress.version;
    const link = html(
      "a",
      { href: `/ecgs/${this.ecg.id}`, "data-does": "newest" },
      "Show the newest version",
    );
    tell(this.news, `${progress.changed_by} has changed this ECG since you opened it.`, link);
  }

  async #showDeliveries({ deliveries, version }) {
    const cells = [...this.root.querySelectorAll("[data-message]")];
    const changed = cells.filter(({ dataset }) => deliveries[dataset.message] !== dataset.state);
    if (changed.length && version === this.ecg.shownVersion) {
      const page = await pageOf(`/ecgs/${this.ecg.id}?version=${version}`, { background: true });
      for (const part of this.root.querySelectorAll("[data-follows-deliveries]"))
        part.replaceWith(page.getElementById(part.id));
    }
    for (const cell of changed) {
      const state = deliveries[cell.dataset.message];
      cell.dataset.state = state;
      cell.replaceChildren(this.root.querySelector(`#delivery-${state}`).content.cloneNode(true));
    }
  }

  async reportPresence() {
    if (!this.root.isConnected) return;
    const { others } = await post(`/ecgs/${this.ecg.id}/presence`, {}, { background: true });
    this.#showReaders(others);
  }

  reportLeaving() {
    post(`/ecgs/${this.ecg.id}/presence`, { open: false }, { background: true, keepalive: true }).catch(
      () => {},
    );
  }

  #showReaders(others) {
    const place = this.root.querySelector("#readers");
    const text = others.length ? `Also open: ${others.join(", ")}` : "";
    if (place.textContent !== text) tell(place, ...(text ? [text] : []));
  }
}

function leave(lastWord) {
  if (lastWord) sessionStorage.setItem("last-word", lastWord);
  station.close();
  location.assign(listAddress());
}

/** If the quick way fails, the browser's own way says why. */
async function show(next, signedId) {
  const { id } = next;
  const address = `/ecgs/${id}`;
  const before = station;
  before.close();
  let { page, parts } = await takeAhead(next, before.ecg.patientKey);
  if (id !== before.ecg.id) goOnTo(id);
  try {
    page ??= await pageOf(address);
  } catch {
    location.assign(address);
    return new Promise(() => {});
  }
  before.root.replaceWith(page.getElementById("ecg"));
  document.title = page.title;
  history[id === before.ecg.id ? "replaceState" : "pushState"](null, "", address);
  scrollTo(0, 0);
  station = new Station(parts);
  showAttention(signedId);
  station.start().then(() => id !== before.ecg.id && before.reportLeaving());
}

let station = new Station();
station.start();
keepAsking(() => station.watch(), PROGRESS_EVERY_MS);
keepAsking(() => station.reportPresence(), PRESENCE_EVERY_MS);

addEventListener("keydown", (event) => {
  if (event.key !== "Enter" || !(event.ctrlKey || event.metaKey) || document.querySelector("dialog[open]"))
    return;
  event.preventDefault();
  if (!event.repeat) station.sign(!event.shiftKey);
});

addEventListener("popstate", () => {
  const address = `/ecgs/${station.ecg.id}`;
  if (location.pathname === address) return;
  if (!station.isBusy && !station.mayLeave()) return history.pushState(null, "", address);
  station.close();
  location.reload();
});
addEventListener("leaving", (event) => {
  if (station.isBusy || station.mayLeave()) station.isBusy = true;
  else event.preventDefault();
});
addEventListener("staying", () => (station.isBusy = false));
addEventListener("pagehide", () => station.reportLeaving());
addEventListener("beforeunload", (event) => {
  if (station.hasUnsavedWork && !station.isBusy && station.root.isConnected) event.preventDefault();
});
