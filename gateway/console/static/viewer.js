// The viewer: which picture is shown, and which tool is in hand.

import { get, picture, request } from "./api.js";
import { Boxes } from "./boxes.js";
import { Calipers } from "./calipers.js";
import { onSubmit, tell } from "./dom.js";
import { MedianMarks, medianScene } from "./median.js";
import { paperScene } from "./paper.js";
import { Points } from "./points.js";
import { originalScene, sheetScene } from "./sheet.js";
import { Stage } from "./stage.js";

// For each tool, how to use it with a pointer and with the keyboard.
const HINTS = {
  move: ["Drag to move. Pinch, or click and scroll, to zoom.", "Keys: arrows move, + and − zoom, 0 fits."],
  marks: ["Drag a mark to change its interval.", "Keys: I goes to the intervals."],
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

const edits = (tool) => tool === "points" || tool === "boxes";
const PAIRED = ["compare", "beats"];
const MEDIANS = ["median", "beats"];
// How the reader likes to see an ECG lasts from one to the next. Speed and gain do not: they change the look.
const LIKED_VIEW = "view";
const LIKED_VIEWS = ["page", "redrawn"];

export const likedView = () => localStorage.getItem(LIKED_VIEW) ?? "page";
const byId = (id) => document.getElementById(id);

const markup = async (path) => (await request(path)).text();

export class Viewer {
  #root = byId("viewer");
  #fills = [...document.querySelectorAll("[data-fills]")];
  #note = byId("stage-note");
  #display = byId("display");
  #correction = byId("correction");
  #stages = [...this.#root.querySelectorAll(".stage")].map((element) => new Stage(element));
  #calipers = this.#stages.map((stage) => new Calipers(stage, byId("readout"), this.#display.elements));
  #fetched;
  #editor = null;
  #view = null;
  #tool = "move";
  #turn = 0;
  #spanMs = null;
  #marks;

  /** `save(action, body)` sends a correction. `fetched` holds what has been loaded already, by address. */
  constructor(ecg, intervals, save, fetched = new Map()) {
    this.#fetched = fetched;
    this.ecg = ecg;
    this.#marks = new MedianMarks(this.#stages[0], intervals);
    this.#root.addEventListener("intervals-changed", () => this.#stages[0].redraw());
    // Only this ECG's calipers, never those on the one that it is compared with.
    this.#calipers[0].onMeasure = (ms) => this.#offer(ms);
    if (this.#calipers[1]) this.#calipers[1].onMeasure = () => this.#offer(null);
    for (const stage of this.#stages) {
      stage.onMove = () =>
        this.#view === "compare" && this.#stages.find((other) => other !== stage).follow(stage);
    }
    this.#root.addEventListener("click", ({ target }) => {
      const { view, tool, zoom, sets } = target.closest("button")?.dataset ?? {};
      if (sets) intervals.set(sets, this.#spanMs);
      if (zoom) this.#stages[0].zoom(zoom);
      if (tool === "calipers" && this.#tool === tool) this.#switchTo(undefined, "move");
      else if ((view || tool) && (view ?? tool) !== (view ? this.#view : this.#tool))
        this.#switchTo(view, tool);
    });
    this.#display.addEventListener("change", ({ target }) => {
      if (["columns", "speed", "gain", "stacked", "other"].includes(target.name)) this.#clearCalipers();
      if (target.name === "march") this.#stages.forEach((stage) => stage.redraw());
      else this.#draw();
    });
    byId("enlarge").addEventListener("click", () => this.#enlarge(!this.#root.matches(".enlarged")));
    this.#root.addEventListener(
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
      const edited = [...new Set(this.signal.hand_edits.map((edit) => edit.lead))].join(", ");
      const warning = `The page is traced anew, and the hand edits of ${edited} are lost. Save the boxes?`;
      if (action === "reprocess" && edited && !confirm(warning)) return;
      return save(action, { ...body, comment: values.get("comment") });
    });
  }

  get hasUnsavedWork() {
    return Boolean(this.#editor?.changed);
  }

  /** False if the ECG could not be fetched. */
  async start() {
    const liked = this.ecg.comparing ? "compare" : likedView();
    if (liked === "page" && this.ecg.isTraced) this.#sheet().catch(() => {});
    try {
      this.signal = await this.#signalOf(this.ecg.id, this.ecg.shownVersion);
    } catch (error) {
      tell(this.#note, error.message);
      return false;
    }
    const { sheet, median, leads_mv: leads, unnamed_mv: unnamed } = this.signal;
    const drawable = Object.keys(leads).length + unnamed.length > 0;
    const paired = this.#stages.length > 1;
    const views = {
      page: sheet,
      redrawn: drawable,
      original: this.ecg.pages.length,
      median,
      compare: paired && drawable,
      beats: paired && median,
    };
    const tools = {
      move: true,
      calipers: drawable,
      points: sheet?.traces.length,
      boxes: sheet && this.ecg.pages.length < 2,
    };
    for (const button of this.#root.querySelectorAll("[data-view], [data-tool]")) {
      if (views[button.dataset.view] || tools[button.dataset.tool]) button.hidden = false;
      else button.remove();
    }
    const first = [liked, ...Object.keys(views)].find((name) => views[name]);
    if (first) {
      await this.#show(first, "move");
      return true;
    }
    for (const bar of this.#root.querySelectorAll(".toolbar")) bar.hidden = true;
    tell(this.#note, "No picture or signal could be taken from this file.");
    return true;
  }

  /** Shows another of the patient's ECGs beside this one. */
  compareWith(id) {
    this.#display.elements.other.value = id;
    this.#clearCalipers();
    scrollTo(0, 0);
    this.#switchTo(this.#view === "beats" ? "beats" : "compare");
  }

  /** Gives the rest of the page its room back. */
  makeRoom() {
    this.#enlarge(false);
    if (this.#view === "compare") this.#switchTo("redrawn");
  }

  /** Lets go of the pictures, and of whatever is still loading. */
  close() {
    this.#turn += 1;
    for (const each of this.#fetched.values())
      each.then(
        ({ src }) => src && URL.revokeObjectURL(src),
        () => {},
      );
  }

  #offer(ms) {
    this.#spanMs = ms;
    const buttons = this.#root.querySelector("#set-interval");
    if (buttons) buttons.hidden = !ms || this.#tool !== "calipers";
  }

  /** One of the two may be left out; then it is kept, or changed to one that suits the other. */
  async #switchTo(view, tool) {
    if (this.hasUnsavedWork && !confirm("Discard the changes that you have not saved?")) return;
    if (LIKED_VIEWS.includes(view) && this.signal.sheet) localStorage.setItem(LIKED_VIEW, view);
    const measurable = this.signal.sheet?.traces.length ? "page" : "redrawn";
    const unmeasurable = (name) => name === "original" || (name === "page" && measurable !== "page");
    view ??= edits(tool) ? "page" : tool === "calipers" && unmeasurable(this.#view) ? measurable : this.#view;
    tool ??= this.#tool === "calipers" && !unmeasurable(view) ? "calipers" : "move";
    await this.#show(view, tool);
  }

  async #show(view, tool) {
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
    const marks = MEDIANS.includes(view) ? this.#marks : null;
    this.#calipers[0].beneath = marks;
    if (this.#editor) stage.use(this.#editor);
    else
      this.#stages.forEach((each, index) =>
        each.use(this.#calipers[index], tool === "calipers" ? this.#calipers[index] : marks),
      );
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
      control.hidden = editing || !control.dataset.in.split(" ").includes(this.#view);
    for (const control of all("[data-for]")) control.hidden = control.dataset.for !== this.#tool;
    this.#display.elements.march.parentElement.hidden = this.#tool !== "calipers";
    this.#offer(this.#spanMs);
    this.#correction.hidden = !editing;
    tell(this.#correction.querySelector('[role="alert"]'));
    this.#root.classList.toggle("comparing", this.#view === "compare");
    this.#root.classList.toggle("overlaid", this.#view === "beats");
    const keys = document.createElement("span");
    const draggable = this.#tool === "move" && MEDIANS.includes(this.#view) && this.#marks.intervals.editable;
    const hint = HINTS[draggable ? "marks" : this.#tool];
    keys.textContent = hint[1];
    this.#root.querySelector("#hint").replaceChildren(hint[0], " ", keys);
  }

  /** False if it failed, or if something else was asked for while the picture loaded. */
  async #draw() {
    if (!this.#root.isConnected) return false;
    const turn = ++this.#turn;
    const waiting = setTimeout(() => turn === this.#turn && this.#blank("Loading…"), 150);
    try {
      const [scenes, comparison] = await Promise.all([this.#scenes(), this.#comparison()]);
      if (turn !== this.#turn) return false;
      tell(this.#note);
      // The other ECG's caption and its trace change together.
      for (const place of this.#fills)
        place.replaceChildren(
          ...(comparison?.querySelector(place.dataset.fills).cloneNode(true).childNodes ?? []),
        );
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
    for (const stage of this.#stages) stage.show(null);
    for (const place of this.#fills) place.replaceChildren();
    tell(this.#note, note);
  }

  async #scenes() {
    const { overlay, marks, columns, speed, gain, turn, stacked, other } = this.#display.elements;
    const options = {
      overlay: overlay.checked,
      marks: marks.checked,
      // What was not traced must not be left out of the picture.
      wholePage: !this.ecg.isReadWhole,
      columns: +columns.value,
      speed: +speed.value,
      gain: +gain.value,
      stacked: stacked.checked && this.#view === "median",
    };
    if (this.#view === "original")
      return [originalScene(await this.#once(picture, `/ecgs/${this.ecg.id}/original.jpg`), +turn.value)];
    if (this.#view === "page") return [sheetScene(this.signal, await this.#sheet(), options)];
    const second = PAIRED.includes(this.#view) ? await this.#signalOf(other.value) : null;
    if (this.#view === "beats" && !second.median)
      throw new Error("No whole beat was found in the other ECG.");
    if (MEDIANS.includes(this.#view)) return [medianScene(this.signal, second, options)];
    return [this.signal, second].filter(Boolean).map((signal) => paperScene(signal, options));
  }

  async #comparison() {
    if (!PAIRED.includes(this.#view)) return null;
    const query = `other=${this.#display.elements.other.value}&version=${this.ecg.shownVersion}`;
    const text = await this.#once(markup, `/ecgs/${this.ecg.id}/comparison?${query}`);
    return new DOMParser().parseFromString(text, "text/html");
  }

  #sheet() {
    return this.#once(picture, `/ecgs/${this.ecg.id}/sheet.jpg?version=${this.ecg.shownVersion}`);
  }

  #signalOf(id, version) {
    return this.#once(get, `/ecgs/${id}/signal${version ? `?version=${version}` : ""}`);
  }

  #once(load, path) {
    if (!this.#fetched.has(path)) {
      this.#fetched.set(path, load(path));
      this.#fetched.get(path).catch(() => this.#fetched.delete(path));
    }
    return this.#fetched.get(path);
  }

  #clearCalipers() {
    for (const calipers of this.#calipers) calipers.clear();
  }

  #enlarge(on) {
    this.#root.classList.toggle("enlarged", on);
    byId("enlarge").setAttribute("aria-pressed", on);
    if (on) this.#stages[0].element.focus();
  }
}
