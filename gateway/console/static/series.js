// A patient's ECGs: ticking any two, to compare them.

const form = document.getElementById("series");
const ticked = () => [...form.querySelectorAll("[name=ecg]:checked")];
let [lastTicked] = ticked();

function allowComparing() {
  if (form.elements.compare) form.elements.compare.disabled = ticked().length !== 2;
}

form.addEventListener("change", ({ target }) => {
  if (ticked().length > 2) for (const box of ticked()) box.checked = box === target || box === lastTicked;
  lastTicked = target.checked ? target : ticked()[0];
  allowComparing();
});

form.addEventListener("submit", () => {
  const [later, earlier] = ticked();
  location.assign(`/ecgs/${later.value}?compare=${earlier.value}`);
});

allowComparing();
