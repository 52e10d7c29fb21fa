// A reviewed game's curve, and its costly moves: on that curve, in a list and on the board.

import { drawChart } from "./chart.js";
import { html, signed } from "./dom.js";

/** A network favours the side to move, so each point is the mean of two positions in a row. */
function evened(steps) {
  return steps.map(({ black_value, result }, i) =>
    [i, i && !result ? (black_value + steps[i - 1].black_value) / 2 : black_value]);
}

export function valueChart({ board, steps, turns }, cursor, onPick) {
  const points = evened(steps);
  const [first, second] = board.colours;
  return drawChart(`Who is ahead: +1 is ${first}, −1 is ${second}`, "move", { "": points }, {
    cursor, onPick, reach: [-1, 1], width: 400, height: 190, filled: true,
    marks: turns.map(({ number }) => points[number]),
  });
}

export function costlyList({ board, turns, simulations }, place, onPick) {
  const names = board.action_names;
  const items = turns.map(({ number, colour, played, best, before, after }) =>
    html("button", { class: "turn", "aria-current": number === place, click: () => onPick(number) },
      html("b", {}, `${number}. ${board.colours[colour]} ${names[played]}`),
      ` · better ${names[best]} · ${signed(before)} to ${signed(after)}`));
  const depth = simulations ? `at ${simulations} simulations` : "by the network alone, until the search ends";
  const key = items.length ? "The numbers are the mover's value, before and after" : "No move lost its player much";
  return [html("h3", {}, "Costly moves"), html("p", { class: "quiet" }, `Judged ${depth}. ${key}.`), ...items];
}

/** After a costly move: a red ring on it, and the better move in green. */
export function turnNotes({ steps, turns }, place) {
  const turn = turns.find(({ number }) => number === place);
  if (!turn) return [];
  return [{ cell: steps[place].last, kind: "worse", lines: ["?"] }, { cell: turn.best_cell, kind: "better", lines: ["✓"] }];
}
