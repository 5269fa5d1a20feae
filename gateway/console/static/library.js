// The box that adds a line: one from the library, or else the words as typed.

import { post } from "./api.js";
import { html } from "./dom.js";

/** Free text comes after the lines that begin as typed, and before those that may mean something else. */
async function optionsFor(text) {
  const { likely, others } = await post("/statements/search", { text });
  const isWording = likely.some((each) => each.text.toLowerCase() === text.toLowerCase());
  return [...likely, ...(text && !isWording ? [{ text }] : []), ...others];
}

export class LibrarySearch {
  input = document.getElementById("library");
  #list = document.getElementById("library-list");
  #shownFor = null;
  #options = [];
  #chosen = 0;

  /** `onPick` gets the line's text, or a promise of it. */
  constructor(onPick, priorityTitles) {
    Object.assign(this, { onPick, priorityTitles });
    this.input.addEventListener("input", () => (this.typed ? this.#search() : this.#open(false)));
    this.input.addEventListener("blur", () => this.#open(false));
    this.input.addEventListener("keydown", (event) => this.#key(event));
    // The box keeps the focus.
    this.#list.addEventListener("pointerdown", (event) => event.preventDefault());
    this.#list.addEventListener("click", ({ target }) => {
      const option = target.closest("[role=option]");
      if (option) this.#pick(this.#options[option.dataset.index].text);
    });
  }

  get typed() {
    return this.input.value.trim();
  }

  get isOpen() {
    return !this.#list.hidden;
  }

  /** Adds what is in the box, as Enter does. A quick typist is ahead of the list. */
  accept() {
    const { typed } = this;
    if (this.isOpen && this.#shownFor === typed) this.#pick(this.#options[this.#chosen].text);
    else if (typed) this.#pick(optionsFor(typed).then(([first]) => first.text, () => typed));
  }

  async #search() {
    const { typed } = this;
    const options = await optionsFor(typed).catch(() => [{ text: typed }]);
    if (typed !== this.typed) return;
    this.#shownFor = typed;
    this.#options = options;
    this.#list.replaceChildren(...options.map((option, index) => this.#item(option, index)));
    this.#open(document.activeElement === this.input);
    this.#choose(0);
  }

  #item({ text, priority = "free" }, index) {
    const attributes = { role: "option", id: `library-${index}`, class: priority, "data-index": index };
    const kind = { free: "Free text", routine: "" }[priority] ?? this.priorityTitles[priority];
    return html("li", attributes, text, html("small", {}, kind));
  }

  #open(on) {
    this.#list.hidden = !on;
    this.input.setAttribute("aria-expanded", on);
  }

  #choose(index) {
    this.#chosen = index;
    [...this.#list.children].forEach((option, place) =>
      option.setAttribute("aria-selected", place === index),
    );
    this.input.setAttribute("aria-activedescendant", this.#list.children[index].id);
    this.#list.children[index].scrollIntoView({ block: "nearest" });
  }

  #pick(text) {
    this.input.value = "";
    this.#open(false);
    this.onPick(text);
  }

  #key(event) {
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (step && this.isOpen) {
      event.preventDefault();
      this.#choose((this.#chosen + step + this.#options.length) % this.#options.length);
    } else if (step === 1) {
      event.preventDefault();
      this.#search();
    } else if (event.key === "Enter" && !(event.ctrlKey || event.metaKey || event.isComposing)) {
      event.preventDefault();
      this.accept();
    } else if (event.key === "Escape") {
      this.input.value = "";
    }
  }
}
