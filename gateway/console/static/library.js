// The search box of the statement library.

import { get } from "./api.js";
import { html } from "./dom.js";

let loaded = null;

const wordsOf = (text) => text.toLowerCase().match(/[\p{L}\p{N}]+/gu) ?? [];

/** Lower is better, and Infinity is no match: an exact abbreviation, a beginning, any words' beginnings. */
function rank(entry, wanted) {
  const names = [entry.text, ...entry.synonyms].map((name) => wordsOf(name).join(" "));
  const phrase = wanted.join(" ");
  if (names.includes(phrase)) return 0;
  if (names.some((name) => name.startsWith(phrase))) return 1;
  const hasAll = (words) => wanted.every((part) => words.some((word) => word.startsWith(part)));
  if (hasAll(names.flatMap(wordsOf))) return 2;
  return hasAll(wordsOf(`${entry.group} ${entry.text}`)) ? 3 : Infinity;
}

export class LibrarySearch {
  #input = document.getElementById("library");
  #list = document.getElementById("library-list");
  #found = [];
  #chosen = 0;

  constructor(onPick, priorityTitles) {
    Object.assign(this, { onPick, priorityTitles });
    this.#input.addEventListener("input", () => this.#search());
    this.#input.addEventListener("click", () => this.#search());
    this.#input.addEventListener("blur", () => this.#open(false));
    this.#input.addEventListener("keydown", (event) => this.#key(event));
    // The box keeps the focus.
    this.#list.addEventListener("pointerdown", (event) => event.preventDefault());
    this.#list.addEventListener("click", ({ target }) => {
      const option = target.closest("[role=option]");
      if (option) this.#pick(this.#found[option.dataset.index]);
    });
  }

  async #search() {
    let entries;
    try {
      entries = await (loaded ??= get("/statements"));
    } catch (error) {
      loaded = null;
      return this.#show([], error.message);
    }
    const wanted = wordsOf(this.#input.value);
    const ranked = entries.map((entry) => [wanted.length ? rank(entry, wanted) : 0, entry]);
    const found = ranked.filter(([place]) => place < Infinity).sort(([first], [second]) => first - second);
    this.#show(
      found.map(([, entry]) => entry),
      "Not in the library. Type it into the statement.",
    );
  }

  #show(found, otherwise) {
    this.#found = found;
    const options = found.map(({ text, priority }, index) =>
      html(
        "li",
        { role: "option", id: `library-${index}`, class: priority, "data-index": index },
        text,
        html("small", {}, priority === "routine" ? "" : this.priorityTitles[priority]),
      ),
    );
    this.#list.replaceChildren(...(options.length ? options : [html("li", { class: "muted" }, otherwise)]));
    this.#open(document.activeElement === this.#input);
    this.#choose(0);
  }

  #open(on) {
    this.#list.hidden = !on;
    this.#input.setAttribute("aria-expanded", on);
  }

  #choose(index) {
    this.#chosen = index;
    [...this.#list.children].forEach((option, place) =>
      option.setAttribute("aria-selected", place === index),
    );
    this.#input.setAttribute("aria-activedescendant", this.#list.children[index].id);
    this.#list.children[index].scrollIntoView({ block: "nearest" });
  }

  #pick(entry) {
    this.#input.value = "";
    this.#open(false);
    this.onPick(entry);
  }

  async #key(event) {
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (step) {
      event.preventDefault();
      if (this.#list.hidden || !this.#found.length) this.#search();
      else this.#choose((this.#chosen + step + this.#found.length) % this.#found.length);
    } else if (event.key === "Enter" && !event.ctrlKey && !event.metaKey) {
      event.preventDefault();
      // A quick typist is ahead of the library's first load.
      if (this.#list.hidden && this.#input.value) await this.#search();
      if (!this.#list.hidden && this.#found.length) this.#pick(this.#found[this.#chosen]);
    } else if (event.key === "Escape") {
      this.#input.value = "";
    }
  }
}
