// Changing the details of a patient whom the hospital's systems have not named.

import { post } from "./api.js";
import { filledIn, onSubmit } from "./dom.js";

const dialog = document.getElementById("details");

if (dialog) {
  document.getElementById("change-details").addEventListener("click", () => dialog.showModal());
  onSubmit(dialog.querySelector("form"), async (values) => {
    const { contradicted } = await post(`/patients/${dialog.dataset.key}/details`, filledIn(values));
    if (contradicted.length) location.assign("/?show=contradicted");
    else location.reload();
  });
}
