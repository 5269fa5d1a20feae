// Keyboard shortcuts. A control names its own in aria-keyshortcuts, and the key presses or focuses it.

const OFF = "single-keys-off";
const help = document.getElementById("help");

export const isTyping = (target) =>
  target.matches("textarea, select, input:not([type=checkbox], [type=radio])");

export const singleKeysAreOn = () => !localStorage.getItem(OFF);

function nameOf({ key, code, shiftKey, altKey }) {
  // With Alt, a Mac types another character.
  if (altKey) return `Alt+${code.replace("Key", "")}`;
  return /^[a-z]$/i.test(key) ? `${shiftKey ? "Shift+" : ""}${key.toUpperCase()}` : key;
}

addEventListener("keydown", (event) => {
  if (event.defaultPrevented || event.ctrlKey || event.metaKey || !event.key) return;
  if (document.querySelector("dialog[open]")) return;
  if (isTyping(event.target)) {
    if (event.key === "Escape") (document.getElementById("stage") ?? document.getElementById("main")).focus();
    return;
  }
  if (!singleKeysAreOn() && !event.altKey) return;
  const named = document.querySelectorAll(`[aria-keyshortcuts~="${CSS.escape(nameOf(event))}"]`);
  const control = [...named].find((each) => !each.disabled && !each.closest("[hidden]"));
  if (!control) return;
  event.preventDefault();
  if (event.repeat) return;
  if (isTyping(control)) {
    control.focus();
    control.select?.();
  } else {
    control.click();
  }
});

const singleKeys = help.querySelector("[name=single_keys]");
singleKeys.checked = singleKeysAreOn();
singleKeys.addEventListener("change", () => localStorage.setItem(OFF, singleKeys.checked ? "" : "1"));
document.getElementById("show-help").addEventListener("click", () => help.showModal());
