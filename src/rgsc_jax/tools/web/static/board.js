// A position as a picture.

import { count, html, svg } from "./dom.js";
import { drawChess } from "./chess.js";
import { ground } from "./grounds.js";

const COLOURS = ["first", "second"];

/**
 * `notes` are {cell, weight, lines, kind}: a mark as strong as its weight in [0, 1], with a line or
 * two. Its kind, if it has one, is "better", "worse" or "past".
 * With `onMove`, a click on any cell reports its action, and the server judges it.
 */
export function drawBoard(board, position, { labelled = true, notes = [], onMove = null, turned = false } = {}) {
  if (board.style === "picture") return drawPicture(position, onMove);
  const { box, radius, centre, target, parts } = ground(board, labelled, turned && board.style === "chess");
  const chess = board.style === "chess" && drawChess(position, centre, target, onMove);
  const disc = (cell, classes, r = radius) => {
    const [cx, cy] = centre(cell);
    return svg("circle", { class: classes, cx, cy, r });
  };
  const stones = position.stones.map((stone, cell) =>
    !chess && stone !== 0 && disc(cell, `stone ${COLOURS[stone > 0 ? 0 : 1]}`));
  const legal = new Map(position.legal?.map((move) => [move.action, move]));
  // Where legal moves are drawn as dots, a search that is past must not hide them.
  const dots = new Set(onMove && board.style === "othello" ? [...legal.values()].map(({ cell }) => cell) : []);
  const heaviest = new Map(notes.toSorted((a, b) => a.weight - b.weight).map((note) => [note.cell, note]));
  const shown = [...heaviest.values()].filter(({ cell, kind }) => cell !== null && !(kind === "past" && dots.has(cell)));
  const noted = new Set(shown.map((note) => note.cell));
  const marked = !chess && position.last !== null && !noted.has(position.last);

  function drawNote({ cell, weight = 1, lines = [], kind = "" }) {
    const [x, y] = centre(cell);
    const stone = position.stones[cell];
    // A square, so that no one takes it for a stone, except in Connect Four's round holes.
    const [half, rx] = board.style === "connect4" ? [radius, radius] : [0.35, 0.12];
    const square = { x: x - half, y: y - half, width: 2 * half, height: 2 * half, rx };
    const shapes = stone
      ? disc(cell, "")
      : [svg("rect", square), svg("rect", { ...square, class: "tint", "fill-opacity": weight })];
    const texts = (chess && stone ? [] : lines).map((line, i) =>
      svg("text", { class: i ? "minor" : lines.length > 1 ? "main upper" : "main", x, y: y + 0.3 * (i - (lines.length - 1) / 2) }, line));
    return svg("g", { class: `note ${kind} ${stone > 0 ? "dark" : ""}` }, shapes, texts);
  }

  function drawCell(action, cell) {
    const landing = legal.get(action)?.cell;
    const group = svg(
      "g",
      {
        class: "cell",
        "data-cell": cell,
        click: () => onMove(action),
        keydown: (event) => ["Enter", " "].includes(event.key) && (event.preventDefault(), onMove(action)),
        ...(landing === cell && { tabindex: 0, role: "button", "aria-label": legal.get(action).name }),
      },
      target(centre(cell)),
    );
    if (dots.has(cell) && !noted.has(cell)) {
      group.append(disc(cell, "dot", 0.1));
    }
    if (landing !== undefined) group.append(disc(landing, `ghost ${COLOURS[position.to_move]}`));
    return group;
  }

  return svg(
    "svg",
    {
      class: `board ${board.style} ${box[2] > 10 ? "dense" : ""}`,
      viewBox: box.join(" "),
      role: onMove ? "group" : "img",
      "aria-label": `The board after ${count(position.moves.length, "move")}`,
    },
    parts,
    chess && chess.pieces,
    stones,
    marked && disc(position.last, "last", 0.2),
    shown.map(drawNote),
    onMove && (chess ? chess.controls : board.cell_actions.map(drawCell)),
  );
}

/** The server's own picture or text, and with `onMove` a button for each legal move. */
function drawPicture({ picture, text, legal }, onMove) {
  const drawn = picture // as an image, in which no script runs
    ? html("img", { alt: "The position", src: `data:image/svg+xml,${encodeURIComponent(picture)}` })
    : html("pre", {}, text);
  const buttons = onMove && legal.map(({ action, name }) =>
    html("button", { tabindex: 0, "data-cell": action, click: () => onMove(action) }, name));
  return html("div", { class: "picture" }, drawn, buttons && html("div", { class: "buttons" }, buttons));
}

/** Replaces the holder's board. If that had the keyboard's focus, the nearest legal cell gets it. */
export function keepingFocus(holder, board) {
  const focused = holder.contains(document.activeElement) && document.activeElement;
  if (focused?.dataset?.cell) holder.dataset.near = focused.dataset.cell;
  holder.replaceChildren(board);
  if (!focused) return;
  const distance = (cell) => Math.abs(cell.dataset.cell - holder.dataset.near);
  const cells = [...board.querySelectorAll("[tabindex]")].sort((a, b) => distance(a) - distance(b));
  (cells[0] ?? holder).focus({ preventScroll: true });
}

/** The moves of an analysis with at least 2% of the policy. */
export function policyNotes({ moves }) {
  const most = Math.max(...moves.map((move) => move.prior));
  return moves
    .filter((move) => move.cell !== null && move.prior >= Math.min(0.02, most))
    .map(({ cell, prior }) => ({ cell, weight: prior / most, lines: [(100 * prior).toFixed(0)] }));
}
