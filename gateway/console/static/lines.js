// The rows of the editor: one for each line, which can be typed over or removed.

export class LineList {
  #list = document.getElementById("lines");
  #template = document.getElementById("line");
  #rows = new Map();

  /** Both callbacks get the row's `key`. `below` is the box that follows the last row. */
  constructor(below, onEdit, onRemove) {
    Object.assign(this, { below, onEdit, onRemove });
    below.addEventListener("keydown", (event) => {
      if (event.key === "ArrowUp" && !event.defaultPrevented) this.#focus(this.#list.lastElementChild, event);
    });
  }

  /** Rows are kept by their key, so that typing in one is not disturbed. */
  show(lines) {
    const rows = lines.map((line) => [line.key, this.#filled(this.#rows.get(line.key) ?? this.#row(line.key), line)]);
    const kept = new Map(rows);
    for (const [key, row] of this.#rows) if (!kept.has(key)) row.remove();
    this.#rows = kept;
    rows.forEach(([, row], index) => {
      if (this.#list.children[index] !== row) this.#list.insertBefore(row, this.#list.children[index] ?? null);
    });
  }

  #filled(row, { text, priority, isDerived, is_contradicted: isContradicted }) {
    const [field, kind, remove] = row.children;
    if (field !== document.activeElement || field.readOnly) field.value = text;
    field.readOnly = isDerived;
    row.className = `${priority ?? "free"} ${isContradicted ? "contradicted" : ""}`;
    kind.textContent = priority ? "" : "Free text";
    if (isDerived) kind.textContent = "From your intervals";
    remove.ariaLabel = `Remove: ${text}`;
    return row;
  }

  #row(key) {
    const row = this.#template.content.firstElementChild.cloneNode(true);
    const [field, , button] = row.children;
    const remove = () => {
      this.below.focus();
      this.onRemove(key);
    };
    button.addEventListener("click", ({ detail }) => detail < 2 && remove());
    field.addEventListener("input", () => this.onEdit(key, field.value));
    field.addEventListener("blur", () => field.value.trim() || this.onRemove(key));
    field.addEventListener("keydown", (event) => {
      const isChord = event.ctrlKey || event.metaKey;
      if (event.key === "ArrowUp") this.#focus(row.previousElementSibling, event);
      if (event.key === "ArrowDown" || (event.key === "Enter" && !isChord)) {
        event.preventDefault();
        this.below.focus();
        if (event.key === "ArrowDown") this.#focus(row.nextElementSibling, event);
      }
      if (event.key === "Delete" && isChord) {
        event.preventDefault();
        remove();
      }
    });
    return row;
  }

  #focus(row, event) {
    if (!row) return;
    event.preventDefault();
    const field = row.firstElementChild;
    field.focus();
    field.setSelectionRange(field.value.length, field.value.length);
  }
}
