// The worklist: moving through its rows by keyboard, and starting to read it.

import { tell } from "./dom.js";
import { isTyping, singleKeysAreOn } from "./keys.js";
import { beginRun, goOnTo, nextEcg } from "./run.js";

const STEPS = { j: 1, k: -1, ArrowDown: 1, ArrowUp: -1 };

addEventListener("keydown", (event) => {
  const step = STEPS[event.key];
  if (!step || event.ctrlKey || event.metaKey || event.altKey || isTyping(event.target)) return;
  if (document.querySelector("dialog[open]") || (event.key.length === 1 && !singleKeysAreOn())) return;
  const rows = [...document.querySelectorAll(".worklist .row-link")];
  const at = rows.indexOf(document.activeElement);
  rows[at < 0 ? 0 : at + step]?.focus();
  event.preventDefault();
});

const ward = document.getElementById("ward");
ward?.addEventListener("change", () => ward.form.submit());
beginRun(document.getElementById("start").dataset.list);

document.getElementById("start").addEventListener("click", async () => {
  try {
    const { id } = await nextEcg();
    goOnTo(id);
    if (id) location.assign(`/ecgs/${id}`);
    else tell(document.getElementById("done"), "Nothing in this list is ready to be read.");
  } catch (error) {
    tell(document.getElementById("done"), error.message);
  }
});

const lastWord = sessionStorage.getItem("last-word");
sessionStorage.removeItem("last-word");
if (lastWord) tell(document.getElementById("done"), lastWord);
