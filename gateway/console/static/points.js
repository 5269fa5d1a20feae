// Corrects a trace on the page: drags a point with its neighbours, draws along the ink, or takes a stretch out.

import { clamp, svg } from "./dom.js";
import { nearestSample, outline, sampleAt, xOf } from "./lanes.js";
import { ARROWS, handle } from "./stage.js";

const KEY_STEP_MV = 0.01;

export class Points {
  #undoable = [];
  #chosen = null;
  #pressedAt = null;

  constructor(stage, readout, controls) {
    Object.assign(this, { stage, readout, controls });
    this.lanes = stage.scene.lanes;
    this.kept = this.lanes.filter((lane) => lane.lead !== "extra");
    for (const lane of this.lanes) lane.original = [...lane.heights];
  }

  get changed() {
    return this.lanes.some((lane) => lane.heights.some((height, i) => height !== lane.original[i]));
  }

  /** What to send: each unbroken run of changed samples. */
  correction() {
    const stretches = [];
    this.lanes.forEach((lane, trace) => {
      let run = null;
      lane.heights.forEach((height, i) => {
        if (height === lane.original[i]) return (run = null);
        if (!run) stretches.push((run = { trace, first_sample: i, y_px: [] }));
        run.y_px.push(height);
      });
    });
    return ["retouch", { stretches }];
  }

  undo() {
    const step = this.#undoable.pop();
    if (step) this.#set(step.lane, step.heights);
  }

  press(point, reachPx) {
    const nearest = nearestSample(this.kept, point);
    const mode = this.controls.mode.value;
    if (
      mode === "drag" &&
      (this.stage.apart(nearest, point) > 1.5 * reachPx || nearest.lane.heights[nearest.sample] === null)
    ) {
      return false;
    }
    this.#chosen = {
      lane: nearest.lane,
      sample: mode === "drag" ? nearest.sample : sampleAt(nearest.lane, point.x),
    };
    this.#pressedAt = point;
    this.#remember();
    this.#report();
    return true;
  }

  drag(point) {
    const { lane, sample } = this.#chosen;
    const mode = this.controls.mode.value;
    if (mode === "drag") return this.#shift(this.#undoable.at(-1).heights, point.y - this.#pressedAt.y);
    const [heights, last, from] = [[...lane.heights], sampleAt(lane, point.x), this.#pressedAt.y];
    for (let i = Math.min(sample, last); i <= Math.max(sample, last); i++) {
      heights[i] =
        mode === "erase"
          ? null
          : from + (point.y - from) * (last === sample ? 1 : (i - sample) / (last - sample));
    }
    [this.#chosen.sample, this.#pressedAt] = [last, point];
    this.#set(lane, heights);
  }

  release() {
    if (this.#undoable.at(-1).heights === this.#chosen.lane.heights) this.#undoable.pop();
  }

  abandon() {
    this.undo();
  }

  key({ key, shiftKey }) {
    if (key === "Enter") {
      const next =
        (this.kept.indexOf(this.#chosen?.lane) + (shiftKey ? this.kept.length - 1 : 1)) % this.kept.length;
      this.#chosen = nearestSample(this.#chosen ? [this.kept[next]] : this.kept, this.stage.view);
    } else if (this.#chosen && key in ARROWS) {
      const [{ lane, sample }, [across, down]] = [
        this.#chosen,
        ARROWS[key].map((step) => step * (shiftKey ? 10 : 1)),
      ];
      this.#chosen.sample = clamp(sample + across, 0, lane.heights.length - 1);
      if (down) {
        this.#remember();
        this.#shift(lane.heights, down * KEY_STEP_MV * lane.unitsPerMv);
      }
    } else {
      return false;
    }
    this.stage.reveal(this.#place());
    this.#report();
    return true;
  }

  draw() {
    return this.#chosen ? [handle(this.stage.toScreen(this.#place()), true)] : [];
  }

  #place() {
    const { lane, sample } = this.#chosen;
    return { x: xOf(lane, sample), y: lane.heights[sample] ?? lane.level };
  }

  #remember() {
    this.#undoable.push({ lane: this.#chosen.lane, heights: this.#chosen.lane.heights });
  }

  /** The neighbours follow less and less, so that the trace gets no step. */
  #shift(before, by) {
    const { lane, sample } = this.#chosen;
    const reach = (this.controls.reach_ms.value / 1000) * lane.rateHz;
    const moved = (height, i) => {
      if (height === null || Math.abs(i - sample) >= reach) return height;
      return clamp(
        height + (by * (1 + Math.cos((Math.PI * (i - sample)) / reach))) / 2,
        0,
        this.stage.scene.height,
      );
    };
    this.#set(lane, before.map(moved));
  }

  #set(lane, heights) {
    lane.heights = heights;
    lane.path.setAttribute("d", outline(lane));
    if (!lane.ghost) lane.path.before((lane.ghost = svg("path", { class: "before" })));
    lane.ghost.setAttribute(
      "d",
      outline(
        lane,
        lane.original.map((height, i) => (height === heights[i] ? null : height)),
      ),
    );
    this.#report();
  }

  #report() {
    const { lane, sample } = this.#chosen;
    const [now, before] = [lane.heights[sample], lane.original[sample]];
    const mv = now === null || before === null ? 0 : (before - now) / lane.unitsPerMv;
    const moved = mv ? `, moved ${mv > 0 ? "up" : "down"} ${Math.abs(mv).toFixed(2)} mV` : "";
    this.readout.value = `${lane.lead} at ${(lane.startS + sample / lane.rateHz).toFixed(3)} s${moved}`;
  }
}
