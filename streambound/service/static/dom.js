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
export function setText(place, text) {
  const element = typeof place === "string" ? byId(place) : place;
  if (element.textContent !== text) element.textContent = text;
}

export function setChildren(element, children) {
  const same = children.length === element.children.length && children.every((child, at) => child.isEqualNode(element.children[at]));
  if (!same) element.replaceChildren(...children);
}

export function showText(id, text) {
  setText(id, text);
  byId(id).hidden = !text;
}

export function showOnly(section) {
  for (const id of ["loading", "home", "board", "empty", "sign-in"]) byId(id).hidden = id !== section;
}

// A key keeps its element from one refresh to the next, and with it the keyboard's focus.
export function lineUp(parent, keys, make) {
  const focused = document.activeElement;
  const old = new Map([...parent.children].map((element) => [element.dataset.key, element]));
  const elements = keys.map((key, at) => old.get(key) ?? make(at));
  elements.forEach((element, at) => (element.dataset.key = keys[at]));
  if (elements.length !== old.size || elements.some((element, at) => element !== parent.children[at])) {
    parent.replaceChildren(...elements);
    if (parent.contains(focused)) focused.focus({ preventScroll: true });
  }
  return elements;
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
