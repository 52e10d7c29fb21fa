// Making elements. A string always becomes a text node, never markup.

export const $ = (id) => document.getElementById(id);

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name, value);
    else element.setAttribute(name, value);
  }
  element.append(...children.flat(2).filter(Boolean));
  return element;
}

export const html = (tag, attributes = {}, ...children) =>
  fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export const option = (value, label) => html("option", { value }, label);

export const signed = (x) => (x <= -0.005 ? "−" : "+") + Math.abs(x).toFixed(2);

export const count = (n, noun, plural = `${noun}s`) => `${n} ${n === 1 ? noun : plural}`;

export function percent(share) {
  if (share > 0 && share < 0.001) return "under 0.1%";
  return `${(100 * share).toFixed(share < 0.0995 ? 1 : 0)}%`;
}

let fading;

export function say(text) {
  const message = $("message");
  message.hidePopover(); // shown anew, it lies above an open dialog
  clearTimeout(fading);
  if (!text) return;
  message.textContent = text;
  message.showPopover();
  fading = setTimeout(say, 10000);
}

export const row = (tag, ...cells) => html("tr", {}, cells.map((cell) => html(tag, {}, cell)));

export const snapshotName = (n, { cured }) => (Number(n) ? `iteration ${n}` : cured ? "before the cure" : "iteration 0");

/** The game's name, at the size of this position's board. */
export const gameName = ({ game, sizes }, { board_size }) => (sizes.length ? game.replace(/\d+/, board_size) : game);

/** Replaces the holder's children. If a button among them had the focus, the one in its place gets it. */
export function refill(holder, ...children) {
  const buttons = () => [...holder.querySelectorAll("button")];
  const place = buttons().indexOf(document.activeElement);
  holder.replaceChildren(...children);
  buttons()[place]?.focus({ preventScroll: true });
}
