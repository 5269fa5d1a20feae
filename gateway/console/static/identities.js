// The page of identity changes: undoing one, and dismissing a question.

import { post } from "./api.js";
import { onSubmit } from "./dom.js";

for (const dialog of document.querySelectorAll("main dialog")) {
  onSubmit(dialog.querySelector("form"), async (values) => {
    const path = `/identity-changes/${dialog.dataset.change}/${dialog.id}`;
    const { contradicted } = await post(path, { comment: values.get("comment") });
    if (contradicted.length) location.assign("/?show=contradicted");
    else location.reload();
  });
}

addEventListener("click", ({ target }) => {
  const opener = target.closest("[data-opens]");
  if (!opener) return;
  const dialog = document.getElementById(opener.dataset.opens);
  dialog.dataset.change = opener.dataset.change;
  dialog.querySelector("header p").textContent = opener.dataset.about;
  dialog.showModal();
});
