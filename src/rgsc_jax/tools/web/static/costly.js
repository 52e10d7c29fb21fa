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

/** The last move that turned its player's lead into a deficit, or else the costliest. */
const decisive = (turns) =>
  turns.findLast(({ before, after }) => before > 0 && after < 0) ??
  turns.toSorted((a, b) => b.before - b.after - (a.before - a.after))[0];

export function costlyList({ board, turns, simulations, failed }, place, onPick) {
  const items = turns.map(({ number, colour, played, best, before, after }) =>
    html("button", { class: "turn", "aria-current": number === place, click: () => onPick(number) },
      html("b", {}, `${number}. ${board.colours[colour]} ${played}`),
      ` · ${best === played ? "the network's choice too" : `better ${best}`} · ${signed(before)} to ${signed(after)}`,
      number === decisive(turns).number && html("b", {}, " · decisive")));
  const alone = `by the network alone, ${failed ? "since the search failed" : "until the search ends"}`;
  const key = items.length ? "The numbers are the mover's value, before and after" : "No move lost its player much";
  const title = items.length ? `The game turned at move ${decisive(turns).number}` : "Costly moves";
  const depth = simulations ? `at ${simulations} simulations` : alone;
  return [html("h3", {}, title), html("p", { class: "quiet" }, `Judged ${depth}. ${key}.`), ...items];
}

/** After a costly move: a red ring on it, and the better move in green. */
export function turnNotes({ steps, turns }, place) {
  const turn = turns.find(({ number }) => number === place);
  if (!turn) return [];
  const better = turn.best === turn.played ? [] : [{ cell: turn.best_cell, kind: "better", lines: ["✓"] }];
  return [{ cell: steps[place].last, kind: "worse", lines: ["?"] }, ...better];
}
