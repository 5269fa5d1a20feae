// Draws, moves, resizes and renames the boxes that tell the digitizer where each lead is printed.

import { clamp, svg } from "./dom.js";
import { ARROWS, handle, tag } from "./stage.js";

const CORNERS = [
  ["left", "top"],
  ["right", "top"],
  ["left", "bottom"],
  ["right", "bottom"],
];
const LEAST = 0.015;
const KEY_STEP = 0.002;

/** Boxes are kept in fractions of the page, as the API takes them. */
export class Boxes {
  #undoable = [];
  #chosen = null;
  #gesture = null;

  constructor(stage, readout, controls, sheet, hints) {
    Object.assign(this, { stage, readout, controls, sheet, hints });
    const traced = sheet.traces.map(({ lead, box: [left, top, right, bottom] }) => ({
      lead,
      left,
      top,
      right,
      bottom,
    }));
    this.boxes = structuredClone(hints.lead_boxes ?? traced);
    this.original = JSON.stringify(this.boxes);
    controls.lead.onchange = () => this.#edit(() => (this.#chosen.lead = controls.lead.value));
    controls.remove.onclick = () => this.#edit(() => this.#remove());
    controls.add.onclick = () => {
      const { x, y } = this.#fractions(stage.view);
      const [left, top] = [clamp(x - 0.1, 0, 0.8), clamp(y - 0.05, 0, 0.9)];
      this.#edit(() => this.#add({ left, top, right: left + 0.2, bottom: top + 0.1 }));
      stage.element.focus();
    };
    this.#choose(null);
  }

  get changed() {
    return JSON.stringify(this.boxes) !== this.original;
  }

  correction() {
    if (!this.boxes.length) throw new Error("Draw a box around each lead first.");
    // The boxes hold only for the page as it is turned now.
    return [
      "reprocess",
      {
        hints: { ...this.hints, layout: null, rotation_deg: this.sheet.rotation_deg, lead_boxes: this.boxes },
      },
    ];
  }

  undo() {
    this.boxes = this.#undoable.pop() ?? this.boxes;
    this.#choose(null);
  }

  press(point, reachPx) {
    const at = this.#fractions(point);
    const holds = (box) => box.left <= at.x && at.x <= box.right && box.top <= at.y && at.y <= box.bottom;
    let corner =
      this.#chosen &&
      CORNERS.find((each) => this.stage.apart(this.#corner(this.#chosen, each), point) <= reachPx);
    const hit = corner ? this.#chosen : [...this.boxes, this.#chosen].findLast((box) => box && holds(box));
    if (!hit && !holds({ left: 0, top: 0, right: 1, bottom: 1 })) return false;
    this.#remember();
    if (hit) {
      this.#choose(hit);
    } else {
      this.#add({ left: at.x, top: at.y, right: at.x, bottom: at.y });
      corner = CORNERS[3];
    }
    this.#gesture = { at, corner, before: { ...this.#chosen } };
    return true;
  }

  drag(point) {
    const [{ at, corner, before }, { x, y }] = [this.#gesture, this.#fractions(point)];
    if (!corner) return this.#move(before, x - at.x, y - at.y);
    const { left, top, right, bottom } = { ...before, [corner[0]]: x, [corner[1]]: y };
    Object.assign(this.#chosen, {
      left: Math.min(left, right),
      top: Math.min(top, bottom),
      right: Math.max(left, right),
      bottom: Math.max(top, bottom),
    });
  }

  release() {
    const box = this.#chosen;
    if (Math.min(box.right - box.left, box.bottom - box.top) < LEAST) this.undo();
    else if (JSON.stringify(this.#undoable.at(-1)) === JSON.stringify(this.boxes)) this.#undoable.pop();
  }

  abandon() {
    this.undo();
  }

  key({ key, shiftKey }) {
    const box = this.#chosen;
    if (key === "Enter" && this.boxes.length) {
      this.#choose(this.boxes[(this.boxes.indexOf(box) + 1) % this.boxes.length]);
      this.stage.reveal(this.#corner(this.#chosen, CORNERS[0]));
    } else if (box && key in ARROWS) {
      const [across, down] = ARROWS[key].map((step) => step * KEY_STEP);
      this.#remember();
      if (!shiftKey) this.#move({ ...box }, across, down);
      else
        Object.assign(box, {
          right: clamp(box.right + across, box.left + LEAST, 1),
          bottom: clamp(box.bottom + down, box.top + LEAST, 1),
        });
    } else if (box && (key === "Delete" || key === "Backspace")) {
      this.#edit(() => this.#remove());
    } else {
      return false;
    }
    return true;
  }

  draw() {
    return this.boxes.flatMap((box) => {
      const corners = CORNERS.map((corner) => this.stage.toScreen(this.#corner(box, corner)));
      const [{ x, y }, far, active] = [corners[0], corners[3], box === this.#chosen];
      const frame = svg("rect", {
        class: active ? "box active" : "box",
        "data-lead": box.lead,
        x,
        y,
        width: far.x - x,
        height: far.y - y,
      });
      return [frame, tag(box.lead, x, y), ...(active ? corners.map((corner) => handle(corner, true)) : [])];
    });
  }

  #fractions({ x, y }) {
    return { x: x / this.sheet.width_px, y: y / this.sheet.height_px };
  }

  #corner(box, [across, down]) {
    return { x: box[across] * this.sheet.width_px, y: box[down] * this.sheet.height_px };
  }

  #move(before, across, down) {
    const [dx, dy] = [
      clamp(across, -before.left, 1 - before.right),
      clamp(down, -before.top, 1 - before.bottom),
    ];
    const [right, bottom] = [Math.min(before.right + dx, 1), Math.min(before.bottom + dy, 1)];
    Object.assign(this.#chosen, { left: before.left + dx, top: before.top + dy, right, bottom });
  }

  /** A new box takes the first name that no box has yet. */
  #add(place) {
    const names = [...this.controls.lead.options].slice(0, 12).map((option) => option.value);
    const box = {
      lead: names.find((name) => !this.boxes.some((each) => each.lead.replace("-", "") === name)) ?? "?",
      ...place,
    };
    this.boxes.push(box);
    this.#choose(box);
  }

  #remove() {
    this.boxes = this.boxes.filter((box) => box !== this.#chosen);
    this.#chosen = null;
  }

  #remember() {
    this.#undoable.push(structuredClone(this.boxes));
  }

  #edit(change) {
    this.#remember();
    change();
    this.#choose(this.#chosen);
    this.stage.redraw();
  }

  #choose(box) {
    this.#chosen = box;
    this.controls.lead.disabled = this.controls.remove.disabled = !box;
    this.controls.lead.value = box?.lead ?? "";
    this.readout.value = box ? `Box ${box.lead}` : "";
  }
}
