// Each style of empty board: where its cells lie, its outline, and its drawing.

import { svg } from "./dom.js";

const range = (n) => [...Array(n).keys()];
const points = (list) => list.map(([x, y]) => `${x.toFixed(3)},${y.toFixed(3)}`).join(" ");
const label = (text, [x, y]) => svg("text", { class: "label", x, y }, text);

function rectangular(board, labelled, marks) {
  const { rows, columns } = board;
  const left = labelled && board.row_labels.length ? 1.05 : 0.65;
  const top = labelled ? 1.05 : 0.65;
  const box = [-left, -top, columns - 0.35 + left, rows - 0.35 + top];
  const [x, y, width, height] = box;
  const labels = [
    board.column_labels.map((text, column) => label(text, [column, -0.76])),
    board.row_labels.map((text, row) => label(text, [-0.77, row])),
  ];
  return {
    box,
    radius: board.style === "lines" ? 0.47 : 0.42,
    centre: (cell) => [cell % columns, Math.floor(cell / columns)],
    target: ([x, y]) => svg("rect", { class: "target", x: x - 0.5, y: y - 0.5, width: 1, height: 1 }),
    parts: [
      svg("rect", { class: "ground", x, y, width, height, rx: 0.2 }),
      ...marks,
      ...(labelled ? labels.flat() : []),
    ],
  };
}

function grid(rows, columns, from) {
  const across = range(rows).map((row) => `M${from},${from + row}h${columns - 1}`);
  const down = range(columns).map((column) => `M${from + column},${from}v${rows - 1}`);
  return svg("path", { class: "grid", d: [...across, ...down].join("") });
}

function starPoints(size) {
  const inset = size >= 12 ? 3 : 2;
  const middle = size % 2 ? [(size - 1) / 2] : [];
  const lines = size < 8 ? [] : [inset, size - 1 - inset, ...(size > 15 ? middle : [])];
  const stars = [...lines.flatMap((x) => lines.map((y) => [x, y])), ...middle.map((x) => [x, x])];
  return stars.map(([cx, cy]) => svg("circle", { class: "star", cx, cy, r: 0.09 }));
}

function hex(board, labelled) {
  const last = board.rows - 1;
  const at = (row, column) => [column + row / 2, (row * Math.sqrt(3)) / 2];
  const centre = (cell) => at(Math.floor(cell / board.rows), cell % board.rows);
  const hexagon = ([x, y]) =>
    points(range(6).map((i) => {
      const angle = (i * Math.PI) / 3;
      return [x + Math.sin(angle) / Math.sqrt(3), y + Math.cos(angle) / Math.sqrt(3)];
    }));
  // The cells lie on a rhombus whose four sides have the colour that must reach them.
  const [near, far] = [-0.85, last + 0.85];
  const corners = [at(near, near), at(near, far), at(far, far), at(far, near)];
  const edges = corners.map((corner, side) =>
    svg("polygon", {
      class: side % 2 ? "second" : "first",
      points: points([corner, corners[(side + 1) % 4], at(last / 2, last / 2)]),
    }));
  const cells = range(board.rows ** 2).map((cell) =>
    svg("polygon", { class: "grid", points: hexagon(centre(cell)) }));
  const labels = [
    board.column_labels.map((text, column) => label(text, at(-1.15, column))),
    board.row_labels.map((text, row) => label(text, at(row, -1.2))),
  ];
  const margin = labelled ? 0.6 : 0.15;
  const [x, y] = [corners[0][0] - margin / 2, corners[0][1] - margin];
  const [width, height] = [corners[2][0] + 0.15 - x, corners[2][1] + 0.15 - y];
  const backing = svg("rect", { class: "ground", x, y, width, height, rx: 0.2 });
  return {
    box: [x, y, width, height],
    radius: 0.42,
    centre,
    target: (place) => svg("polygon", { class: "target", points: hexagon(place) }),
    parts: [backing, ...edges, ...cells, ...(labelled ? labels.flat() : [])],
  };
}

function chequered(board, labelled, turned) {
  const dark = range(64).filter((cell) => (cell + (cell >> 3)) % 2).map((cell) => `M${(cell % 8) - 0.5},${(cell >> 3) - 0.5}h1v1h-1z`);
  const marks = [svg("path", { class: "light", d: "M-.5,-.5h8v8h-8z" }), svg("path", { class: "dark", d: dark.join("") })];
  const [column_labels, row_labels] = [board.column_labels, board.row_labels].map((x) => (turned ? x.toReversed() : x));
  const upright = rectangular({ ...board, column_labels, row_labels }, labelled, marks);
  return { ...upright, centre: (cell) => upright.centre(turned ? 63 - cell : cell) };
}

export function ground(board, labelled, turned) {
  const { style, rows, columns } = board;
  if (style === "chess") return chequered(board, labelled, turned);
  if (style === "hex") return hex(board, labelled);
  if (style === "lines") {
    return rectangular(board, labelled, [grid(rows, columns, 0), ...starPoints(rows)]);
  }
  if (style === "connect4") {
    const holes = range(rows).flatMap((cy) =>
      range(columns).map((cx) => svg("circle", { class: "hole", cx, cy, r: 0.42 })));
    return rectangular(board, labelled, holes);
  }
  return rectangular(board, labelled, [grid(rows + 1, columns + 1, -0.5)]);
}
