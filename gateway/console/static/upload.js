// The upload page.

import { post } from "./api.js";
import { html, onSubmit, tell } from "./dom.js";
import { watchPatientId } from "./patient.js";

const form = document.getElementById("upload");
const [drop, preview, chosen, progress] = ["drop", "preview", "chosen", "progress"].map((id) =>
  document.getElementById(id),
);
let files = [];

function choose(picked) {
  if (!picked.length) return;
  files = [...picked];
  chosen.textContent = files.map((file) => `${file.name} (${(file.size / 2 ** 20).toFixed(1)} MB)`).join(", ");
  preview.hidden = true;
  URL.revokeObjectURL(preview.src);
  if (files.length === 1 && files[0].type.startsWith("image/")) preview.src = URL.createObjectURL(files[0]);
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

// After Back, nothing of the last patient or their file may be left in the form.
addEventListener("pagehide", () => form.reset());

async function send(file, values) {
  if (file.size > form.dataset.maxBytes) throw new Error("It is too large. Scan it at 300 dpi, or in parts.");
  const body = new FormData();
  for (const [name, value] of values) if (value) body.append(name, value);
  body.append("file", file);
  return (await post("/uploads", body)).id;
}

const stored = [];

onSubmit(form, async (values) => {
  if (!files.length) throw new Error("Choose a file first.");
  const refusals = [];
  for (const file of files) {
    tell(progress, `Uploading ${file.name}…`);
    await send(file, values).then(
      (id) => stored.push(id),
      (error) => refusals.push([file, error]),
    );
  }
  const [first, ...rest] = stored;
  const address = `/uploads/${first}${rest.length ? "?" : ""}${new URLSearchParams(rest.map((id) => ["also", id]))}`;
  if (!refusals.length) return location.assign(address);
  tell(progress, ...(first ? ["The other files are stored.", html("a", { href: address }, "See what came of them")] : []));
  choose(refusals.map(([file]) => file));
  throw new Error(refusals.map(([file, error]) => `${file.name}: ${error.message}`).join(" "));
});
