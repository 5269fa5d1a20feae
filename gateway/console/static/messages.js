// The page of messages: pausing and resuming a destination.

import { post } from "./api.js";

addEventListener("click", async ({ target }) => {
  const { action, destination } = target.closest("[data-destination]")?.dataset ?? {};
  if (!action) return;
  try {
    await post(`/deliveries/${action}`, { destination });
    location.reload();
  } catch (error) {
    Object.assign(document.getElementById("problem"), { textContent: error.message, hidden: false });
  }
});
