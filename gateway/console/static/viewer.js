// The viewer: which picture is shown, and which tool is in hand.

import { get, request } from "./api.js";
import { Boxes } from "./boxes.js";
import { Calipers } from "./calipers.js";
import { onSubmit, tell } from "./dom.js";
import { paperScene } from "./paper.js";
import { Points } from "./points.js";
import { originalScene, sheetScene } from "./sheet.js";
import { Stage } from "./stage.js";

// For each tool, how to use it with a pointer and with the keyboard.
const HINTS = {
  move: ["Drag to move. Pinch, or click and scroll, to zoom.", "Keys: arrows move, + and − zoom, 0 fits."],
  calipers: [
    "Drag between two points. Move with two fingers or Shift.",
    "Keys: N places a pair, arrows move an end, Enter changes ends, Delete removes.",
  ],
  points: [
    "Zoom in, then drag the trace onto the ink.",
    "Keys: Enter picks a lead, ← → a point, ↑ ↓ move it; Shift is faster.",
  ],
  boxes: [
    "Drag a box or its corners, or draw a new one. Saving traces the page anew.",
    "Keys: Enter picks a box, arrows move it, Shift and arrows resize it.",
  ],
};

const byId = (id) => document.getElementById(id);

async function picture(path) {
  const image = new Image();
  image.src = URL.createObjectURL(await (await request(`/api/v1${path}`)).blob());
  await image.decode();
  return image;
}

export class Viewer {
  #root = byId("viewer");
  #display = byId("display");
  #correction = byId("correction");
  #stages = [...this.#root.querySelectorAll(".stage")].map((element) => new Stage(element));
  #calipers = this.#stages.map((stage) => new Calipers(stage, byId("readout"), this.#display.elements));
  #fetched = new Map();
  #editor = null;
  #view = null;
  #tool = "move";
  #turn = 0;

  /** `save(action, body)` sends a correction. */
  constructor(ecg, save) {
    this.ecg = ecg;
    for (const stage of this.#stages) {
      stage.onMove = () =>
        this.#view === "compare" && this.#stages.find((other) => other !== stage).follow(stage);
    }
    this.#root.addEventListener("click", ({ target }) => {
      const { view, tool, zoom } = target.closest("button")?.dataset ?? {};
      if (zoom) this.#stages[0].zoom(zoom);
      if ((view || tool) && (view ?? tool) !== (view ? this.#view : this.#tool)) this.#switchTo(view, tool);
    });
    this.#display.addEventListener("change", ({ target }) => {
      if (["columns", "speed", "gain"].includes(target.name)) this.#clearCalipers();
      if (target.name === "march") this.#stages.forEach((stage) => stage.redraw());
      else this.#draw();
    });
    byId("enlarge").addEventListener("click", () => this.#enlarge(!this.#root.matches(".enlarged")));
    addEventListener(
      "keydown",
      (event) => event.key === "Escape" && !event.defaultPrevented && this.#enlarge(false),
    );
    this.#correction.elements.undo.addEventListener("click", () => {
      this.#editor.undo();
      this.#stages[0].redraw();
    });
    this.#correction.elements.cancel.addEventListener("click", () => this.#switchTo(this.#view, "move"));
    onSubmit(this.#correction, (values) => {
      if (!this.#editor.changed) throw new Error("Nothing has been changed yet.");
      const [action, body] = this.#editor.correction();
      return save(action, { ...body, comment: values.get("comment") });
    });
  }

  get hasUnsavedWork() {
    return Boolean(this.#editor?.changed);
  }

  async start() {
    try {
      this.signal = await this.#signalOf(this.ecg.id, this.ecg.shownVersion);
    } catch (error) {
      return tell(byId("stage-note"), error.message);
    }
    const { sheet, leads_mv: leads, unnamed_mv: unnamed } = this.signal;
    const drawable = Object.keys(leads).length + unnamed.length > 0;
    const views = { page: sheet, redrawn: drawable, original: this.ecg.pages.length, compare: drawable };
    const tools = {
      move: true,
      calipers: drawable,
      points: sheet?.traces.length,
      boxes: sheet && this.ecg.pages.length < 2,
    };
    for (const button of this.#root.querySelectorAll("[data-view], [data-tool]")) {
      if (!(views[button.dataset.view] || tools[button.dataset.tool])) button.remove();
    }
    const first = Object.keys(views).find((name) => views[name]);
    if (first) return this.#switchTo(first, "move");
    for (const bar of this.#root.querySelectorAll(".toolbar")) bar.hidden = true;
    tell(byId("stage-note"), "No picture or signal could be taken from this file.");
  }

  /** One of the two may be left out; then it is kept, or changed to one that suits the other. */
  async #switchTo(view, tool) {
    if (this.hasUnsavedWork && !confirm("Discard the changes that you have not saved?")) return;
    const edits = (name) => name === "points" || name === "boxes";
    const measurable = this.signal.sheet?.traces.length ? "page" : "redrawn";
    const unmeasurable = (name) => name === "original" || (name === "page" && measurable !== "page");
    view ??= edits(tool) ? "page" : tool === "calipers" && unmeasurable(this.#view) ? measurable : this.#view;
    tool ??= this.#tool === "calipers" && !unmeasurable(view) ? "calipers" : "move";
    if (view !== this.#view) this.#clearCalipers();
    [this.#view, this.#tool, this.#editor] = [view, tool, null];
    if (edits(tool)) this.#display.elements.overlay.checked = true;
    for (const stage of this.#stages) stage.use(null);
    this.#showControls(edits(tool));
    if (!(await this.#draw())) return;
    const [stage, readout, controls] = [this.#stages[0], byId("readout"), this.#correction.elements];
    readout.value = "";
    if (tool === "points") this.#editor = new Points(stage, readout, controls);
    if (tool === "boxes")
      this.#editor = new Boxes(stage, readout, controls, this.signal.sheet, this.ecg.hints);
    if (this.#editor) stage.use(this.#editor);
    else this.#stages.forEach((each, index) => each.use(this.#calipers[index], tool === "calipers"));
    if (tool !== "move") stage.element.focus({ preventScroll: true });
    this.#root.dataset.ready = `${view} ${tool}`;
  }

  #showControls(editing) {
    const all = (selector) => this.#root.querySelectorAll(selector);
    for (const button of all("[data-view], [data-tool]")) {
      button.setAttribute(
        "aria-pressed",
        button.dataset.view === this.#view || button.dataset.tool === this.#tool,
      );
    }
    for (const control of all("[data-in]"))
      control.hidden = editing || !control.dataset.in.includes(this.#view);
    for (const control of all("[data-for]")) control.hidden = control.dataset.for !== this.#tool;
    this.#display.elements.march.parentElement.hidden = this.#tool !== "calipers";
    this.#correction.hidden = !editing;
    tell(this.#correction.querySelector('[role="alert"]'));
    this.#root.classList.toggle("comparing", this.#view === "compare");
    const keys = document.createElement("span");
    keys.textContent = HINTS[this.#tool][1];
    byId("hint").replaceChildren(HINTS[this.#tool][0], " ", keys);
  }

  /** False if it failed, or if something else was asked for while the picture loaded. */
  async #draw() {
    const turn = ++this.#turn;
    const waiting = setTimeout(() => turn === this.#turn && this.#blank("Loading…"), 150);
    try {
      const scenes = await this.#scenes();
      if (turn !== this.#turn) return false;
      tell(byId("stage-note"));
      scenes.forEach((scene, index) => this.#stages[index].show(scene));
      if (scenes.length > 1) this.#stages[1].follow(this.#stages[0]);
      return true;
    } catch (error) {
      if (turn === this.#turn) this.#blank(error.message);
      return false;
    } finally {
      clearTimeout(waiting);
    }
  }

  #blank(note) {
    this.#stages[0].show(null);
    tell(byId("stage-note"), note);
  }

  async #scenes() {
    const { id, shownVersion, previousId } = this.ecg;
    const { overlay, marks, columns, speed, gain, turn } = this.#display.elements;
    const options = {
      overlay: overlay.checked,
      marks: marks.checked,
      columns: +columns.value,
      speed: +speed.value,
      gain: +gain.value,
    };
    if (this.#view === "original")
      return [originalScene(await this.#once(picture, `/ecgs/${id}/original.jpg`), +turn.value)];
    if (this.#view === "page") {
      return [
        sheetScene(
          this.signal,
          await this.#once(picture, `/ecgs/${id}/sheet.jpg?version=${shownVersion}`),
          options,
        ),
      ];
    }
    const signals =
      this.#view === "compare" ? [this.signal, await this.#signalOf(previousId)] : [this.signal];
    return signals.map((signal) => paperScene(signal, options));
  }

  #signalOf(id, version) {
    return this.#once(get, `/ecgs/${id}/signal${version ? `?version=${version}` : ""}`);
  }

  async #once(load, path) {
    if (!this.#fetched.has(path)) this.#fetched.set(path, await load(path));
    return this.#fetched.get(path);
  }

  #clearCalipers() {
    for (const calipers of this.#calipers) calipers.clear();
  }

  #enlarge(on) {
    this.#root.classList.toggle("enlarged", on);
    byId("enlarge").setAttribute("aria-pressed", on);
  }
}
