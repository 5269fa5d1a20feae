// The scanned page: straightened with its traces, or as it was received. One unit is one pixel of the picture.

import { svg } from "./dom.js";
import { editMarks, median, outline, waveMarks, xOf } from "./lanes.js";

function lanesOf({ sheet, rate_hz: rateHz }) {
  return sheet.traces.map((trace) => ({
    lead: trace.lead,
    heights: [...trace.y_px],
    left: trace.left_px,
    level: median(trace.y_px) ?? ((trace.box[1] + trace.box[3]) / 2) * sheet.height_px,
    startS: trace.start_s,
    rateHz,
    unitsPerSample: trace.px_per_sample,
    unitsPerMv: Math.abs(trace.px_per_mv),
  }));
}

export function sheetScene(signal, picture, { overlay, marks, wholePage }) {
  const { width_px: width, height_px: height, px_per_mm: unitsPerMm } = signal.sheet;
  const lanes = lanesOf(signal);
  // Traces count from the middle of the first pixel.
  const place = { x: -0.5, y: -0.5, width, height };
  const page = svg("image", { href: picture.src, class: overlay && lanes.length ? "paled" : "", ...place });
  const traces = svg("g", {
    visibility: overlay ? "visible" : "hidden",
    "font-size": 3.4 * (unitsPerMm ?? 8),
  });
  let [row, level] = [0, -Infinity];
  for (const lane of [...lanes].sort((first, second) => first.level - second.level)) {
    if (lane.level - level > 8 * unitsPerMm) [row, level] = [row + 1, lane.level];
    // Rows differ in colour, so that a trace that strays into the next one shows.
    const colour = `colour-${row % 3}`;
    const name = { x: lane.left + 1.5 * unitsPerMm, y: lane.level + 10 * unitsPerMm };
    lane.path = svg("path", { class: `traced ${colour}`, "data-lead": lane.lead, d: outline(lane) });
    traces.append(lane.path, svg("text", { class: `traced-name ${colour}`, ...name }, lane.lead));
  }
  const node = svg("g", {}, svg("rect", { class: "paper", ...place }), page, traces);
  node.append(...lanes.map((lane) => editMarks(lane, signal.hand_edits, unitsPerMm)));
  if (marks && lanes.length) node.append(waveMarks(lanes, signal.beats, unitsPerMm));
  const focus = wholePage || !lanes.length ? null : around(lanes, unitsPerMm, width, height);
  return { node, width, height, unitsPerMm, lanes, focus };
}

/** The traces, with their pulses and names. */
function around(lanes, unitsPerMm, width, height) {
  const edge = (pick, values) => pick(...lanes.map((lane) => pick(...values(lane))));
  const heights = (lane) => [
    lane.level - 12 * unitsPerMm,
    lane.level + 10 * unitsPerMm,
    ...lane.heights.filter(Boolean),
  ];
  const ends = (lane) => [lane.left - 10 * unitsPerMm, xOf(lane, lane.heights.length)];
  const margin = 3 * unitsPerMm;
  const [x, y] = [ends, heights].map((values) => Math.max(edge(Math.min, values) - margin, 0));
  const [right, bottom] = [ends, heights].map((values) => edge(Math.max, values) + margin);
  return { x, y, width: Math.min(right, width) - x, height: Math.min(bottom, height) - y };
}

export function originalScene({ src, naturalWidth: across, naturalHeight: down }, turnDeg) {
  const [width, height] = turnDeg % 180 ? [down, across] : [across, down];
  const transform = `translate(${width / 2} ${height / 2}) rotate(${turnDeg}) translate(${-across / 2} ${-down / 2})`;
  return {
    node: svg("image", { href: src, width: across, height: down, transform }),
    width,
    height,
    unitsPerMm: null,
    lanes: [],
  };
}
