// Builds elements. Text only ever enters the page as text nodes.

function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

export function html(name, attributes = {}, ...children) {
  return filled(document.createElement(name), attributes, children);
}

export function svg(name, attributes = {}, ...children) {
  return filled(document.createElementNS("http://www.w3.org/2000/svg", name), attributes, children);
}

/** Shows the content in a notice, or hides the notice if there is none. */
export function tell(notice, ...content) {
  notice.replaceChildren(...content);
  notice.hidden = !content.length;
}

/** Runs a form's action once at a time, and shows in the form why it failed. */
export function onSubmit(form, action) {
  const problem = form.querySelector('[role="alert"]');
  const button = form.querySelector("button.primary");
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    button.disabled = true;
    tell(problem);
    try {
      await action(new FormData(form));
    } catch (error) {
      tell(problem, error.message);
    }
    button.disabled = false;
  });
}

export const filledIn = (values) => Object.fromEntries([...values].filter(([, value]) => value !== ""));

export const clamp = (value, least, most) => Math.min(Math.max(value, least), most);

export function waited(seconds) {
  const minutes = Math.floor(seconds / 60);
  if (minutes < 120) return `${minutes} min`;
  return minutes < 48 * 60 ? `${Math.floor(minutes / 60)} h` : `${Math.floor(minutes / (24 * 60))} days`;
}
