// Fetches the next ECG while this one is being read, so that signing need not wait for it.

import { get, picture, post, request } from "./api.js";

// Who has it open, and the patient's other ECGs, change without a new version.
const FRESH_MS = 120_000;
let held = null;

export async function pageOf(address, options) {
  return new DOMParser().parseFromString(await (await request(address, options)).text(), "text/html");
}

export async function fetchAhead(id, { withSheet }) {
  drop();
  const options = { background: true };
  const page = await pageOf(`/ecgs/${id}?ahead=true`, options);
  const { version, isTraced, patientKey } = JSON.parse(page.getElementById("ecg").dataset.ecg);
  const loaders = { signal: get, ...(isTraced && withSheet ? { "sheet.jpg": picture } : {}) };
  const parts = new Map();
  for (const [name, load] of Object.entries(loaders)) {
    const path = `/ecgs/${id}/${name}?version=${version}`;
    parts.set(path, Promise.resolve(await load(`${path}&ahead=true`, options)));
  }
  drop();
  held = { id, version, patientKey, page, parts, at: Date.now() };
}

/** Records the view, then gives its page, if that still holds, and its signal and picture by address. */
export async function takeAhead({ id, version }, lastPatientKey) {
  if (held?.id !== id || held.version !== version) return {};
  const { page, parts, at, patientKey } = held;
  held = null;
  // What was just signed may be this one's prior. A page that is fetched anew is recorded as that.
  if (Date.now() - at >= FRESH_MS || patientKey === lastPatientKey) return { parts };
  return post(`/ecgs/${id}/shown?version=${version}`, {}).then(
    () => ({ parts, page }),
    () => ({ parts }),
  );
}

function drop() {
  for (const part of held?.parts.values() ?? []) part.then(({ src }) => src && URL.revokeObjectURL(src));
  held = null;
}
