// A search, as marks on the board and as a table.

import { policyNotes } from "./board.js";
import { html, percent, row, signed } from "./dom.js";

/** A hint's marks are advice. The network's own are grey, since they are of a move that is past. */
export function searchNotes(found) {
  const most = Math.max(...found.moves.map(({ visits }) => visits));
  const searched = found.moves
    .filter(({ cell, visits }) => cell !== null && visits)
    .map(({ cell, visits, value }) =>
      ({ cell, weight: visits / most, lines: [String(visits), signed(value).replace("0.", ".")] }));
  const best = found.moves.find(({ action }) => action === found.best).cell;
  return (found.simulations ? searched : policyNotes(found))
    .map((note) => ({ ...note, kind: found.isHint ? (note.cell === best ? "better" : "") : "past" }));
}

export function describeSearch({ colours, style }, { moves, best, value, to_move, simulations, isHint, scale }) {
  const rank = (a, b) => (b.action === best) - (a.action === best) || b.visits - a.visits || b.prior - a.prior;
  const rows = moves.toSorted(rank).slice(0, 5).map((x) =>
    row("td", x.name, String(x.visits), x.visits ? signed(x.value) : "", percent(x.prior)));
  const { name } = moves.find(({ action }) => action === best);
  const title = isHint ? `Hint: play ${name}` : `The network's search as ${colours[to_move]}, before it played ${name}`;
  const key = simulations ? "how often the search visited each move" : "the policy in percent";
  return [
    html("h3", {}, title),
    html("p", { class: "quiet" },
      `The value${colours[1] ? ` for ${colours[to_move]}` : ""} is ${signed(value)}. ${scale} ` +
      (style === "picture" ? "" : `The ${isHint ? "" : "grey "}marks show ${key}.`)),
    html("table", {}, row("th", "Move", "Visits", "Value", "Policy"), rows),
  ];
}
