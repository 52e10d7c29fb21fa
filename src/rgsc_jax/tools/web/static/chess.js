// Chess pieces, and moving one by two clicks. A stone is 1 to 6, pawn to king, and negative for Black.

import { svg } from "./dom.js";

const [GLYPHS, LETTERS] = ["♟♞♝♜♛♚", "pnbrqk"];
const NAMES = { q: "queen", r: "rook", b: "bishop", n: "knight" };
const cellOf = (name) => 8 * (8 - name[1]) + name.charCodeAt(0) - 97;

function piece(stone, [x, y]) {
  const glyph = `${GLYPHS[Math.abs(stone) - 1]}\ufe0e`; // and not an emoji
  return svg("text", { class: `piece ${stone > 0 ? "white" : "black"}`, x, y }, glyph);
}

export function drawChess({ stones, last, legal = [], to_move }, centre, target, onMove) {
  const square = (cell, classes) => svg("g", { class: classes }, target(centre(cell)));
  const controls = svg("g");
  const button = (cell, label, action, ...parts) => svg("g", {
    class: "cell",
    "data-cell": cell,
    click: action,
    keydown: (event) => ["Enter", " "].includes(event.key) && (event.preventDefault(), action()),
    ...(label && { tabindex: 0, role: "button", "aria-label": label }),
  }, parts, target(centre(cell)));

  function show(children, focus) {
    const focused = controls.contains(document.activeElement);
    controls.replaceChildren(...children);
    if (focused) controls.querySelector(`[data-cell="${focus}"][tabindex]`)?.focus({ preventScroll: true });
  }

  /** The four pieces stand in the file, with the queen on the square that was clicked. */
  function promote(moves, end) {
    const choices = Object.entries(NAMES).map(([letter, name], i) => {
      const cell = end + (end < 8 ? 8 : -8) * i;
      const { action } = moves.find((move) => move.name[4] === letter);
      const stone = (LETTERS.indexOf(letter) + 1) * (to_move ? -1 : 1);
      return button(cell, name, () => onMove(action), square(cell, "choice"), piece(stone, centre(cell)));
    });
    show([...stones.map((_, cell) => button(cell, null, () => pick(null))), ...choices], end);
  }

  function pick(start) {
    show(stones.map((stone, cell) => {
      const leaving = legal.find(({ name }) => cellOf(name) === cell);
      const arriving = legal.filter((move) => cellOf(move.name) === start && move.cell === cell);
      const [cx, cy] = centre(cell);
      if (!arriving.length) {
        const choose = () => pick(leaving && cell !== start ? cell : null);
        return button(cell, leaving?.name.slice(0, 2), choose, cell === start && square(cell, "picked"));
      }
      const go = () => (arriving.length > 1 ? promote(arriving, cell) : onMove(arriving[0].action));
      return button(cell, arriving[0].name.slice(0, 4), go, svg("circle", { class: "dot", cx, cy, r: stone ? 0.46 : 0.14 }));
    }), start);
  }

  if (onMove) pick(null);
  const pieces = stones.map((stone, cell) => stone !== 0 && piece(stone, centre(cell)));
  return { pieces: [last !== null && square(last, "moved"), ...pieces], controls };
}
