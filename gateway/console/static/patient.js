// Shows who a typed patient ID belongs to, so that a slip of the finger is seen before it is filed,
// and has the person confirm whatever the gateway finds against that patient.

import { get } from "./api.js";
import { html, tell } from "./dom.js";

function described(patient) {
  const name = [patient.family_name, patient.given_name].filter(Boolean).join(", ") || "name not known";
  const born = patient.birth_date && `born ${patient.birth_date}`;
  return [name, born, patient.sex, patient.issuer].filter(Boolean).join(" · ");
}

export function watchPatientId(form) {
  const { patient_id: id, issuer, patient: notice } = form.elements;
  let turn = 0;
  let timer;

  async function lookUp(mine) {
    const query = new URLSearchParams({ patient_id: id.value, issuer: issuer.value });
    const found = await get(`/patients?${query}`).catch(() => null);
    if (mine !== turn) return;
    notice.classList.toggle("warn", found?.length !== 1);
    if (!found) tell(notice, "The ID could not be looked up.");
    else if (!found.length) tell(notice, "No patient with this ID is known here yet. Check it with care.");
    else tell(notice, `This ID is: ${found.map(described).join("; or ")}`);
  }

  for (const field of [id, issuer]) {
    field.addEventListener("input", () => {
      turn += 1;
      clearTimeout(timer);
      if (!id.value.trim()) return tell(notice);
      tell(notice, "Looking up…");
      timer = setTimeout(lookUp, 400, turn);
    });
  }
}

/** Runs `send(codes)` with the differences that are ticked in the form. A refusal lists those to tick. */
export async function confirming(form, send) {
  const list = form.querySelector("[data-differences]");
  const boxes = [...list.querySelectorAll("input")];
  try {
    return await send(boxes.map((box) => box.value));
  } catch (error) {
    if (!error.differences?.length) throw error;
    for (const [text, code] of new Map(error.differences.map((each) => [each.text, each.code]))) {
      const box = html("input", { type: "checkbox", value: code, required: "" });
      list.append(html("label", { class: "check" }, box, html("span", {}, text)));
    }
    list.hidden = false;
    list.scrollIntoView({ block: "nearest" });
    throw new Error("Nothing was sent. Correct the patient, or tick each difference to confirm it.");
  }
}

/** What was confirmed for one patient says nothing of the next. */
export function watchDifferences(form) {
  const list = form.querySelector("[data-differences]");
  form.addEventListener("reset", () => tell(list));
  form.addEventListener("input", ({ target }) => {
    if (!list.contains(target) && target.name !== "comment") tell(list);
  });
}
