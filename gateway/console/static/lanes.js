// A lane is one lead as it lies in a scene:
// { lead, heights, left, level, startS, rateHz, unitsPerSample, unitsPerMv }, with null for a height not read.

import { clamp, svg } from "./dom.js";

export const xOf = (lane, sample) => lane.left + sample * lane.unitsPerSample;
export const sampleAt = (lane, x) =>
  clamp(Math.round((x - lane.left) / lane.unitsPerSample), 0, lane.heights.length - 1);

export function median(values) {
  const sorted = Float64Array.from(values.filter((value) => value !== null)).sort();
  return sorted.length ? sorted[sorted.length >> 1] : null;
}

/** The line breaks where nothing was read: a gap is never bridged. */
export function outline(lane, heights = lane.heights) {
  const step = (y, i) =>
    `${i && heights[i - 1] !== null ? "L" : "M"}${xOf(lane, i).toFixed(2)} ${y.toFixed(2)}`;
  return heights.map((y, i) => (y === null ? "" : step(y, i))).join("");
}

/** The sample that passes nearest to a point, of all lanes. In a gap, the lane's level stands in for it. */
export function nearestSample(lanes, point) {
  let best = null;
  for (const lane of lanes) {
    lane.heights.forEach((height, sample) => {
      const [x, y] = [xOf(lane, sample), height ?? lane.level];
      const distance = (x - point.x) ** 2 + (y - point.y) ** 2;
      if (!best || distance < best.distance) best = { lane, sample, x, y, distance };
    });
  }
  return best;
}

/** A band over each stretch that a person changed, so that nobody takes it for what the cart drew. */
export function editMarks(lane, edits, unitsPerMm) {
  const marks = svg("g", { "font-size": 2.5 * unitsPerMm });
  const lead = lane.lead.replace("-", "");
  let namedAt = -Infinity;
  for (const edit of edits.filter((each) => each.lead === lead)) {
    const [first, last] = [edit.start_s, edit.end_s].map((seconds) =>
      clamp(Math.round((seconds - lane.startS) * lane.rateHz), 0, lane.heights.length),
    );
    if (first === last) continue;
    const heights = [lane.level, ...lane.heights.slice(first, last).filter((height) => height !== null)];
    const [x, y] = [xOf(lane, first) - unitsPerMm / 2, Math.min(...heights) - 2 * unitsPerMm];
    const size = {
      width: xOf(lane, last) - x + unitsPerMm / 2,
      height: Math.max(...heights) - y + 2 * unitsPerMm,
    };
    marks.append(svg("rect", { class: "hand-edit", "data-edited": lead, x, y, ...size }));
    if (x - namedAt < 20 * unitsPerMm) continue;
    namedAt = x;
    marks.append(svg("text", { class: "hand-edit-name", x, y: y - 0.7 * unitsPerMm }, "Edited by hand"));
  }
  return marks;
}

/** Ticks at the onsets and ends of the waves, named at each lane's first beat. */
export function waveMarks(lanes, beats, unitsPerMm) {
  const marks = svg("g", { "font-size": 2.3 * unitsPerMm });
  for (const lane of lanes) {
    const named = new Set();
    const sampleOf = (seconds) => Math.round((seconds - lane.startS) * lane.rateHz);
    for (const beat of beats) {
      const waves = {
        P: [beat.p_onset_s, beat.p_offset_s],
        QRS: [beat.qrs_onset_s, beat.qrs_offset_s],
        T: [beat.t_offset_s],
      };
      for (const [name, times] of Object.entries(waves)) {
        const samples = times
          .filter((time) => time !== null)
          .map(sampleOf)
          .filter((i) => lane.heights[i] != null);
        if (!samples.length) continue;
        const kind = `wave-${name.toLowerCase()}`;
        const d = samples
          .map((i) => `M${xOf(lane, i)} ${lane.heights[i] - 2 * unitsPerMm}v${4 * unitsPerMm}`)
          .join("");
        marks.append(svg("path", { class: `mark ${kind}${beat.dominant ? "" : " ectopic"}`, d }));
        if (named.has(name) || samples.length < times.length) continue;
        named.add(name);
        const x = xOf(lane, (samples[0] + samples.at(-1)) / 2);
        marks.append(
          svg(
            "text",
            { class: `mark-name ${kind}`, x, y: lane.level + (name === "QRS" ? 7.5 : 4.8) * unitsPerMm },
            name,
          ),
        );
      }
    }
  }
  return marks;
}
