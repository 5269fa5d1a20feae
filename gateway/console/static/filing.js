// The desk's panel: choosing among the proposed or found patients, and filing the chosen ECGs for one.

import { request } from "./api.js";
import { tell } from "./dom.js";

const TYPING_MS = 250;

export class Filing {
  #turn = 0;
  #timer;
  #isSearching = false;

  /** `assign(patient, confirmed)` sends it; `confirmed(id)` gives the codes for each ECG. */
  constructor(form, ecgIds, assign) {
    this.form = form;
    this.ecgIds = ecgIds;
    this.assign = assign;
    this.problem = form.querySelector('[role="alert"]');
    const { search, ordered, acquired_at: time } = form.elements;
    for (const field of [search, ordered]) field.addEventListener("input", () => this.#findSoon());
    time?.addEventListener("input", () => this.#findSoon(this.#chosen?.value));
    search.addEventListener("keydown", (event) => event.key === "Enter" && this.#leaveSearch(event));
    form.addEventListener("change", ({ target }) => {
      if (target.type !== "radio") return;
      this.#showChoice();
      target.parentElement.scrollIntoView({ block: "nearest" });
    });
    this.#showChoice();
  }

  get #chosen() {
    return this.form.querySelector("[name=patient_key]:checked");
  }

  /** Only if the person has changed it. A field drops the seconds of a whole minute. */
  get typedTime() {
    const time = this.form.elements.acquired_at;
    return time?.value && +new Date(time.value) !== +new Date(time.defaultValue) ? time.value : undefined;
  }

  /** To the next patient in the list, or the one before. */
  step(by) {
    const choices = [...this.form.querySelectorAll("[name=patient_key]:enabled")];
    const choice = choices[this.#chosen ? choices.indexOf(this.#chosen) + by : 0];
    if (!choice || this.#isSearching) return;
    choice.click();
    choice.focus({ preventScroll: true });
  }

  /** A patient against whom something speaks needs `overrules`, by a key that works only once Enter has asked for it. */
  async file(overrules) {
    const chosen = this.#chosen;
    if (!chosen || this.#isSearching) return this.say("Choose a patient first.");
    const differences = JSON.parse(chosen.dataset.differences);
    if (differences.length && !overrules) {
      this.form.querySelector("#overrule").setAttribute("aria-keyshortcuts", "Y");
      return this.say("Something differs. If it is this patient all the same, press Y.");
    }
    if (!this.form.reportValidity()) return;
    const order = JSON.parse(chosen.parentElement.querySelector("select")?.value ?? "{}");
    const confirmed = (id) => differences.filter((each) => each.ecg_id === id).map((each) => each.code);
    try {
      await this.assign({ patient_key: Number(chosen.value), ...order }, confirmed, chosen.dataset.name);
    } catch (error) {
      if (error.status === 409) throw error;
      if (error.differences?.length) await this.#find(++this.#turn, chosen.value);
      this.say(error.message);
    }
  }

  /** Carries on in the search field what was typed outside it. */
  searchFor(text) {
    const { search } = this.form.elements;
    search.value = text;
    search.focus();
    this.#findSoon();
  }

  say(text) {
    tell(this.problem, text);
  }

  #showChoice() {
    const chosen = this.#isSearching ? null : this.#chosen;
    const count = chosen ? new Set(JSON.parse(chosen.dataset.differences).map((each) => each.text)).size : 0;
    const [file, overrule] = this.form.querySelectorAll("#file, #overrule");
    const { verb } = this.form.dataset;
    file.disabled = !chosen;
    file.hidden = count > 0;
    overrule.hidden = !count;
    overrule.removeAttribute("aria-keyshortcuts");
    file.firstElementChild.textContent = chosen ? `${verb} for ${chosen.dataset.name}` : "Choose a patient";
    overrule.firstElementChild.textContent = `${verb} despite the difference${count > 1 ? "s" : ""}`;
    tell(this.problem);
  }

  #findSoon(keptKey) {
    clearTimeout(this.#timer);
    this.#isSearching = true;
    this.#showChoice();
    this.#timer = setTimeout((turn) => this.#find(turn, keptKey), TYPING_MS, ++this.#turn);
  }

  /** Enter in the search field chooses the first patient, and never files. */
  async #leaveSearch(event) {
    event.preventDefault();
    if (this.#isSearching) {
      clearTimeout(this.#timer);
      await this.#find(++this.#turn);
    }
    this.step(0);
  }

  async #find(turn, keptKey) {
    const { search, ordered } = this.form.elements;
    const query = new URLSearchParams(this.ecgIds.map((id) => ["ecg", id]));
    query.set("search", search.value);
    query.set("ordered", ordered.checked);
    if (this.typedTime) query.set("acquired_at", this.typedTime);
    try {
      const text = await (await request(`/desk/candidates?${query}`)).text();
      if (turn !== this.#turn) return;
      const found = new DOMParser().parseFromString(text, "text/html").getElementById("candidates");
      this.form.querySelector("#candidates").replaceWith(found);
      for (const each of keptKey ? found.querySelectorAll("input") : []) each.checked = each.value === keptKey;
      this.#isSearching = false;
      this.#showChoice();
    } catch (error) {
      if (turn === this.#turn) this.say(error.message);
    }
  }
}
