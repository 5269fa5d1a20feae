// Requests to the gateway, and polling that owns up when it fails.

const csrfToken = document.querySelector('meta[name="csrf-token"]').content;
const PATIENCE_MS = 15_000;
let attended = false;
let submittedAt = -Infinity;

for (const type of ["pointerdown", "keydown", "wheel"]) {
  addEventListener(type, () => (attended = true), { capture: true, passive: true });
}

addEventListener("submit", (event) => {
  if (!event.defaultPrevented && event.target.method === "post") submittedAt = performance.now();
});

/** The sign-in has ended or is another one now, so the patient's data leaves the screen. */
async function startAfresh() {
  // Changing the password ends the sign-in too, and a reload would cut off the answer to that form.
  await pause(Math.max(0, submittedAt + PATIENCE_MS - performance.now()));
  document.body.replaceChildren();
  location.reload();
  return new Promise(() => {});
}

export class Refusal extends Error {
  constructor(message, status, differences = []) {
    super(message);
    this.status = status;
    this.differences = differences;
  }
}

/** Throws a Refusal whose message can be shown. A `background` request does not keep the sign-in alive. */
export async function request(url, { background = false, headers = {}, ...options } = {}) {
  headers["X-CSRF-Token"] = csrfToken;
  if (background && !attended) headers["X-Unattended"] = "1";
  attended = false;
  let response;
  try {
    response = await fetch(url, {
      headers,
      signal: background ? AbortSignal.timeout(PATIENCE_MS) : null,
      ...options,
    });
  } catch {
    throw new Refusal("The gateway cannot be reached.", 0);
  }
  if (response.status === 401 || response.headers.has("X-Reload")) return startAfresh();
  if (!response.ok) {
    const answer = await response.json().catch(() => ({}));
    throw new Refusal(
      answer.detail ?? `The gateway answered with error ${response.status}.`,
      response.status,
      answer.differences,
    );
  }
  return response;
}

export async function get(path, options) {
  return (await request(`/api/v1${path}`, options)).json();
}

export async function picture(path, options) {
  const image = new Image();
  image.src = URL.createObjectURL(await (await request(`/api/v1${path}`, options)).blob());
  await image.decode();
  return image;
}

export function post(path, body, options = {}) {
  const json = { body: JSON.stringify(body), headers: { "Content-Type": "application/json" } };
  return get(path, { method: "POST", ...options, ...(body instanceof FormData ? { body } : json) });
}

export const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

const failingSince = new Map();

/** A page that has stopped updating must not pass for a quiet ward. */
export async function keepAsking(ask, intervalMs, { atOnce = false } = {}) {
  const notice = document.getElementById("offline");
  for (let wait = atOnce ? 0 : intervalMs; ; wait = intervalMs) {
    await pause(wait);
    try {
      await ask();
      failingSince.delete(ask);
    } catch (error) {
      if (!failingSince.has(ask)) {
        failingSince.set(ask, new Date().toTimeString().slice(0, 5));
        notice.textContent = `This page has not been updated since ${[...failingSince.values()][0]}. ${error.message}`;
      }
    }
    notice.hidden = !failingSince.size;
  }
}
