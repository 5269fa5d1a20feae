// The signer's reading. The gateway says what its lines mean; nothing here reads their words.

import { post } from "./api.js";
import { tell } from "./dom.js";
import { LibrarySearch } from "./library.js";
import { LineList } from "./lines.js";

const TYPING_PAUSE_MS = 200;
const LEAST_URGENT_FIRST = ["routine", "abnormal", "needs_review", "critical"];

const rank = (priority) => LEAST_URGENT_FIRST.indexOf(priority);
const isDanger = (priority) => rank(priority) >= rank("needs_review");
const plain = (text) => text.replace(/[\s\p{Cc}]+/gu, " ").trim();

export class Editor {
  form = document.getElementById("reading");
  #fields = this.form.elements;
  #titles = Object.fromEntries([...this.#fields.priority].map((each) => [each.value, each.dataset.title]));
  /** The signer's list. What is shown may differ, where a line follows a corrected interval. */
  #lines;
  #shown = [];
  #preview;
  #previewOf;
  #dismissed = [];
  #chosen = null;
  #replaced = [];
  #work = Promise.resolve();
  #timer;
  #isClosed = false;

  constructor(ecg, intervals) {
    Object.assign(this, { ecg, draft: ecg.draft, intervals });
    this.#lines = this.draft.lines.map((text) => ({ text }));
    this.search = new LibrarySearch((text) => this.add(text), this.#titles);
    this.list = new LineList(
      this.search.input,
      (line, text) => this.#edit(line, text),
      (key) => this.#remove(key),
    );
    // Enter in a field must never sign.
    this.form.addEventListener("submit", (event) => event.preventDefault());
    this.form.addEventListener("input", () => this.#announce());
    // A click, since choosing what is proposed already changes nothing.
    this.form.addEventListener("click", ({ target }) => target.name === "priority" && this.#choose(target.value));
    document.getElementById("intervals").addEventListener("intervals-changed", () => {
      this.#dismissed = [];
      this.#updateSoon();
    });
    this.#take(this.draft.preview, this.#lines, JSON.stringify(this.#question));
  }

  get changed() {
    const isChosen = this.#chosen !== null && this.#chosen !== this.draft.preview.priority;
    return (
      this.#isReworded || isChosen || this.#comment !== null || Boolean(this.search.typed) || this.intervals.changed
    );
  }

  get #texts() {
    return this.#lines.map(({ text }) => text).filter(Boolean);
  }

  get #isReworded() {
    return this.#texts.join("\n") !== this.draft.lines.join("\n");
  }

  /** Null while it is as it was signed. */
  get #comment() {
    const { value, defaultValue } = this.#fields.comment;
    return value === defaultValue ? null : value;
  }

  get #question() {
    const { version } = this.ecg;
    return { version, lines: this.#texts, measurements: this.intervals.corrections, dismiss_alarms: this.#dismissed };
  }

  focus() {
    this.search.input.focus();
  }

  close() {
    this.#isClosed = true;
    clearTimeout(this.#timer);
  }

  /** The line takes the place of the machine's that say the same, or otherwise. A danger goes first. */
  add(promisedText) {
    this.#chosen = null;
    this.#queue(async () => {
      const added = { text: plain(await promisedText) };
      this.#lines = [...this.#lines.filter(({ text }) => text !== added.text), added];
      await this.#assess();
      const replaced = this.#shown.filter((line) => line.gives_way);
      const priority = this.#shown.find(({ key }) => key === added)?.priority;
      const isMostUrgent = isDanger(priority) && this.#shown.every((line) => rank(line.priority) <= rank(priority));
      const place = this.#lines.findIndex((line) => replaced.some(({ key }) => key === line));
      this.#replaced = replaced.map(({ text }) => text);
      if (isMostUrgent || place >= 0) this.#lines.splice(isMostUrgent ? 0 : place, 0, this.#lines.pop());
      for (const { key } of replaced) this.#takeOut(key);
      await this.#assess();
    });
  }

  /** What was changed, to carry over to this ECG's next version, or the next sign-in. */
  unsigned() {
    return {
      lines: this.#isReworded ? this.#texts : null,
      typed: this.search.typed,
      comment: this.#comment,
      priority: this.#chosen,
      measurements: this.intervals.corrections,
      dismissed: this.#dismissed,
    };
  }

  resume({ lines, typed, comment, priority, measurements, dismissed }) {
    if (lines) this.#lines = lines.map((text) => ({ text }));
    if (comment !== null) this.#fields.comment.value = comment;
    this.search.input.value = typed;
    for (const [name, value] of Object.entries(measurements)) this.intervals.set(name, value);
    this.#dismissed = dismissed;
    this.#chosen = priority;
    this.#queue(() => this.#assess());
  }

  say(...message) {
    tell(this.form.querySelector('[role="alert"]'), ...message);
  }

  /** The body of the confirmation. Throws what the signer must see to first. */
  async reading() {
    const { priority, knowingly } = this.#fields;
    const refuse = (field, message) => {
      field.focus();
      throw new Error(message);
    };
    const hasLooseWords = Boolean(this.search.typed);
    if (hasLooseWords) this.search.accept();
    await this.#work;
    this.intervals.check();
    const seen = priority.value;
    await this.#assess();
    if (!this.#shown.length) refuse(this.search.input, "Add a line.");
    if (this.#preview.contradiction) throw new Error(this.#preview.contradiction);
    if (!priority.value) refuse(this.form.querySelector(".priorities"), `${this.#preview.question} Press 1 to 4.`);
    if (hasLooseWords || priority.value !== seen)
      throw new Error("Not signed yet: your last change has only now been taken in. Check, and sign again.");
    if (!knowingly.closest("[hidden]") && !knowingly.checked)
      refuse(knowingly, "Not signed. Change it, or tick the box.");
    return {
      statement: this.#texts.join("\n"),
      priority: priority.value,
      measurements: this.intervals.corrections,
      dismiss_alarms: this.#dismissed,
      comment: this.#comment,
    };
  }

  #edit(line, text) {
    line.text = plain(text);
    this.#chosen = null;
    this.#updateSoon();
  }

  #remove(key) {
    this.#takeOut(key);
    this.#chosen = null;
    this.#replaced = [];
    this.#queue(() => this.#assess());
  }

  /** The key of a line that a correction has brought is its code. */
  #takeOut(key) {
    if (typeof key === "string") this.#dismissed = [...this.#dismissed, key];
    else this.#lines = this.#lines.filter((line) => line !== key);
  }

  /** Free lines go first if only they can be the reason for this priority. */
  #choose(priority) {
    this.#chosen = priority;
    this.#showPriority();
    this.#queue(async () => {
      await this.#assess();
      if (this.#shown.some((line) => rank(line.priority) >= rank(priority))) return;
      const free = this.#shown.filter((line) => !line.priority).map(({ key }) => key);
      this.#lines = [...free, ...this.#lines.filter((line) => !free.includes(line))];
      await this.#assess();
    });
  }

  #updateSoon() {
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.#queue(() => this.#assess()), TYPING_PAUSE_MS);
    this.#announce();
  }

  /** One step at a time, since each builds on the answer to the last. */
  #queue(step) {
    this.#work = this.#work.then(step).then(
      () => this.say(...[this.#preview.contradiction].filter(Boolean)),
      (error) => this.say(error.message),
    );
  }

  async #assess() {
    clearTimeout(this.#timer);
    this.#announce();
    while (JSON.stringify(this.#question) !== this.#previewOf) {
      const question = this.#question;
      const asked = this.#lines.filter(({ text }) => text);
      this.#take(await post(`/ecgs/${this.ecg.id}/preview`, question), asked, JSON.stringify(question));
    }
    this.#showPriority();
  }

  #take(preview, asked, question) {
    // A choice that was made before a correction called for more is made anew.
    if (rank(preview.priority) > Math.max(rank(this.#preview?.priority), rank(this.#chosen))) this.#chosen = null;
    this.#preview = preview;
    this.#previewOf = question;
    const texts = JSON.parse(question).lines;
    this.#shown = preview.lines.map((line) => ({
      ...line,
      key: asked[line.place] ?? line.code,
      isDerived: line.text !== texts[line.place],
    }));
    this.list.show(this.#shown);
    const remarks = [
      this.#replaced.length && `Replaced: ${this.#replaced.join("; ")}.`,
      preview.unstated.length && `Left unstated: ${preview.unstated.join("; ")}.`,
    ].filter(Boolean);
    tell(this.form.querySelector("#remarks"), ...(remarks.length ? [remarks.join(" ")] : []));
    this.#showPriority();
  }

  #announce() {
    if (!this.#isClosed) this.form.dispatchEvent(new Event("draft-changed", { bubbles: true }));
  }

  #showPriority() {
    const { priority, knowingly } = this.#fields;
    const value = this.#chosen ?? this.#preview.priority ?? "";
    for (const choice of priority) choice.checked = choice.value === value;
    this.form.dataset.priority = value;
    const title = this.#titles[value] ?? "not chosen";
    const critical = this.#shown.find((line) => line.priority === "critical");
    const reason = critical ? `“${critical.text}” is usually critical.` : this.draft.wasCritical;
    const caution = this.form.querySelector("#caution");
    const words = `${reason} Sign as “${title}” all the same.`;
    if (caution.querySelector("span").textContent !== words) {
      knowingly.checked = false;
      tell(caution.querySelector("span"), words);
    }
    caution.hidden = !reason || ["", "critical"].includes(value);
    const announced = this.form.querySelector("#priority-now");
    if (announced.textContent !== `Priority: ${title}`) announced.textContent = `Priority: ${title}`;
  }
}
