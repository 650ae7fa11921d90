// Making elements. Text goes in only as text nodes, so a key can never become markup.

export const byId = (id) => document.getElementById(id);

function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

export const html = (tag, attributes = {}, ...children) =>
  filled(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export const line = (kind, x1, y1, x2, y2) => svg("line", { class: kind, x1, y1, x2, y2 });

// Unchanged text is left alone, to keep a selection and to spare screen readers.
export function setText(id, text) {
  if (byId(id).textContent !== text) byId(id).textContent = text;
}

export function showText(id, text) {
  setText(id, text);
  byId(id).hidden = !text;
}

// Each choice is [value, text, tooltip]. An open list is not disturbed unless it changes.
export function setOptions(select, choices, chosen) {
  const listed = JSON.stringify(choices);
  if (select.dataset.listed !== listed) {
    select.dataset.listed = listed;
    select.replaceChildren(
      ...choices.map(([value, text, title = ""]) => html("option", { value, title }, text)),
    );
  }
  if (select.value !== chosen) select.value = chosen;
}
