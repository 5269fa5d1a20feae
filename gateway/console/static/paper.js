// The signal redrawn on ECG paper. One unit of this scene is one millimetre.

import { svg } from "./dom.js";
import { editMarks, median, outline, waveMarks } from "./lanes.js";

export const LEADS = ["I", "II", "III", "aVR", "aVL", "aVF", "V1", "V2", "V3", "V4", "V5", "V6"];
const LEFT_MM = 15;
const USUAL_SECONDS = 10;
const POOR_QUALITY = 0.5;

/** Those that a cart recorded beside the twelve, such as V7. */
export const addedLeads = (signal) => Object.keys(signal.leads_mv).filter((lead) => !LEADS.includes(lead));

const countRead = (samples) => samples.reduce((count, value) => count + (value !== null), 0);

/** The column's own seconds if the lead was recorded then, or else the nearest in which it was. */
function bestStart(samples, usual, length) {
  const totals = [0];
  for (const value of samples) totals.push(totals.at(-1) + (value !== null));
  const filled = (start) =>
    totals[Math.min(start + length, samples.length)] - totals[Math.min(start, samples.length)];
  let best = usual;
  for (let start = 0; start <= Math.max(samples.length - length, 0); start++) {
    const gain = filled(start) - filled(best);
    if (gain > 0 || (gain === 0 && Math.abs(start - usual) < Math.abs(best - usual))) best = start;
  }
  return filled(usual) >= 0.9 * filled(best) ? usual : best;
}

/** Which samples go where: the twelve leads in columns, then the rhythm strips and the added leads. */
function arrange(signal, columns, count) {
  const named = Object.entries(signal.leads_mv).filter(([lead]) => LEADS.includes(lead));
  const [rows, length] = [named.length ? 12 / columns : 0, count / columns];
  const panels = (named.length ? LEADS : []).map((lead, index) => {
    const [samples, column] = [signal.leads_mv[lead] ?? [], Math.floor(index / rows)];
    const start = bestStart(samples, column * length, length);
    return {
      lead,
      row: index % rows,
      offset: column * length,
      start,
      samples: samples.slice(start, start + length),
    };
  });
  const seconds = ([, samples]) => Math.round(countRead(samples) / signal.rate_hz);
  const longest = named.sort((a, b) => seconds(b) - seconds(a) || (b[0] === "II") - (a[0] === "II"))[0];
  const strips = signal.unnamed_mv.map((samples) => ["Unnamed lead", samples]);
  if (longest && seconds(longest) > length / signal.rate_hz + 0.5 && columns > 1) strips.unshift(longest);
  strips.push(...addedLeads(signal).map((lead) => [lead, signal.leads_mv[lead]]));
  return panels.concat(
    strips.map(([lead, samples], index) => ({
      lead,
      row: rows + index,
      offset: 0,
      start: 0,
      samples: samples.slice(0, count),
    })),
  );
}

export function grid(width, height) {
  const lines = (step) => {
    const across = Array.from({ length: Math.floor(height / step) + 1 }, (_, i) => `M0 ${i * step}H${width}`);
    const down = Array.from({ length: Math.floor(width / step) + 1 }, (_, i) => `M${i * step} 0V${height}`);
    return [...across, ...down].join("");
  };
  return [
    svg("rect", { class: "paper", width, height }),
    svg("path", { class: "fine", d: lines(1) }),
    svg("path", { class: "bold", d: lines(5) }),
  ];
}

export function paperScene(signal, { columns, speed, gain, marks }) {
  const longest = Math.max(
    ...[...Object.values(signal.leads_mv), ...signal.unnamed_mv].map((each) => each.length),
  );
  const seconds =
    columns === 1 ? Math.max(USUAL_SECONDS, Math.round(longest / signal.rate_hz)) : USUAL_SECONDS;
  const panels = arrange(signal, columns, seconds * signal.rate_hz);
  const rowMm = 5 * Math.ceil((Math.max(gain, 7) * (columns === 4 ? 3 : 2.5)) / 5);
  const [width, height] = [LEFT_MM + seconds * speed + 5, (panels.at(-1).row + 1) * rowMm + 10];
  const node = svg("g", {}, ...grid(width, height));
  const lanes = [];
  for (const { lead, row, offset, start, samples } of panels) {
    const unitsPerSample = speed / signal.rate_hz;
    const [left, level, zero] = [
      LEFT_MM + offset * unitsPerSample,
      5 * Math.round(((row + 0.7) * rowMm) / 5),
      median(samples),
    ];
    const heights = samples.map((value) => (value === null ? null : level - (value - zero) * gain));
    const lane = {
      lead,
      heights,
      left,
      level,
      startS: start / signal.rate_hz,
      rateHz: signal.rate_hz,
      unitsPerSample,
      unitsPerMv: gain,
    };
    const pulse = `M${speed > 25 ? 0.5 : 3.5} ${level}h1.5v${-gain}h${speed / 5}v${gain}h1.5`;
    const ticks = `M${left} ${level - 5}v3m0 4v3`;
    const doubt = zero === null ? " not read" : signal.quality[lead] < POOR_QUALITY ? " poorly read" : "";
    node.append(
      svg("path", { class: "signal", d: offset ? ticks : pulse }),
      svg("path", { class: "signal", "data-lead": lead, d: outline(lane) }),
      svg(
        "text",
        { class: "lead-name", x: left + 1.5, y: level - Math.min(11, rowMm * 0.4) },
        lead,
        svg("tspan", {}, doubt),
      ),
    );
    node.append(editMarks(lane, signal.hand_edits, 1));
    if (zero !== null) lanes.push(lane);
  }
  const cut = longest > (seconds + 0.5) * signal.rate_hz ? " · Longer than shown: 12 × 1 shows it all" : "";
  node.append(
    svg("text", { class: "scale", x: LEFT_MM, y: height - 2 }, `${speed} mm/s · ${gain} mm/mV${cut}`),
  );
  if (marks) node.append(waveMarks(lanes, signal.beats, 1));
  return { node, width, height, unitsPerMm: 1, lanes };
}
