// The list that a reader is working through, and the ECGs passed over. It lasts as long as the tab.

import { get } from "./api.js";

const RUN = "run";
const MOST_SKIPPED = 200;

const stored = () => JSON.parse(sessionStorage.getItem(RUN)) ?? { list: "", skipped: [] };
const store = (run) => sessionStorage.setItem(RUN, JSON.stringify(run));

/** `list` is the worklist's query: its filter, ward and order. */
export const beginRun = (list) => store({ list, skipped: [] });
export const listAddress = () => `/?${stored().list}`.replace(/\?$/, "");

/** Whether the reader is going from one ECG to the next, rather than looking one up. */
export const isUnderWay = (id) => stored().at === id;
export const goOnTo = (id) => store({ ...stored(), at: id });

export function skip(id) {
  const { list, skipped } = stored();
  store({ list, skipped: [...skipped, id].slice(-MOST_SKIPPED) });
}

/** Its id and version, which are null if none is left. */
export function nextEcg(...alsoSkipped) {
  const { list, skipped } = stored();
  const query = new URLSearchParams(list);
  for (const id of [...skipped, ...alsoSkipped]) query.append("skip", id);
  return get(`/next?${query}`);
}
