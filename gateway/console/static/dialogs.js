// The ECG page's dialogs and downloads.

import { request } from "./api.js";
import { filledIn, html, onSubmit, tell } from "./dom.js";
import { confirming, watchDifferences, watchPatientId } from "./patient.js";

// For each dialog, the API's body from its form.
const BODIES = {
  keep: filledIn,
  redate: filledIn,
  removed: filledIn,
  restore: (values, ecg) => ({ comment: values.get("comment"), to_version: ecg.shownVersion }),
  withdraw: (values) => ({ comment: values.get("comment"), discard: values.has("discard") }),
  reprocess(values, ecg) {
    const { comment, method, layout, keep_boxes: keepBoxes, research, ...numbers } = filledIn(values);
    const hints = Object.fromEntries(Object.entries(numbers).map(([name, value]) => [name, Number(value)]));
    return { comment, method, hints: { ...hints, layout, lead_boxes: keepBoxes && ecg.hints.lead_boxes } };
  },
};

function attachAssignment(form, change) {
  watchPatientId(form);
  watchDifferences(form);
  onSubmit(form, (values) => confirming(form, (confirm) => change("assign", { ...filledIn(values), confirm })));
}

function watchReprocessing(form) {
  const { method, research, keep_boxes: keepBoxes } = form.elements;
  const warn = () => (research.disabled = research.parentElement.hidden = method.value === "default");
  warn();
  form.addEventListener("change", ({ target }) => {
    warn();
    // Boxes that were drawn by hand would override a layout, and lie wrongly on a turned page.
    if (["layout", "rotation_deg"].includes(target.name) && keepBoxes) keepBoxes.checked = false;
  });
}

async function download(link) {
  try {
    const response = await request(link.href);
    const href = URL.createObjectURL(await response.blob());
    html("a", { href, download: response.headers.get("Content-Disposition").split('"')[1] }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60_000);
  } catch (error) {
    tell(document.getElementById("news"), error.message);
  }
}

/** A proposal's button brings its patient into the form. */
function open({ dataset }) {
  const dialog = document.getElementById(dataset.opens);
  if (dataset.patientId) {
    const form = dialog.querySelector("form");
    form.reset();
    form.elements.issuer.value = dataset.issuer;
    form.elements.patient_id.value = dataset.patientId;
    form.elements.patient_id.dispatchEvent(new Event("input"));
  }
  dialog.showModal();
}

/** `change(action, body)` sends what a dialog asks for. */
export function attachDialogs(root, ecg, viewer, change) {
  for (const dialog of root.querySelectorAll("dialog")) {
    const form = dialog.querySelector("form");
    if (dialog.id === "assign") attachAssignment(form, change);
    else onSubmit(form, (values) => change(dialog.id, BODIES[dialog.id](values, ecg)));
    if (dialog.id === "reprocess") watchReprocessing(form);
  }
  root.addEventListener("click", (event) => {
    const control = event.target.closest("[data-opens], [data-download]");
    if (!control) return;
    event.preventDefault();
    if ("download" in control.dataset) download(control);
    else if (viewer.hasUnsavedWork) alert("Save or cancel your correction first.");
    else open(control);
  });
}
