// The upload page.

import { get, pause, post } from "./api.js";
import { html, onSubmit, tell } from "./dom.js";
import { watchPatientId } from "./patient.js";

const form = document.getElementById("upload");
const [drop, preview, chosen, progress] = ["drop", "preview", "chosen", "progress"].map((id) =>
  document.getElementById(id),
);
let file = null;

function choose(files) {
  if (!files.length) return;
  file = files[0];
  chosen.textContent = `${file.name} (${(file.size / 2 ** 20).toFixed(1)} MB)`;
  if (files.length > 1) chosen.append(". Only this first file is taken; upload the others after it.");
  preview.hidden = true;
  URL.revokeObjectURL(preview.src);
  if (file.type.startsWith("image/")) preview.src = URL.createObjectURL(file);
}

preview.addEventListener("load", () => (preview.hidden = false));
drop.addEventListener("change", ({ target }) => choose(target.files));
// On a slow connection, a file can be chosen before this script has loaded.
for (const input of drop.querySelectorAll("input")) choose(input.files);
for (const type of ["dragover", "dragleave", "drop"]) {
  addEventListener(type, (event) => {
    event.preventDefault();
    drop.classList.toggle("over", type === "dragover");
    if (type === "drop") choose(event.dataTransfer.files);
  });
}

watchPatientId(form);

onSubmit(form, async (values) => {
  if (!file) throw new Error("Choose a file first.");
  if (file.size > form.dataset.maxBytes)
    throw new Error("The file is too large. Scan it at 300 dpi, or in parts.");
  const body = new FormData();
  for (const [name, value] of values) if (value) body.append(name, value);
  body.append("file", file);
  tell(progress, "Uploading…");
  let upload = await post("/uploads", body).finally(() => tell(progress));
  tell(progress, "Stored, and being read. If you leave this page, you will find it in the worklist.");
  while (upload.being_read) {
    await pause(600);
    upload = await get(`/uploads/${upload.id}`, { background: true }).catch(() => upload);
  }
  if (upload.ecg_ids.length === 1) return location.assign(`/ecgs/${upload.ecg_ids[0]}`);
  const links = upload.ecg_ids.map((id) => html("a", { href: `/ecgs/${id}` }, `#${id}`));
  tell(progress, `The file held ${links.length} ECGs:`, ...links);
});
