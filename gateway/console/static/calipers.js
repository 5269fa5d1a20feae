// Measures time and voltage between two points, at the scale of the lead that the first point is on.

import { svg } from "./dom.js";
import { nearestSample } from "./lanes.js";
import { ARROWS, handle, tag } from "./stage.js";

const KEY_STEP_MS = 2;
const KEY_STEP_MV = 0.01;
const RATE_RANGE_MS = [200, 3000];

export class Calipers {
  #pairs = [];
  #active = null;
  #end = 1;
  #grip = null;

  /** Is told the active pair's milliseconds, or null if there is none. */
  onMeasure = () => {};
  /** Whatever else is drawn while the calipers are, such as the marks of median beats. */
  beneath = null;

  constructor(stage, readout, display) {
    Object.assign(this, { stage, readout, display });
  }

  clear() {
    this.#pairs = [];
    this.#active = null;
    this.#report();
  }

  press(point, reachPx) {
    for (const pair of this.#pairs) {
      const [from, to] = pair.ends;
      const end = [1, 0].find((index) => this.stage.apart(pair.ends[index], point) <= reachPx);
      const onBar =
        (point.x - from.x) * (point.x - to.x) < 0 &&
        this.stage.apart({ ...point, y: from.y }, point) <= reachPx / 2;
      if (end === undefined && !onBar) continue;
      [this.#active, this.#end, this.#grip] = [pair, end ?? 1, end === undefined ? point : null];
      return true;
    }
    this.#add(point, { ...point });
    return true;
  }

  drag(point) {
    if (this.#grip) {
      for (const end of this.#active.ends)
        Object.assign(end, { x: end.x + point.x - this.#grip.x, y: end.y + point.y - this.#grip.y });
      this.#grip = point;
    } else {
      this.#active.ends[this.#end] = point;
    }
  }

  release() {
    if (this.stage.apart(...this.#active.ends) < 3) this.#remove();
    else this.#report();
  }

  abandon() {
    this.release();
  }

  key({ key, shiftKey }) {
    if (key === "n" || (key === "Enter" && !this.#active)) {
      const { lane, x, y } = nearestSample(this.stage.scene.lanes, this.stage.view);
      this.#add({ x, y }, { x: x + 0.2 * lane.rateHz * lane.unitsPerSample, y });
    } else if (!this.#active) {
      return false;
    } else if (key === "Enter") {
      this.#end = 1 - this.#end;
    } else if (key in ARROWS) {
      const [{ lane, ends }, [across, down]] = [
        this.#active,
        ARROWS[key].map((step) => step * (shiftKey ? 10 : 1)),
      ];
      ends[this.#end].x += (across * KEY_STEP_MS * lane.rateHz * lane.unitsPerSample) / 1000;
      ends[this.#end].y += down * KEY_STEP_MV * lane.unitsPerMv;
      this.stage.reveal(ends[this.#end]);
    } else if (key === "Delete" || key === "Backspace") {
      this.#remove();
    } else if (key === "Escape") {
      this.clear();
    } else {
      return false;
    }
    this.#report();
    return true;
  }

  draw() {
    const pairs = this.#pairs.flatMap((pair) => {
      const [from, to] = pair.ends.map((end) => this.stage.toScreen(end));
      const [top, bottom] = [Math.min(from.y, to.y) - 22, Math.max(from.y, to.y) + 22];
      const d = `M${from.x} ${top}V${bottom}M${to.x} ${top}V${bottom}M${from.x} ${from.y}H${to.x}m-9 ${to.y - from.y}h18`;
      const active = pair === this.#active;
      return [
        svg("path", {
          class: "marching",
          d: active && this.display.march.checked ? this.#march(from, to, top, bottom) : "",
        }),
        svg("path", { class: "caliper", d }),
        ...[from, to].map((end, index) => handle(end, active && index === this.#end)),
        tag(measure(pair), (from.x + to.x) / 2, top > 24 ? top - 22 : bottom + 2, true),
      ];
    });
    return [...(this.beneath?.draw() ?? []), ...pairs];
  }

  #march(from, to, top, bottom) {
    const step = Math.abs(to.x - from.x);
    let d = "";
    for (let x = from.x % step; step > 6 && x < this.stage.element.clientWidth; x += step)
      d += `M${x} ${top}V${bottom}`;
    return d;
  }

  #add(from, to) {
    this.#active = { ends: [from, to], lane: nearestSample(this.stage.scene.lanes, from).lane };
    [this.#end, this.#grip] = [1, null];
    this.#pairs.push(this.#active);
  }

  #remove() {
    this.#pairs = this.#pairs.filter((pair) => pair !== this.#active);
    this.#active = this.#pairs.at(-1) ?? null;
    this.#report();
  }

  #report() {
    const pair = this.#active;
    if (pair) pair.lane = nearestSample(this.stage.scene.lanes, pair.ends[0]).lane;
    this.readout.value = pair ? `${pair.lane.lead}: ${measure(pair)}` : "";
    this.onMeasure(pair ? spanMs(pair) : null);
  }
}

const spanMs = ({ ends: [from, to], lane }) =>
  Math.round((Math.abs(to.x - from.x) / lane.unitsPerSample / lane.rateHz) * 1000);

function measure(pair) {
  const [[from, to], lane, ms] = [pair.ends, pair.lane, spanMs(pair)];
  const mv = Math.round(((from.y - to.y) / lane.unitsPerMv) * 100) / 100;
  const rate = ms >= RATE_RANGE_MS[0] && ms <= RATE_RANGE_MS[1] ? ` (${Math.round(60_000 / ms)}/min)` : "";
  return `${ms} ms${rate} · ${mv > 0 ? "+" : mv < 0 ? "−" : ""}${Math.abs(mv).toFixed(2)} mV`;
}
