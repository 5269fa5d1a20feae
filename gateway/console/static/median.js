// Median beats on ECG paper, alone or over another ECG's, and the tool that drags their marks.
// One unit of this scene is one millimetre.

import { svg } from "./dom.js";
import { outline } from "./lanes.js";
import { addedLeads, grid, LEADS } from "./paper.js";

const SPEED_MM_S = 50;
const COLUMNS = 6;
const MARGIN_MM = 5;
const STACKED_ENLARGEMENT = 2;
// Each mark that can be moved: the interval that it ends or begins, and on which side of the QRS onset.
const MARKS = { pr_ms: ["P", -1], qrs_ms: ["QRS", 1], qt_ms: ["T", 1] };

const upTo = (value, step) => step * Math.ceil(value / step);

/** Enough for the P and T of both ECGs, in whole large squares. */
function windowMs(medians) {
  const most = (part) => Math.max(...medians.map(part));
  const length = (median) => Object.values(median.leads_mv)[0].length * 2;
  return [
    -Math.min(
      upTo(
        most((each) => 60 - (each.p_onset_ms ?? -200)),
        100,
      ),
      -medians[0].start_ms,
    ),
    Math.min(
      upTo(
        most((each) => 80 + (each.t_offset_ms ?? 500)),
        100,
      ),
      medians[0].start_ms + length(medians[0]),
    ),
  ];
}

function windowed(median, lead, [fromMs, toMs], rateHz) {
  const index = (ms) => Math.round(((ms - median.start_ms) * rateHz) / 1000);
  return median?.leads_mv[lead]?.slice(index(fromMs), index(toMs)) ?? [];
}

/** `other` is another ECG's signal, drawn beneath with its QRS onset at the same place. */
export function medianScene(signal, other, { gain: chosenGain, stacked }) {
  const [median, rateHz] = [signal.median, signal.rate_hz];
  const medians = [median, other?.median].filter(Boolean);
  const span = windowMs(medians);
  const [speed, gain] = [SPEED_MM_S, chosenGain].map((each) => each * (stacked ? STACKED_ENLARGEMENT : 1));
  const panelMm = ((span[1] - span[0]) * speed) / 1000;
  const names = [...LEADS, ...addedLeads(signal)];
  const perRow = stacked ? names.length : COLUMNS;
  const rows = [];
  for (let first = 0; first < names.length; first += perRow) rows.push(names.slice(first, first + perRow));
  const [drawn, lanes, panels] = [[], [], []];
  let top = 0;
  for (const leads of rows) {
    const values = leads.flatMap((lead) => medians.flatMap((each) => windowed(each, lead, span, rateHz)));
    const reach = (sign) => upTo(values.reduce((most, mv) => Math.max(most, sign * mv * gain), 10) + 6, 5);
    const [level, bottom] = [top + reach(1), top + reach(1) + reach(-1)];
    leads.forEach((lead, column) => {
      const left = MARGIN_MM + (stacked ? 0 : column * (panelMm + MARGIN_MM));
      const laneOf = (beats) => ({
        lead,
        heights: windowed(beats, lead, span, rateHz).map((mv) => (mv === null ? null : level - mv * gain)),
        left,
        level,
        startS: span[0] / 1000,
        rateHz,
        unitsPerSample: speed / rateHz,
        unitsPerMv: gain,
      });
      const lane = laneOf(median);
      if (other?.median)
        drawn.push(svg("path", { class: "other", "data-other": lead, d: outline(laneOf(other.median)) }));
      drawn.push(svg("path", { class: "signal", "data-lead": lead, d: outline(lane) }));
      if (lane.heights.length) lanes.push(lane);
      if (stacked && column) return;
      const edited = signal.hand_edits.some((edit) => stacked || edit.lead === lead);
      const count = median.beat_counts[lead];
      const remark = stacked ? "" : count ? ` ${count} beat${count > 1 ? "s" : ""}` : " not read";
      drawn.push(
        svg("path", { class: "level", d: `M${left} ${level}h${panelMm}` }),
        svg(
          "text",
          { class: "lead-name", x: left + 0.5, y: top + 4.5 },
          stacked ? "All leads" : lead,
          svg("tspan", { class: count ? "remark" : "" }, remark),
          svg("tspan", {}, edited ? " edited" : ""),
        ),
      );
      panels.push({
        onset: left - (span[0] * speed) / 1000,
        left,
        right: left + panelMm,
        top: top + 6,
        bottom,
      });
    });
    top = bottom;
  }
  const width = Math.max(...panels.map(({ right }) => right)) + MARGIN_MM;
  const height = top + 10;
  const scale = svg(
    "text",
    { class: "scale", x: width - MARGIN_MM, y: height - 2, "text-anchor": "end" },
    `${speed} mm/s · ${gain} mm/mV`,
  );
  const node = svg("g", { class: stacked ? "stacked" : "" }, ...grid(width, height), ...drawn, scale);
  return { node, width, height, unitsPerMm: 1, lanes, panels, mmPerMs: speed / 1000 };
}

/** Draws the marks where the intervals put them. A signer drags one to change its interval. */
export class MedianMarks {
  #held = null;

  constructor(stage, intervals) {
    Object.assign(this, { stage, intervals });
  }

  #marks(panel) {
    const { mmPerMs } = this.stage.scene;
    return Object.entries(MARKS)
      .filter(([name]) => this.intervals.get(name) !== null)
      .map(([name, [wave, side]]) => ({
        name,
        wave,
        side,
        panel,
        x: panel.onset + side * this.intervals.get(name) * mmPerMs,
      }))
      .filter(({ x }) => x >= panel.left && x <= panel.right);
  }

  press(point, reachPx) {
    const panel = this.stage.scene.panels.find(
      ({ left, right, top, bottom }) =>
        point.x >= left && point.x <= right && point.y >= top && point.y <= bottom,
    );
    const near = ({ x }) => this.stage.apart({ x, y: point.y }, point) <= reachPx * 0.7;
    this.#held = this.intervals.editable && panel ? this.#marks(panel).find(near) : null;
    return Boolean(this.#held);
  }

  drag({ x }) {
    const { name, side, panel } = this.#held;
    const within = Math.min(Math.max(x, panel.left), panel.right);
    const ms = (side * (within - panel.onset)) / this.stage.scene.mmPerMs;
    this.intervals.set(name, Math.max(2 * Math.round(ms / 2), 20));
  }

  release() {}

  abandon() {}

  key() {
    return false;
  }

  draw() {
    const { panels = [] } = this.stage.scene;
    const named = Math.max(panels.length - COLUMNS, 0);
    return panels.flatMap((panel, index) =>
      [{ wave: "QRS", x: panel.onset }, ...this.#marks(panel)].flatMap(({ name, wave, x }) => {
        const [from, to] = [panel.top, panel.bottom - 1].map((y) => this.stage.toScreen({ x, y }));
        const kind = `wave-${wave.toLowerCase()}`;
        const line = svg("path", { class: `mark thin ${kind}`, d: `M${from.x} ${from.y}V${to.y}` });
        if (name && this.intervals.editable) line.dataset.mark = name;
        const title = { pr_ms: "P", qrs_ms: "J", qt_ms: "T end" }[name] ?? "Q";
        const label = svg("text", { class: `mark-name small ${kind}`, x: to.x, y: to.y + 10 }, title);
        return index === named ? [line, label] : [line];
      }),
    );
  }
}
