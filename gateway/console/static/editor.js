// The signer's reading. Findings and priority follow the statement, in plain sight, until set by hand.

import { post } from "./api.js";
import { tell } from "./dom.js";
import { LibrarySearch } from "./library.js";

const MOST_URGENT_FIRST = ["critical", "needs_review", "abnormal", "routine"];
const TYPING_PAUSE_MS = 200;
const NO_STEMI = "No STEMI";

const rank = (priority) => MOST_URGENT_FIRST.indexOf(priority);
const mostUrgent = (priorities) => MOST_URGENT_FIRST.find((each) => priorities.includes(each)) ?? "routine";
const linesOf = (text) =>
  text
    .split("\n")
    .map((line) => line.trim())
    .filter(Boolean);

/** What the lines say of each finding. If they disagree, that it is present. */
function statedIn(lines) {
  const entries = lines.flatMap((line) => Object.entries(line.findings));
  return Object.fromEntries([...entries, ...entries.filter(([, state]) => state === "present")]);
}

export class Editor {
  form = document.getElementById("reading");
  #fields = this.form.elements;
  #selects = [...this.form.querySelectorAll("[data-finding]")];
  #titles = Object.fromEntries([...this.#fields.priority].map((each) => [each.value, each.dataset.title]));
  #meanings;
  #first = null;
  #stated = {};
  #suggested = "routine";
  #findingsByHand = new Map();
  #priorityByHand = null;
  #timer;

  constructor(draft, intervals) {
    Object.assign(this, { draft, intervals });
    this.#meanings = new Map(draft.lines.map((line) => [line.text, line]));
    new LibrarySearch(({ text, priority }) => this.add(text, priority), this.#titles);
    // Enter in a field must never sign.
    this.form.addEventListener("submit", (event) => event.preventDefault());
    this.#fields.statement.addEventListener("input", () => {
      clearTimeout(this.#timer);
      this.#timer = setTimeout(() => this.#update(), TYPING_PAUSE_MS);
    });
    this.form.addEventListener("change", ({ target }) => {
      if (target.name === "priority") this.#priorityByHand = target.value;
      else if (target.dataset.finding) this.#decide(target);
      else return;
      this.#update();
    });
    this.#update();
  }

  get changed() {
    const { statement, priority, comment } = this.#fields;
    const retyped = linesOf(statement.value).join("\n") !== this.draft.statement;
    return (
      retyped ||
      priority.value !== this.draft.priority ||
      Boolean(comment.value) ||
      this.#findingsChanged ||
      this.intervals.changed
    );
  }

  get #findingsChanged() {
    return this.#selects.some(({ name, value }) => value !== this.draft.findings[name]);
  }

  /** A critical line goes first, since the statement heads every output. */
  add(text, priority) {
    const lines = linesOf(this.#fields.statement.value).filter((line) => line !== text);
    this.#fields.statement.value = (priority === "critical" ? [text, ...lines] : [...lines, text]).join("\n");
    this.#update();
  }

  /** What was changed, to carry over to this ECG's next version. */
  unsigned() {
    const { statement, comment } = this.#fields;
    return {
      statement: statement.value === this.draft.statement ? null : statement.value,
      comment: comment.value,
      findings: this.#findingsByHand,
      priority: this.#priorityByHand,
      measurements: this.intervals.corrections,
    };
  }

  resume({ statement, comment, findings, priority, measurements }) {
    this.#fields.statement.value = statement ?? this.draft.statement;
    this.#fields.comment.value = comment;
    for (const [name, value] of Object.entries(measurements)) this.intervals.set(name, value);
    this.#update().then(() => {
      [this.#findingsByHand, this.#priorityByHand] = [findings, priority];
      this.#update();
    });
  }

  say(...message) {
    tell(this.form.querySelector('[role="alert"]'), ...message);
  }

  /** The body of the confirmation. Throws what the signer must see to first. */
  async reading() {
    const { statement, priority, comment, knowingly } = this.#fields;
    const shown = () => [priority.value, ...this.#selects.map(({ value }) => value)].join();
    const seen = shown();
    await this.#assess();
    if (shown() !== seen)
      throw new Error("Your last words changed the priority or a finding. Check, and sign again.");
    const refuse = (field, message) => {
      field.focus();
      throw new Error(message);
    };
    const open = this.#selects.find(({ value }) => !value);
    if (open) refuse(open, `Decide: ${open.dataset.finding}.`);
    if (!statement.value.trim()) refuse(statement, "Write a statement.");
    if (!knowingly.closest("[hidden]") && !knowingly.checked)
      refuse(knowingly, "Not signed. Change it, or tick the box.");
    this.intervals.check();
    return {
      statement: this.#headed(linesOf(statement.value)).join("\n"),
      priority: priority.value,
      findings: Object.fromEntries(this.#selects.map(({ name, value }) => [name, value])),
      measurements: this.intervals.corrections,
      comment: comment.value,
    };
  }

  /** What was typed below the machine's lines goes above them if it is more urgent, in its own order. */
  #headed(lines) {
    const machines = new Set(this.draft.lines.map(({ text }) => text));
    const start = Math.max(
      lines.findIndex((line) => !machines.has(line)),
      0,
    );
    const [above, below] = [lines.slice(0, start), lines.slice(start)];
    const urgency = (part) => rank(mostUrgent(part.map((line) => this.#meanings.get(line).priority)));
    return urgency(below) < urgency(above) ? [...below, ...above] : lines;
  }

  /** A finding that is set by hand takes the machine's line for it along, so that the two agree. */
  #decide({ name, value, dataset }) {
    this.#findingsByHand.set(name, value);
    const ours = [dataset.finding, ...(name === "stemi" ? [NO_STEMI, dataset.undecided] : [])];
    const kept = linesOf(this.#fields.statement.value).filter((line) => !ours.includes(line));
    const isSaid = kept.some((line) => this.#meanings.get(line)?.findings[name] === value);
    const deniesStemi = name === "stemi" && this.draft.findings.stemi !== "absent";
    const line = {
      present: dataset.finding,
      indeterminate: dataset.undecided,
      absent: deniesStemi && NO_STEMI,
    }[value];
    const added = line && !isSaid ? [line] : [];
    this.#fields.statement.value = (name === "stemi" ? [...added, ...kept] : [...kept, ...added]).join("\n");
  }

  async #update() {
    try {
      await this.#assess();
      this.say();
    } catch (error) {
      this.say(error.message);
    }
  }

  async #assess() {
    clearTimeout(this.#timer);
    const { statement, priority } = this.#fields;
    const unknown = () =>
      linesOf(`${this.draft.statement}\n${statement.value}`).filter((line) => !this.#meanings.has(line));
    for (let asked; (asked = [...new Set(unknown())]).length;) {
      const answers = await Promise.all(asked.map((text) => post("/statements/match", { statement: text })));
      // The gateway may see several lines, or none, where the browser sees one.
      asked.forEach((text, index) => {
        const [worst] = answers[index]
          .filter((line) => line.priority)
          .sort((a, b) => rank(a.priority) - rank(b.priority));
        this.#meanings.set(text, {
          text,
          priority: worst?.priority,
          words: worst?.words,
          findings: statedIn(answers[index]),
        });
      });
    }
    const meaningsOf = (text) => linesOf(text).map((line) => this.#meanings.get(line));
    if (!this.#first) this.#begin(meaningsOf(this.draft.statement));
    const lines = meaningsOf(statement.value);
    const untouched =
      lines.map(({ text }) => text).join("\n") === this.draft.statement && !this.#findingsByHand.size;
    this.#followWithFindings(lines, untouched);
    const suggested = this.#suggest(lines);
    if (rank(suggested) < rank(this.#suggested) && rank(suggested) < rank(this.#priorityByHand))
      this.#priorityByHand = null;
    this.#suggested = suggested;
    priority.value = this.#priorityByHand ?? (untouched ? this.draft.priority : suggested);
    this.#showPriority(lines);
  }

  #begin(lines) {
    this.#first = { lines, stated: (this.#stated = statedIn(lines)) };
    this.#suggested = this.#suggest(lines);
    // A signer's earlier choice stands.
    if (this.draft.isSigned && this.#suggested !== this.draft.priority)
      this.#priorityByHand ??= this.draft.priority;
  }

  #followWithFindings(lines, untouched) {
    const stated = statedIn(lines);
    const allKnown = lines.every((line) => line.priority);
    for (const select of this.#selects) {
      const { name } = select;
      if (stated[name] && stated[name] !== this.#stated[name]) this.#findingsByHand.delete(name);
      const isStruckOut = !stated[name] && (this.#first.stated[name] ?? "absent") !== "absent";
      // Other words may say the same. Then only the signer knows, and a STEMI never goes by omission.
      const unsaid = isStruckOut ? (allKnown && name !== "stemi" ? "absent" : "") : this.draft.findings[name];
      select.value = untouched
        ? this.draft.findings[name]
        : (this.#findingsByHand.get(name) ?? stated[name] ?? unsaid);
      select.className = { present: select.dataset.priority, "": "needs_review" }[select.value] ?? "";
    }
    this.#stated = stated;
  }

  #suggest(lines) {
    const found = this.#selects
      .filter(({ value }) => value === "present" || !value)
      .map(({ dataset }) => dataset.priority);
    // Words that the library does not know may stand for a line that was struck out.
    const replaced = lines.every((line) => line.priority)
      ? []
      : this.#first.lines.filter((line) => !Object.keys(line.findings).length);
    return mostUrgent([...found, ...[...lines, ...replaced].map((line) => line.priority)]);
  }

  #showPriority(lines) {
    const { priority, knowingly, statement } = this.#fields;
    // For browsers whose fields do not size themselves.
    statement.rows = Math.max(lines.length + 1, 3);
    const title = this.#titles[priority.value];
    const cautions = this.#selects
      .filter(({ name, value }) => value && this.#stated[name] && this.#stated[name] !== value)
      .map(({ dataset }) => `The statement and the finding “${dataset.finding}” disagree.`);
    const critical = lines.find((line) => line.priority === "critical");
    if (priority.value !== "critical" && critical) cautions.push(`“${critical.words}” is usually critical.`);
    else if (priority.value !== "critical" && this.draft.wasCritical) cautions.push(this.draft.wasCritical);
    const [caution, text] = [this.form.querySelector("#caution"), cautions.join(" ")];
    const words = `${text} Sign as “${title}” all the same.`;
    if (caution.querySelector("span").textContent !== words) {
      knowingly.checked = false;
      tell(caution.querySelector("span"), words);
    }
    caution.hidden = !text;
    this.form.dataset.priority = priority.value;
    const announced = this.form.querySelector("#priority-now");
    if (announced.textContent !== `Priority: ${title}`) announced.textContent = `Priority: ${title}`;
  }
}
