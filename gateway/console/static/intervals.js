// The strip of measurements, which a signer may type over or set with the calipers.

const MINUTE_MS = 60_000;

export class Intervals {
  #root = document.getElementById("intervals");
  #fields = new Map([...this.#root.querySelectorAll("[data-name]")].map((each) => [each.dataset.name, each]));
  editable = Boolean(this.#root.querySelector("input"));

  /** The machine's values, and those that stand now: a signer's where there are any. */
  constructor(machine, standing) {
    Object.assign(this, { machine, standing });
    this.#root.addEventListener("input", () => this.#show());
    this.#root.addEventListener("click", ({ target }) => {
      const name = target.closest("[data-restores]")?.dataset.restores;
      if (name) this.set(name, machine[name]);
    });
  }

  get(name) {
    if (!this.editable) return this.standing[name];
    const { value } = this.#fields.get(name);
    return value === "" ? null : Number(value);
  }

  set(name, value) {
    if (name === "rr_ms") return this.set("heart_rate_bpm", Math.round(MINUTE_MS / value));
    this.#fields.get(name).value = value ?? "";
    this.#show();
  }

  get #typed() {
    return [...this.#fields].filter(([, field]) => field.matches("input")).map(([name]) => name);
  }

  get changed() {
    return Object.keys(this.corrections).length > 0;
  }

  get corrections() {
    const names = this.#typed.filter((name) => this.get(name) !== this.standing[name]);
    return Object.fromEntries(names.map((name) => [name, this.get(name)]));
  }

  /** Throws if a correction is out of range. */
  check() {
    const fields = Object.keys(this.corrections).map((name) => this.#fields.get(name));
    const wrong = fields.find((field) => !field.checkValidity());
    wrong?.focus();
    if (wrong)
      throw new Error(`${wrong.ariaLabel} must be a whole number from ${wrong.min} to ${wrong.max}.`);
  }

  #show() {
    const [rate, qt] = [this.get("heart_rate_bpm"), this.get("qt_ms")];
    const rrMs = rate === this.standing.heart_rate_bpm ? this.standing.rr_ms : rate && MINUTE_MS / rate;
    for (const [name, root] of Object.entries({ qtc_ms: 2, qtc_fridericia_ms: 3 })) {
      const corrected = qt && rrMs ? Math.round(qt / (rrMs / 1000) ** (1 / root)) : null;
      const untouched = qt === this.standing.qt_ms && rate === this.standing.heart_rate_bpm;
      const value = untouched ? this.standing[name] : corrected;
      this.#fields.get(name).textContent = value ?? "–";
      this.#fields
        .get(name)
        .closest("div")
        .classList.toggle("corrected", value !== this.machine[name]);
    }
    for (const name of this.#typed)
      this.#fields
        .get(name)
        .closest("div")
        .classList.toggle("corrected", this.get(name) !== this.machine[name]);
    this.#root.dispatchEvent(new Event("intervals-changed", { bubbles: true }));
  }
}
