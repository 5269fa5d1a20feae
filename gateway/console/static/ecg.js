// The ECG page: its dialogs and downloads, and watching for a newer version.

import { get, keepAsking, pause, post, request } from "./api.js";
import { html, onSubmit, tell } from "./dom.js";
import { watchPatientId } from "./patient.js";
import { Viewer } from "./viewer.js";

const root = document.getElementById("ecg");
const news = document.getElementById("news");
const ecg = JSON.parse(root.dataset.ecg);
const viewer = new Viewer(ecg, change);
const askProgress = () => get(`/ecgs/${ecg.id}/progress`, { background: true });
let leaving = false;

/** Sends a change of the version on screen, and shows the new version once it is made. */
async function change(action, body) {
  const progress = await post(`/ecgs/${ecg.id}/${action}`, { version: ecg.version, ...body });
  document.querySelector("dialog[open]")?.close();
  await showWhenDone(progress);
}

async function showWhenDone(progress) {
  leaving = true;
  if (progress.being_read) tell(news, "A new version is being made. It will appear here in a moment.");
  for (const button of root.querySelectorAll("[data-opens]")) button.disabled = true;
  while (progress.being_read) {
    await pause(500);
    progress = await askProgress().catch(() => progress);
  }
  if (progress.failure) alert(`The correction could not be made. ${progress.failure}`);
  location.replace(`/ecgs/${ecg.id}`);
  await new Promise(() => {});
}

/** Someone else's change is announced, never swapped in under the reader's eyes. */
async function watch() {
  const progress = await askProgress();
  for (const cell of root.querySelectorAll("[data-message]")) {
    const state = progress.deliveries[cell.dataset.message];
    if (state === cell.dataset.state) continue;
    cell.dataset.state = state;
    cell.replaceChildren(document.getElementById(`delivery-${state}`).content.cloneNode(true));
  }
  if (progress.version === ecg.version || leaving || news.dataset.version === String(progress.version))
    return;
  news.dataset.version = progress.version;
  const link = html("a", { href: `/ecgs/${ecg.id}` }, "Show the newest version");
  tell(news, `${progress.changed_by} has changed this ECG since you opened it.`, link);
}

const filledIn = (values) => Object.fromEntries([...values].filter(([, value]) => value !== ""));

// For each dialog, the API's body from its form.
const BODIES = {
  assign: filledIn,
  keep: filledIn,
  withdraw: (values) => ({ comment: values.get("comment"), discard: values.has("discard") }),
  reprocess(values) {
    const { comment, method, layout, keep_boxes: keepBoxes, ...numbers } = filledIn(values);
    const hints = Object.fromEntries(Object.entries(numbers).map(([name, value]) => [name, Number(value)]));
    return { comment, method, hints: { ...hints, layout, lead_boxes: keepBoxes && ecg.hints.lead_boxes } };
  },
  confirm(values) {
    const { comment, dismiss, ...findings } = filledIn(values);
    return { comment, findings, dismiss_alarms: values.getAll("dismiss") };
  },
};

for (const dialog of root.querySelectorAll("dialog")) {
  const form = dialog.querySelector("form");
  onSubmit(form, (values) => change(dialog.id, BODIES[dialog.id](values)));
  if (dialog.id === "assign") watchPatientId(form);
  form.addEventListener("change", ({ target }) => {
    // Boxes that were drawn by hand would override a layout, and lie wrongly on a turned page.
    if (["layout", "rotation_deg"].includes(target.name) && form.elements.keep_boxes)
      form.elements.keep_boxes.checked = false;
  });
}

async function download(link) {
  try {
    const response = await request(link.href);
    const href = URL.createObjectURL(await response.blob());
    html("a", { href, download: response.headers.get("Content-Disposition").split('"')[1] }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60_000);
  } catch (error) {
    tell(news, error.message);
  }
}

root.addEventListener("click", (event) => {
  const control = event.target.closest("[data-opens], [data-closes], [data-download]");
  if (!control) return;
  event.preventDefault();
  if ("download" in control.dataset) download(control);
  else if ("closes" in control.dataset) control.closest("dialog").close();
  else if (viewer.hasUnsavedWork) alert("Save or cancel your correction first.");
  else document.getElementById(control.dataset.opens).showModal();
});

addEventListener("beforeunload", (event) => {
  if (viewer.hasUnsavedWork && !leaving && root.isConnected) event.preventDefault();
});

viewer.start();
keepAsking(watch, 3000);
if (ecg.beingRead) showWhenDone({ being_read: true });
