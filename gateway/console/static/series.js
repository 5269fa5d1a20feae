// A patient's ECGs: ticking any two, to compare them.

const form = document.getElementById("series");
const ticked = () => [...form.querySelectorAll("[name=ecg]:checked")];
let [lastTicked] = ticked();

function allowComparing() {
  if (form.elements.compare) form.elements.compare.disabled = ticked().length !== 2;
}

function keepTwo(changed) {
  if (ticked().length > 2) for (const box of ticked()) box.checked = box === changed || box === lastTicked;
  lastTicked = changed.checked ? changed : ticked()[0];
  allowComparing();
}

form.addEventListener("change", ({ target }) => keepTwo(target));

form.addEventListener("submit", () => {
  const [later, earlier] = ticked();
  location.assign(`/ecgs/${later.value}?compare=${earlier.value}`);
});

// Where the page is drawn before its script has loaded, boxes can have been ticked already.
const early = ticked().filter((box) => !box.defaultChecked);
if (early.length > 1) lastTicked = early.at(-2);
if (early.length) keepTwo(early.at(-1));
allowComparing();
